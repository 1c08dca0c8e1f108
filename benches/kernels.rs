//! Each stage of the PHY on one full-mask frame at 1 MS/s, with AVX2 and without, beside its FFTs alone.
//! Throughput is in samples of that frame, so the stages' costs add up.

use std::hint::black_box;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BatchSize, BenchmarkGroup, Criterion, Throughput, criterion_group, criterion_main};
use ncofdm::Complex32;
use ncofdm::dsp::fft::Fft;
use ncofdm::dsp::simd::Isa;
use ncofdm::emulator::air::impair::Awgn;
use ncofdm::emulator::air::{DelayProfile, Fading, Multipath};
use ncofdm::phy::kernels::{
    Acquisition, Decoder, Demodulator, Envelope, Framer, Header, Modulator, OfdmSymbol, PreambleDetector,
    SampleSpan, SoftFrame, Synchronizer, Timing,
};
use ncofdm::phy::{Mcs, Transmitter, Waveform};
use ncofdm::spectrum::{ChannelMask, Decibels, Link, SUBCARRIERS};

const PAYLOAD: [u8; 1500] = [0x5a; 1500];
type Group<'a> = BenchmarkGroup<'a, WallTime>;

fn frame(waveform: Waveform, snr: Decibels, fading: Option<Fading>) -> Vec<Complex32> {
    let mut samples = Vec::new();
    Transmitter::with_stream_id(waveform, 1)
        .send(&PAYLOAD, ChannelMask::FULL, Mcs::Qpsk12, &mut samples)
        .unwrap();
    Multipath::new(1.0, &[], fading, waveform.sample_rate_hz(), 1).apply(&mut samples);
    Awgn::new(0.04 / snr.power(), 1).apply(&mut samples);
    samples
}

fn demodulate(demodulator: &mut Demodulator, start: i64, samples: &[Complex32]) -> SoftFrame {
    let (stream, mut frames) = (SampleSpan { start, samples }, Vec::new());
    let header = Header::new(ncofdm::phy::SyncMode::Edge, Mcs::Qpsk12, ChannelMask::FULL, PAYLOAD.len(), 0);
    let timing = Timing { start, cycles_per_sample: 0.0 };
    demodulator.acquire(stream, Acquisition { timing, header, found_at: start }, &mut frames);
    demodulator.finish(stream, &mut frames);
    frames.pop().unwrap()
}

fn transmitter(group: &mut Group, waveform: Waveform) {
    let (mut framer, mut modulator) = (Framer::new(waveform), Modulator::new(&waveform));
    let mut load = |rows: &mut Vec<OfdmSymbol>| {
        rows.resize(
            framer.load(ChannelMask::FULL, Mcs::Qpsk12, &Envelope::default(), black_box(&PAYLOAD)).unwrap(),
            OfdmSymbol::ZERO,
        );
        rows.iter_mut().all(|row| framer.next_symbol(row))
    };
    let (mut rows, mut samples) = (Vec::new(), vec![Complex32::ZERO; modulator.period()]);
    load(&mut rows);
    group.bench_function("tx framer", |bencher| bencher.iter(|| load(&mut rows)));
    group.bench_function("tx modulator", |bencher| {
        bencher.iter(|| rows.iter().for_each(|row| modulator.modulate(row, black_box(&mut samples))))
    });
}

fn receiver(group: &mut Group, waveform: Waveform) {
    let samples = frame(waveform, Decibels(20.0), None);
    let (mut detector, mut triggers) = (PreambleDetector::new(&waveform), Vec::new());
    group.bench_function("rx preamble search", |bencher| {
        bencher.iter(|| {
            triggers.clear();
            detector.advance(SampleSpan { start: detector.position(), samples: &samples }, &mut triggers);
        })
    });
    // Each turn shows the synchronizer one frame more, after the two that it may look back on.
    let (mut synchronizer, mut found, mut start) = (Synchronizer::new(&waveform), Vec::new(), 0);
    let three = samples.repeat(3);
    group.bench_function("rx synchronizer, locked", |bencher| {
        bencher.iter(|| {
            found.clear();
            synchronizer.advance(SampleSpan { start, samples: &three }, &mut found);
            assert!(!found.is_empty());
            start += samples.len() as i64;
        })
    });
    let eva = Fading { profile: Some(DelayProfile::Eva), k_factor_db: None, doppler_hz: 70.0 };
    for (name, fading) in [("still air", None), ("EVA at 70 Hz", Some(eva))] {
        let samples = frame(waveform, Decibels(20.0), fading);
        let (mut demodulator, mut start) = (Demodulator::new(&waveform), 0);
        group.bench_function(format!("rx demodulator, {name}"), |bencher| {
            bencher.iter(|| {
                start += samples.len() as i64;
                demodulate(&mut demodulator, start, &samples)
            })
        });
    }
    let mut decoder = Decoder::new(&waveform);
    for snr in [Decibels(20.0), Decibels(2.0)] {
        let soft = demodulate(&mut Demodulator::new(&waveform), 0, &frame(waveform, snr, None));
        group.bench_function(format!("rx decoder at {snr:.0}"), |bencher| {
            bencher.iter_batched(
                || soft.clone(),
                |soft| assert!(!decoder.decode(soft).is_damaged()),
                BatchSize::PerIteration,
            )
        });
    }
}

fn kernels(criterion: &mut Criterion) {
    let best = Waveform::new(Link::L1);
    let length = frame(best, Decibels(20.0), None).len();
    for (name, isa, waveform) in
        [("best", Isa::best(), best), ("portable", Isa::PORTABLE, best.with_portable_kernels())]
    {
        let mut group = criterion.benchmark_group(name);
        group.throughput(Throughput::Elements(length as u64));
        let (mut fft, mut symbol) = (Fft::forward(isa, SUBCARRIERS), [Complex32::ZERO; SUBCARRIERS]);
        let symbols = length / waveform.symbol_samples();
        group.bench_function("one FFT a symbol", |bencher| {
            bencher.iter(|| (0..symbols).for_each(|_| fft.run(black_box(&mut symbol))))
        });
        transmitter(&mut group, waveform);
        receiver(&mut group, waveform);
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = kernels
}
criterion_main!(benches);
