//! Takes pulses out of the preamble search, by weighing each of its windows.
//!
//! A window's usual energy is the morphological opening of the energies: the greatest level that a whole
//! run of [`RUN`] windows around it stays above. A frame is longer than that, so its sudden start is kept,
//! while a shorter burst stands out.

/// The windows in a run: at three a symbol, 1.8 ms at 1 MHz. A weight is known this many windows late.
pub const RUN: usize = 32;
/// A window with more than this many times its usual energy was hit. Noise and frames stay under three times.
const PULSE_ENERGY: f32 = 4.0;

/// The latest energies, and the least of the run that ends with each. They are kept as bits, which for
/// floats that are not negative are in the same order, and compare faster.
#[derive(Default)]
pub struct Blanker {
    energies: [u32; RUN],
    minima: [u32; RUN],
    next: usize,
}

impl Blanker {
    /// Takes the next window's energy, and returns the weight of the window [`RUN`] before it.
    #[inline(always)]
    pub fn weight(&mut self, energy: f32) -> f32 {
        // The newest energy waits a turn, so that no vector load here has to wait for a store or a sum.
        let oldest = f32::from_bits(self.energies[self.next]);
        let least = self.energies.iter().fold(u32::MAX, |least, &bits| least.min(bits));
        let is_usual = oldest <= PULSE_ENERGY * f32::from_bits(least);
        let usual = || f32::from_bits(self.minima.iter().fold(least, |most, &bits| most.max(bits)));
        let weight = if is_usual { 1.0 } else { pulse_weight(oldest, usual()) };
        self.energies[self.next] = energy.abs().to_bits();
        self.minima[self.next] = least;
        self.next = (self.next + 1) % RUN;
        weight
    }
}

/// What to multiply the samples of a window by: 1 unless it was hit, and then the less the harder.
#[inline(always)]
pub fn pulse_weight(energy: f32, usual: f32) -> f32 {
    (PULSE_ENERGY * usual / energy).min(1.0).powi(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pulse_is_weighed_down_and_the_start_of_a_frame_is_not() {
        let energy = |window: usize| match window {
            50..75 => 1e4,
            100.. => 1e3,
            _ => 1.0,
        };
        let mut blanker = Blanker::default();
        for (window, weight) in (0..200).map(|window| blanker.weight(energy(window))).skip(RUN).enumerate() {
            assert_eq!(weight, if (50..75).contains(&window) { 4e-4f32.powi(2) } else { 1.0 }, "{window}");
        }
    }
}
