//! A daughterboard's quadrature mixer, whose faults lie about its local oscillator (LO), and the FPGA's
//! correction of the receiver's DC offset.

use num_complex::Complex32;

use crate::dsp::iq::IqImbalance;
use crate::emulator::air::Radio;

/// With the LO at zero frequency, it turns `x` into `direct x + image conj(x) + dc`.
#[derive(Clone, Copy)]
pub(super) struct QuadratureMixer {
    pub direct: Complex32,
    pub image: Complex32,
    pub dc: Complex32,
}

impl QuadratureMixer {
    pub fn of(radio: &Radio) -> Self {
        let mut axes = [Complex32::ONE, Complex32::I];
        IqImbalance::new(radio.iq_gain_db, radio.iq_phase_degrees).apply(&mut axes);
        let (sum, difference) = (axes[0], axes[1] * -Complex32::I);
        Self { direct: (sum + difference) / 2.0, image: (sum - difference) / 2.0, dc: radio.dc() }
    }
}

/// Subtracts an estimate from each of I and Q, ahead of the digital shift (`rx_dcoffset.v`). Unless the host
/// has frozen it, the estimate grows by 2^-20 of the output at every tick: a notch at the LO, 15 Hz to each side.
#[derive(Default)]
pub(super) struct DcCorrection {
    estimate: [f32; 2],
    is_frozen: [bool; 2],
}

impl DcCorrection {
    const TIME_CONSTANT_TICKS: f32 = (1 << 20) as f32;

    /// A write to the register of I (`branch` 0) or Q. Bit 31 freezes, and bit 30 loads the other thirty.
    pub fn write(&mut self, branch: usize, word: u32) {
        self.is_frozen[branch] = word >> 31 == 1;
        if word >> 30 & 1 == 1 {
            self.estimate[branch] = (word << 2) as i32 as f32 / 2f32.powi(31);
        }
    }

    pub fn estimate(&self) -> Complex32 {
        Complex32::new(self.estimate[0], self.estimate[1])
    }

    /// Lets `ticks` pass, in which the mean of the converter's samples is `input`.
    pub fn track(&mut self, input: Complex32, ticks: u64) {
        let share = -(-(ticks as f32) / Self::TIME_CONSTANT_TICKS).exp_m1();
        for (branch, input) in [input.re, input.im].into_iter().enumerate() {
            if !self.is_frozen[branch] && input.is_finite() {
                self.estimate[branch] += share * (input.clamp(-1.0, 1.0) - self.estimate[branch]);
            }
        }
    }
}
