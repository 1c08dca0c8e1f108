//! A planned FFT with its scratch space.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{FftDirection, FftPlanner, FftPlannerScalar, FftPlannerSse};

use super::simd::{Isa, Lanes, PAIRS};

/// An unnormalised transform of one size.
pub struct Fft {
    plan: Arc<dyn rustfft::Fft<f32>>,
    /// As `Lanes`, for their alignment.
    scratch: Vec<Lanes>,
}

impl Fft {
    pub fn new(isa: Isa, size: usize, direction: FftDirection) -> Self {
        // The general planner would pick AVX behind the back of a portable build on x86.
        let plan = if isa.is_avx2() || !cfg!(target_arch = "x86_64") {
            FftPlanner::new().plan_fft(size, direction)
        } else if let Ok(mut planner) = FftPlannerSse::new() {
            planner.plan_fft(size, direction)
        } else {
            FftPlannerScalar::new().plan_fft(size, direction)
        };
        Self { scratch: vec![Lanes::ZERO; plan.get_inplace_scratch_len().div_ceil(PAIRS)], plan }
    }

    pub fn forward(isa: Isa, size: usize) -> Self {
        Self::new(isa, size, FftDirection::Forward)
    }

    /// Transforms each whole block of `data` in place.
    pub fn run(&mut self, data: &mut [Complex32]) {
        self.plan.process_with_scratch(data, bytemuck::cast_slice_mut(&mut self.scratch));
    }
}
