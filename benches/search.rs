//! The diagnosis: the time that its search takes, and what watching a stream costs a receiver that decodes well.
//! Times are CPU time.

use std::hint::black_box;
use std::path::Path;
use std::time::Duration;

use criterion::{Bencher, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use ncofdm::Complex32;
use ncofdm::dsp::clipping::Clipping;
use ncofdm::dsp::mixer::Mixer;
use ncofdm::dsp::resample::Resampler;
use ncofdm::emulator::air::impair::Awgn;
use ncofdm::mac::Tally;
use ncofdm::phy::{Mcs, Receiver, Transmitter, Waveform};
use ncofdm::radio::diagnosis::{Cause, Evidence, Excerpt, ExcerptRecorder, Findings, Reading};
use ncofdm::radio::file::{self, FileInput, SampleFormat};
use ncofdm::radio::{Received, SampleSource};
use ncofdm::spectrum::Link;

/// More than an excerpt holds in any format, so that a longer recording would take no longer.
const LENGTH: usize = 7 << 19;
const READ: usize = 1 << 14;

/// Times `work` by the CPU time of this thread.
fn time_on_cpu(bencher: &mut Bencher, mut work: impl FnMut()) {
    let now = || {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: FFI, as std has no CPU clock. `time` outlives the call.
        unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    };
    bencher.iter_custom(|turns| {
        let start = now();
        (0..turns).for_each(|_| work());
        now() - start
    });
}

fn given() -> Reading {
    Reading {
        format: None,
        rate_hz: 2e6,
        downconversion: Default::default(),
        waveform: Waveform::new(Link::L1),
    }
}

/// [`LENGTH`] samples of `link` at `rate_hz`, moved up by `turns` a sample, over a little noise.
fn signal(link: Link, rate_hz: f64, turns: f64) -> Vec<Complex32> {
    let mut transmitter = Transmitter::with_stream_id(Waveform::new(link).with_rates(1e6, 2e6).unwrap(), 1);
    let (mut resampler, mut samples) = (Resampler::new(2e6, rate_hz), Vec::new());
    while samples.len() < LENGTH {
        let mut frame = Vec::new();
        transmitter
            .send(&[7; 1500], "2-4,7-9,12-14,17-19,22-24".parse().unwrap(), Mcs::Qpsk12, &mut frame)
            .unwrap();
        resampler.process(&frame, &mut samples);
    }
    samples.truncate(LENGTH);
    Mixer::new(turns).shift(&mut samples);
    Awgn::new(1e-3 * rate_hz / 1e6, 1).apply(&mut samples);
    samples
}

fn open(folder: &Path, samples: &[Complex32], format: SampleFormat) -> Box<dyn SampleSource> {
    let path = folder.join("a.cf32");
    std::fs::write(&path, format.encode(samples, &mut Vec::new())).unwrap();
    file::open(&FileInput { path, format: None, rate_hz: Some(2e6), default_rate_hz: 1e6 }).unwrap()
}

/// The excerpts of `samples`, which are stored as `format` and read as cf32.
fn excerpts_of(samples: &[Complex32], format: SampleFormat, decodes_well: bool) -> Vec<Excerpt> {
    let folder = tempfile::tempdir().unwrap();
    let mut source = open(folder.path(), samples, format);
    let (mut recorder, mut buffer) = (ExcerptRecorder::new(&given()), vec![Complex32::ZERO; READ]);
    while let Received::Samples(count) = source.read(&mut buffer).unwrap() {
        recorder.push(&*source, &buffer[..count], decodes_well);
    }
    recorder.finish()
}

fn diagnose(excerpts: &[Excerpt], tally: &Tally) -> Findings {
    Evidence {
        known_links: &[],
        given: given(),
        is_rate_certain: false,
        excerpts,
        tally,
        clipped_share: 0.0,
        foreign_version: None,
    }
    .diagnose()
}

fn searching(criterion: &mut Criterion) {
    let mut noise = vec![Complex32::ZERO; LENGTH];
    Awgn::new(1e-2, 1).apply(&mut noise);
    let rolled_off = noise.windows(2).map(|two| two[0] + two[1]).collect();
    // Played backwards, a link keeps its spectrum and its cyclic prefix, and has no header. Twice, and
    // louder the second time, it fills both excerpts. So this spends about all the work that a search is allowed.
    let hopeless = |rate_hz| {
        let backwards = || signal(Link::L1, rate_hz, 0.1).into_iter().rev();
        backwards().map(|sample| sample / 2.0).chain(backwards()).collect()
    };
    let mut group = criterion.benchmark_group("search");
    group.sampling_mode(SamplingMode::Flat).sample_size(10).warm_up_time(Duration::from_millis(1));
    group.measurement_time(Duration::from_secs(1));
    for (name, samples, cause) in [
        ("white noise", noise, Cause::Noise),
        ("filtered noise", rolled_off, Cause::Noise),
        ("all wrong at 1.3 MS/s", signal(Link::L2, 1_299_709.0, 0.1), Cause::Settings),
        ("all wrong at 20 MS/s", signal(Link::L2, 19_876_543.0, -0.3), Cause::Settings),
        ("hopeless at 1.01 MS/s", hopeless(1.01e6), Cause::Signal),
        ("hopeless at 20 MS/s", hopeless(20e6), Cause::Signal),
    ] {
        let excerpts = excerpts_of(&samples, SampleFormat::Cs16, false);
        let search = || assert_eq!(diagnose(&excerpts, &Tally::default()).diagnosis.unwrap().cause, cause);
        group.bench_function(name, |bencher| time_on_cpu(bencher, search));
    }
}

fn decoding_well(criterion: &mut Criterion) {
    let (samples, folder) = (signal(Link::L1, 2e6, 0.0), tempfile::tempdir().unwrap());
    let (excerpts, mut tally) = (excerpts_of(&samples, SampleFormat::Cf32, true), Tally::default());
    let frames = Receiver::new(given().waveform.with_rates(1e6, 2e6).unwrap()).push(&samples);
    frames.iter().for_each(|frame| _ = tally.count(frame));
    let mut group = criterion.benchmark_group("decoding well");
    group.warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    group.bench_function("once at the end", |bencher| {
        time_on_cpu(bencher, || assert!(diagnose(&excerpts, &tally).diagnosis.is_none()))
    });

    // A read's samples are in the cache when they are watched.
    let (source, read) = (open(folder.path(), &[], SampleFormat::Cf32), &samples[..READ]);
    let (mut recorder, mut clipping) = (ExcerptRecorder::new(&given()), Clipping::default());
    group.throughput(Throughput::Elements(READ as u64)).bench_function("each read", |bencher| {
        time_on_cpu(bencher, || {
            clipping.push(black_box(read));
            recorder.push(&*source, black_box(read), true);
        })
    });
}

criterion_group!(benches, searching, decoding_well);
criterion_main!(benches);
