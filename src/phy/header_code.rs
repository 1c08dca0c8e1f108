//! The header's code: tail-biting convolutional, constraint length 7, rate 1/3.

use super::header::INBAND_BITS;
use super::pn::sign;
use crate::dsp::simd::{Isa, kernel};

/// A coded header: three bits for each of its own, and then zeros if it is not the longest.
pub type Coded = [i8; 3 * INBAND_BITS];

/// Generators 133, 171 and 165 (octal), mirrored because the register's newest bit is its lowest.
const GENERATORS: [usize; 3] = [0o155, 0o117, 0o127];
const STATES: usize = 64;
const HALF: usize = STATES / 2;
/// Steps that the decoder runs round the circle before and after the header, to find the state.
const WRAP: usize = 32;
const MOST_STEPS: usize = INBAND_BITS + 2 * WRAP;
/// A header is evident with at most this share of its soft bits at zero.
const MOST_ERASED: f32 = 0.1;

/// Each generator's output, for each content of the register.
const OUTPUTS: [[i8; 3]; 2 * STATES] = {
    let mut outputs = [[0; 3]; _];
    let mut index = 0;
    while index < 3 * outputs.len() {
        let (register, generator) = (index / 3, index % 3);
        outputs[register][generator] = ((register & GENERATORS[generator]).count_ones() % 2) as i8;
        index += 1;
    }
    outputs
};

/// The sign of each generator's output when a 0 enters a state whose oldest bit is 0. Every generator
/// taps both ends of the register, so flipping either bit flips all three.
const BRANCH_SIGNS: [[f32; HALF]; 3] = {
    let mut signs = [[0.0; HALF]; 3];
    let mut index = 0;
    while index < 3 * HALF {
        let (generator, state) = (index / HALF, index % HALF);
        signs[generator][state] = (1 - 2 * OUTPUTS[state << 1][generator]) as f32;
        index += 1;
    }
    signs
};

/// Codes the low `bits` of `header`, most significant first.
pub fn encode(header: u128, bits: usize) -> Coded {
    let mut register = header as usize % STATES;
    let mut coded = [0; _];
    for (outputs, bit) in coded.chunks_exact_mut(3).zip((0..bits).rev()) {
        register = (register << 1 | (header >> bit) as usize & 1) % (2 * STATES);
        outputs.copy_from_slice(&OUTPUTS[register]);
    }
    coded
}

/// Whether no soft bit speaks against `header`, and most speak for it. Then none is likelier.
pub fn is_evident(header: u128, soft: &[f32]) -> bool {
    let coded = encode(header, soft.len() / 3);
    let (mut agreeing, mut erased) = (0, 0);
    for (&soft, bit) in soft.iter().zip(coded) {
        agreeing += u32::from(soft * sign(bit) > 0.0);
        erased += u32::from(soft == 0.0);
    }
    (agreeing + erased) as usize == soft.len() && erased as f32 <= MOST_ERASED * soft.len() as f32
}

/// The likeliest header, by the Viterbi algorithm. A positive soft bit stands for 0.
pub fn decode(isa: Isa, soft: &[f32]) -> u128 {
    let (mut choices, bits) = ([[[0; HALF]; 2]; MOST_STEPS], soft.len() / 3);
    let choices = &mut choices[..bits + 2 * WRAP];
    let scores = search(isa, soft.as_chunks().0, choices);
    let mut state = (0..STATES).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
    let mut header = 0;
    for step in (WRAP..choices.len()).rev() {
        if step < WRAP + bits {
            header |= (state as u128 & 1) << (WRAP + bits - 1 - step);
        }
        state = state / 2 + HALF * usize::from(choices[step][state % 2][state / 2]);
    }
    header
}

kernel! {
    fn search(soft: &[[f32; 3]], choices: &mut [[[u8; HALF]; 2]]) -> [f32; STATES] {
        let mut scores = [0.0; STATES];
        let round = soft[soft.len() - WRAP..].iter().chain(soft).chain(soft);
        for (&[a, b, c], [after_zero, after_one]) in round.zip(choices) {
            let before = scores;
            for state in 0..HALF {
                let branch = a * BRANCH_SIGNS[0][state] + b * BRANCH_SIGNS[1][state] + c * BRANCH_SIGNS[2][state];
                let (low, high) = (before[state], before[state + HALF]);
                let (zero_from_high, one_from_high) = (high - branch > low + branch, high + branch > low - branch);
                scores[2 * state] = if zero_from_high { high - branch } else { low + branch };
                scores[2 * state + 1] = if one_from_high { high + branch } else { low - branch };
                after_zero[state] = zero_from_high.into();
                after_one[state] = one_from_high.into();
            }
        }
        scores
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_kernels_correct_errors_and_erasures() {
        let header = 0x9b_c0de_1234_9876_abcd_5a3f;
        let mut soft = encode(header, INBAND_BITS).map(sign);
        for index in (0..soft.len()).step_by(13) {
            soft[index] *= -1.0;
            soft[(index + 5) % (3 * INBAND_BITS)] = 0.0;
        }
        for isa in [Isa::best(), Isa::PORTABLE] {
            assert_eq!(decode(isa, &soft), header);
        }
    }

    #[test]
    fn a_header_is_evident_only_where_the_search_would_find_it() {
        let header = 0x9b_c0de_1234_9876_abcd_5a3f;
        let mut soft = encode(header, INBAND_BITS).map(sign);
        soft.iter_mut().step_by(15).for_each(|soft| *soft = 0.0);
        assert!(is_evident(header, &soft) && decode(Isa::best(), &soft) == header);
        assert!((0..INBAND_BITS).all(|bit| !is_evident(header ^ 1 << bit, &soft)));
        for spoilt in [-soft[1], f32::NAN] {
            soft[1] = spoilt;
            assert!(!is_evident(header, &soft));
        }
        assert!(!is_evident(header, &[0.0; 3 * INBAND_BITS]));
    }
}
