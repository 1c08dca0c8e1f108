//! The PN sequence behind preambles, pilots and scrambling: from 15 ones on,
//! `s[n] = s[n-2] xor s[n-4] xor s[n-5] xor s[n-15]`.
//!
//! The usual trinomial has stretches that are nearly all zeros, which would leave a symbol of zeros
//! unscrambled and so make a peak.

const PERIOD: usize = (1 << 15) - 1;
/// The longest stretch that [`flips`] gives in one piece.
const LONGEST_STRETCH: usize = 1024;

static SEQUENCE: [i8; PERIOD + LONGEST_STRETCH] = {
    let (mut bits, mut n) = ([-1; _], 15);
    while n < PERIOD + LONGEST_STRETCH {
        bits[n] = bits[n - 2] ^ bits[n - 4] ^ bits[n - 5] ^ bits[n - 15];
        n += 1;
    }
    bits
};

/// `N` bits from position `start` on, each as 0 or -1 so that it can flip a sign without a branch.
#[inline(always)]
pub fn flips<const N: usize>(start: usize) -> &'static [i8; N] {
    const { assert!(N <= LONGEST_STRETCH) };
    SEQUENCE[start % PERIOD..].first_chunk().expect("the table runs one stretch past the period")
}

/// 1 for a bit of 0, and -1 for any other.
#[inline(always)]
pub fn sign(bit: i8) -> f32 {
    f32::from(1 - 2 * (bit & 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sequence_is_maximal() {
        assert_eq!(SEQUENCE[..PERIOD].iter().filter(|&&bit| bit != 0).count(), 1 << 14);
        assert_eq!(SEQUENCE[PERIOD..], SEQUENCE[..LONGEST_STRETCH]);
    }
}
