//! Searches the sync band for preambles, in time and in frequency.

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex32;

use super::blanker::{self, Blanker};
use super::correlator::{self, BATCH, History, PADDED_FFT, PHASES, Pattern, Peak};
use super::filter::SyncFilter;
use super::narrow::{NARROW_FFT, Narrow, decimation};
use super::refine::Refiner;
use crate::dsp::fft::Fft;
use crate::dsp::simd::{Isa, LANES, Lanes, keep_in_lanes, kernel};
use crate::phy::sync_band::PREAMBLE_SYMBOLS;
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::SampleSpan;

/// The least size of a correlation peak, of at most 7. Noise passes it some tens of times a second, which
/// costs little since [`Refiner`] is quick.
const THRESHOLD: f32 = 2.45;

/// A preamble is found at most this many symbols after it began.
const LAG_SYMBOLS: usize = PREAMBLE_SYMBOLS + 4 + blanker::RUN.div_ceil(PHASES);

/// The streaming detector. The caller keeps the samples.
pub struct PreambleDetector {
    isa: Isa,
    narrow: Narrow,
    decimation: usize,
    filter: SyncFilter,
    blanker: Blanker,
    pattern: Pattern,
    /// The receive window, once for I and once for Q. Its signs alternate, which centres the spectrum.
    weights: Vec<f32>,
    fft: Fft,
    spectra: Vec<[Complex32; PADDED_FFT]>,
    history: Box<History>,
    refiner: Refiner,
    /// The position in the input at which the search began.
    origin: i64,
    /// The filtered stream from its sample `start` on.
    samples: Vec<Complex32>,
    start: i64,
    /// The next window to correlate, and the next to give the blanker.
    next_window: i64,
    next_energy: i64,
    /// The best peak lately, and its window, until a symbol passes without a better one.
    candidate: Option<(i64, Peak)>,
}

impl PreambleDetector {
    pub fn new(waveform: &Waveform) -> Self {
        let narrow = Narrow::of(waveform);
        Self {
            isa: waveform.isa(),
            narrow,
            decimation: decimation(waveform),
            filter: SyncFilter::new(waveform),
            blanker: Blanker::default(),
            origin: 0,
            next_energy: 0,
            pattern: correlator::pattern(waveform.link()),
            weights: narrow
                .ramp
                .window(NARROW_FFT)
                .into_iter()
                .zip([1.0, -1.0].iter().cycle())
                .flat_map(|(weight, sign)| [weight * sign; 2])
                .collect(),
            fft: Fft::forward(waveform.isa(), PADDED_FFT),
            spectra: vec![[Complex32::ZERO; PADDED_FFT]; BATCH],
            history: History::new(),
            refiner: Refiner::new(waveform),
            samples: Vec::new(),
            start: 0,
            next_window: 0,
            candidate: None,
        }
    }

    /// The position in the input that the search has reached.
    pub fn position(&self) -> i64 {
        self.origin + (self.start + self.samples.len() as i64) * self.decimation as i64
    }

    /// How far before [`PreambleDetector::position`] a preamble can start that is yet to be found, in samples.
    pub fn lag(waveform: &Waveform) -> usize {
        LAG_SYMBOLS * waveform.geometry().period()
    }

    /// Forgets what it has seen, and goes on from `position`.
    pub fn restart(&mut self, position: i64) {
        if self.position() != self.origin {
            self.filter.reset();
            self.history.clear();
            self.blanker = Blanker::default();
            self.samples.clear();
            self.start = 0;
            self.next_window = 0;
            self.next_energy = 0;
            self.candidate = None;
        }
        self.origin = position;
    }

    /// Searches on to the end of `stream`, and appends the timing of each preamble found.
    pub fn advance(&mut self, stream: SampleSpan, triggers: &mut Vec<Timing>) {
        if self.position() < stream.start {
            self.restart(stream.start);
        }
        let unseen = stream.samples.get((self.position() - stream.start) as usize..).unwrap_or_default();
        let held = self.samples.len();
        self.samples.resize(held + unseen.len() / self.decimation, Complex32::ZERO);
        self.filter.filter(unseen, &mut self.samples[held..]);
        loop {
            let count = self.transform_batch();
            if count == 0 {
                break;
            }
            correlator::remember(
                self.isa,
                &mut self.history,
                self.next_window as usize,
                &self.spectra[..count],
            );
            for _ in 0..count {
                triggers.extend(self.correlate());
            }
        }
        let spent = self.samples.len().saturating_sub(LAG_SYMBOLS * self.narrow.period);
        self.samples.drain(..spent);
        self.start += spent as i64;
    }

    fn window_start(&self, window: i64) -> i64 {
        window * self.narrow.period as i64 / PHASES as i64
    }

    /// Fills `self.spectra` from the next whole windows, and returns how many there were.
    fn transform_batch(&mut self) -> usize {
        let mut count = 0;
        while count < BATCH {
            let window = |number: i64| {
                let offset = (self.window_start(number) - self.start) as usize;
                offset..offset + self.weights.len() / 2
            };
            let Some(newest) = self.samples.get(window(self.next_energy)) else { break };
            let due = self.next_energy - blanker::RUN as i64;
            let samples = if due >= 0 { &self.samples[window(due)] } else { &[] };
            weigh(self.isa, &mut self.blanker, newest, &self.weights, samples, &mut self.spectra[count]);
            self.next_energy += 1;
            count += usize::from(due >= 0);
        }
        if count > 0 {
            self.fft.run(self.spectra[..count].as_flattened_mut());
        }
        count
    }

    fn correlate(&mut self) -> Option<Timing> {
        let window = self.next_window;
        self.next_window += 1;
        let threshold = self.candidate.map_or(THRESHOLD, |(_, peak)| peak.correlation.norm());

        if let Some(peak) =
            correlator::correlate(self.isa, &self.history, &self.pattern, window as usize, threshold)
        {
            self.candidate = Some((window, peak));
        }
        let (last, peak) = self.candidate.take_if(|(best, _)| window >= *best + PHASES as i64)?;
        let first = self.window_start(last) - ((PREAMBLE_SYMBOLS - 1) * self.narrow.period) as i64;
        let timing =
            self.refiner.refine(SampleSpan { start: self.start, samples: &self.samples }, first, peak)?;
        Some(Timing { start: self.origin + timing.start, ..timing })
    }
}

kernel! {
    /// Gives the `newest` window to the blanker, and weighs the `samples` of the one whose weight that settles.
    fn weigh(blanker: &mut Blanker, newest: &[Complex32], weights: &[f32], samples: &[Complex32], padded: &mut [Complex32; PADDED_FFT]) {
        let mut energy = Lanes::ZERO;
        for &parts in cast_slice::<_, f32>(newest).as_chunks::<LANES>().0 {
            keep_in_lanes();
            energy += Lanes(parts) * Lanes(parts);
        }
        let factor = blanker.weight(energy.sum());
        padded[NARROW_FFT..].fill(Complex32::ZERO);
        for ((out, sample), weight) in cast_slice_mut::<_, f32>(padded).iter_mut().zip(cast_slice::<_, f32>(samples)).zip(weights) {
            *out = sample * weight * factor;
        }
    }
}
