//! Sensing, the allocator and the links together, on the emulated air.

use std::collections::BTreeMap;
use std::ops::Range;

use ncofdm::control::messages::McsChoice;
use ncofdm::control::policy::{Claim, allocate, beside_sync_bands};
use ncofdm::control::state::{Presence, State};
use ncofdm::control::thresholds::Thresholds;
use ncofdm::control::{Coordinator, Hub};
use ncofdm::experiment::{Emulation, Experiment, Network, STEP_SECONDS};
use ncofdm::phy::{Frame, Mcs, SyncMode};
use ncofdm::spectrum::{Decibels, Link};

use crate::emulated::{LINKS, Run, bursts, experiment, recorded_frames};

impl Run {
    /// The emulator's own gain and noise-plus-interference on each channel of `link`.
    fn truth(&self, link: Link) -> [[Decibels; 28]; 2] {
        let air = &self.0.air;
        let [tx, rx] = ["tx", "rx"].map(|end| air.radio(&format!("{link}-{end}")).unwrap());
        [
            air.true_snr(tx, rx).map(Decibels::from_power),
            air.true_inr(rx).map(|inr| Decibels::from_power(1.0 + inr)),
        ]
    }

    /// Pins the masks of an allocator that is told the truth.
    fn obey_the_oracle(&self, experiment: &Experiment) {
        let claim = |link: Link| {
            let [gain, interference] = self.truth(link);
            let sinr = std::array::from_fn(|index| Decibels(gain[index].0 - interference[index].0));
            let open = Claim::flat(link, !beside_sync_bands(link, LINKS.into_iter()));
            open.rated(
                &sinr,
                experiment.links[link.index()].mcs.among(SyncMode::Edge),
                &experiment.allocator,
                &Thresholds::default(),
            )
        };
        let masks = allocate(&LINKS.map(claim), &experiment.allocator).unwrap();
        self.pin([Some(masks[0]), Some(masks[1])]);
    }

    /// Runs until `seconds.end`. From `seconds.start` on, no report of L1's may show interference.
    fn assert_senses_nothing(&mut self, seconds: Range<f64>) {
        let times = (0..).map(|report| seconds.start + 0.01 * f64::from(report));
        for at in times.take_while(|at| seconds.contains(at)) {
            let state = self.until(at);
            let sensed = state.links[&Link::L1].sensing.as_ref().unwrap().interference_db;
            let masks: Vec<_> = state.links.values().map(|link| link.channels).collect();
            assert!(sensed.iter().all(|level| level.0 < 6.0), "on {masks:?} at {at} s: {sensed:?}");
        }
    }
}

#[test]
fn a_link_whose_frames_outlast_the_sensing_window_is_no_interference() {
    for (mcs, channels) in [("bpsk-1/2", "20"), ("qpsk-1/2", "27-28"), ("bpsk-1/2", "17-20")] {
        let narrow = format!("mcs = '{mcs}'\nchannels = '{channels}'");
        Run::start(&experiment(&["channels = '1-13'", &narrow], ""), None).assert_senses_nothing(1.5..4.0);
    }
}

#[test]
fn an_interferer_that_left_while_a_link_was_away_does_not_come_back_with_it() {
    let air = "interferer = [{ channels = '8-9', inr_db = 20, end_seconds = 1.4 },
        { channels = '8-9', inr_db = 50, start_seconds = 0.8, end_seconds = 1.4 }]";
    let mut run = Run::start(&experiment(&["mcs = 'qpsk-1/2'"; 2], air), None);
    for (seconds, masks) in [(0.0, ["1-13", "15-28"]), (1.2, ["15-28", "1-5"]), (2.0, ["1-13", "15-28"])] {
        run.until(seconds);
        run.pin(masks.map(|channels| channels.parse().ok()));
    }
    run.assert_senses_nothing(2.0..2.5);
}

#[test]
fn receivers_sense_gain_and_foreign_power_on_all_28_channels() {
    let air =
        "echoes = [{ delay_us = 2, gain_db = -9 }]\npath = [{ from = 'L2-tx', to = 'L1-rx', snr_db = 35 }]
        [[air.interferer]]\nchannels = '18-21'\ninr_db = 20\ninr_db_at = { L2-rx = 14 }\nstart_seconds = 0.6";
    let mut experiment = experiment(&["", ""], air);
    experiment.allocator.reallocate = false;
    let mut run = Run::start(&experiment, None);
    let state = run.until(1.2);
    for link in LINKS {
        let ([gain, interference], sensing) = (run.truth(link), state.links[&link].sensing.clone().unwrap());
        // The guard and the channel beside the other link's sync band are never sent on.
        let measured: Vec<_> = sensing
            .gain_db
            .iter()
            .zip(gain)
            .filter_map(|(sensed, truth)| Some(sensed.as_ref()?.0 - truth.0))
            .collect();
        assert!(
            measured.len() >= 26 && measured.iter().all(|error| error.abs() < 2.0),
            "{link}: {measured:?}"
        );
        for (index, sensed) in sensing.interference_db.iter().enumerate() {
            // The receive window lets in a fiftieth of what is on the next channel, and the link feels that too.
            let beside = [index.wrapping_sub(1), index + 1]
                .map(|index| interference.get(index).map_or(0.0, |level| level.power() - 1.0));
            let felt = Decibels::from_power(interference[index].power() + (beside[0] + beside[1]) / 50.0);
            assert!((sensed.0 - felt.0).abs() < 2.5, "{link}: {:?}", sensing.interference_db);
        }
    }
}

/// Compares the worst link with the oracle's, from 300 ms after each of `changes` until the next.
fn assert_follows(links: &[&str], interferers: &str, changes: &[f64]) {
    let experiment = experiment(links, interferers);
    let (mut sensing, mut oracle) = (Run::start(&experiment, None), Run::start(&experiment, None));
    for window in changes.windows(2) {
        oracle.until(window[0] + STEP_SECONDS);
        oracle.obey_the_oracle(&experiment);
        let [ours, best] = [&mut sensing, &mut oracle].map(|run| run.worst(window[0] + 0.3, window[1]));
        println!("after {} s: {ours:.0} of {best:.0} bit/s, {:.1}%", window[0], 100.0 * ours / best);
        assert!(
            best > 100e3 && ours >= 0.9 * best,
            "after {} s: {:#?}",
            window[0],
            sensing.0.hub.state().reallocations
        );
    }
}

const MOVING: &str = "interferer = [{ channels = '4-10', start_seconds = 1, end_seconds = 3 },
    { signal = 'ofdm', channels = '17-23', start_seconds = 3, end_seconds = 5 }]";

#[test]
fn within_300_ms_of_an_interferer_appearing_moving_or_leaving() {
    assert_follows(&["", ""], MOVING, &[1.0, 3.0, 5.0, 7.0]);
}

#[test]
fn the_same_with_automatic_mcs() {
    assert_follows(&["mcs = 'auto'"; 2], MOVING, &[1.0, 3.0, 5.0, 7.0]);
}

#[test]
fn the_same_for_a_tone_and_a_hopper() {
    assert_follows(
        &["", ""],
        "interferer = [{ signal = 'tone', offset_hz = -200e3, inr_db = 40, start_seconds = 1, end_seconds = 3 }]",
        &[1.0, 3.0, 5.0],
    );
    assert_follows(
        &["", ""],
        "interferer = [{ signal = 'hopper', channels = '2-27', dwell_seconds = 2 }]",
        &[2.0, 4.0, 6.0],
    );
}

#[test]
fn the_same_for_a_bursty_recording() {
    let folder = tempfile::tempdir().unwrap();
    let replay = format!(
        "interferer = [{{ {}, channels = '4-10', start_seconds = 1, end_seconds = 4 }}]",
        bursts(folder.path())
    );
    assert_follows(&["", ""], &replay, &[1.0, 4.0, 6.0]);
}

#[test]
fn reallocations_in_clear_air_lose_no_packet_and_never_overlap() {
    assert_clean_handovers(Network::default(), 0.23);
}

#[test]
fn the_same_when_control_messages_are_late_or_lost() {
    assert_clean_handovers(Network { delay_seconds: 0.02, loss: 0.05 }, 0.37);
}

/// Pins other masks every `interval` seconds, and decodes what was on the air.
fn assert_clean_handovers(network: Network, interval: f64) {
    let (experiment, folder) =
        (Experiment { network, ..experiment(&["", ""], "") }, tempfile::tempdir().unwrap());
    let mut run = Run::start(&experiment, Some(folder.path()));
    let pins = [
        ["15-27", "2-13"],
        ["1-20", "22-28"],
        ["1-6", "8-28"],
        ["1-5,12-20", "7-10,22-28"],
        ["8-13,21-27", "2-6,15-19"],
    ];
    for (step, masks) in pins.iter().cycle().take(12).enumerate() {
        run.until(0.4 + interval * step as f64);
        run.pin(masks.map(|mask| mask.parse().ok()));
    }
    let state = run.until(0.64 + 12.0 * interval);
    let frames = LINKS.map(|link| {
        let (counters, sent) = (state.links[&link].counters, run.0.packets_sent(link));
        let frames = recorded_frames(&experiment, folder.path(), link);
        let decoded = frames.len() as u64;
        assert!(counters.packets_failed == 0 && decoded + 1 >= sent, "{link}: {counters:?} of {sent}");
        assert!(frames.iter().map(Frame::sequence).eq((0..decoded as u32).map(Some)));
        // The last reports may be on their way.
        assert!(counters.packets_ok == decoded || network != Network::default());
        assert!(frames.windows(2).filter(|pair| pair[0].channels() != pair[1].channels()).count() >= 12);
        frames
    });
    for (a, b) in frames[0].iter().flat_map(|a| frames[1].iter().map(move |b| (a, b))) {
        let at_once = a.samples().start < b.samples().end && b.samples().start < a.samples().end;
        assert!(
            !at_once || (a.channels().widened() & b.channels()).is_empty(),
            "{} beside {}",
            a.channels(),
            b.channels()
        );
    }
}

#[test]
fn sixty_seconds_of_steady_air_cause_no_reallocation_after_the_first() {
    let air = "echoes = [{ delay_us = 1.5, gain_db = -8 }]\nfading = { k_factor_db = 20 }\ninterferer = [{ channels = '11-14', inr_db = 24 }]";
    let mut experiment = experiment(&["", "mcs = 'auto'"], air);
    experiment.allocator.rates = "shannon".parse().unwrap();
    let state = Run::start(&experiment, None).until(60.0);
    assert!(state.links.values().all(|link| link.counters.packets_ok > 1000));
    assert!(state.reallocations.last().unwrap().seconds < 1.0, "{:#?}", state.reallocations);
}

#[test]
fn sensing_costs_under_3_percent_of_goodput() {
    let experiment = experiment(&["mcs = 'qpsk-3/4'", "mcs = '64qam-2/3'"], "");
    let mut run = Run::start(&experiment, None);
    let (goodput, state) = (run.goodput(1.0, 9.0), run.until(9.0));
    for link in LINKS {
        let back_to_back = experiment.waveform(link).unwrap().air_rate_bps(
            state.links[&link].channels,
            state.links[&link].mcs.unwrap(),
            1500,
        );
        let cost = 1.0 - goodput[link.index()] / back_to_back;
        println!("{link}: {:.2}%", 100.0 * cost);
        assert!((0.0..0.03).contains(&cost));
    }
}

#[test]
fn automatic_mcs_reaches_90_percent_of_the_best_fixed_one() {
    for snr_db in (3..=30).step_by(3) {
        let goodput = |mcs: McsChoice| {
            Run::start(
                &experiment(&[&format!("mcs = '{mcs}'")], &format!("path_loss.snr_db = {snr_db}")),
                None,
            )
            .goodput(0.2, 1.4)[0]
        };
        // The rest are slower than a scheme that loses nothing, or deliver nothing at all.
        let near: BTreeMap<_, _> = Mcs::ALL
            .iter()
            .rev()
            .filter(|&&mcs| Thresholds::default().of(mcs).half_db.0 < f64::from(snr_db) + 1.5)
            .take(3)
            .map(|&mcs| (mcs, goodput(McsChoice::Fixed(mcs))))
            .collect();
        let (automatic, best) = (goodput(McsChoice::Auto), near.values().copied().fold(0.0, f64::max));
        println!("{snr_db} dB: {:.1}%", 100.0 * automatic / best);
        assert!(automatic >= 0.9 * best, "{snr_db} dB: {automatic} beside {near:?}");
    }
}

#[test]
fn a_link_that_joins_gets_a_share_and_gives_it_back() {
    let mut run = Run::start(&experiment(&["", "start_seconds = 1\nend_seconds = 2"], ""), None);
    let shares = |state: &State| LINKS.map(|link| state.links[&link].channels.len());
    assert_eq!(shares(&run.until(0.9)), [28, 0]);
    assert!(shares(&run.until(1.9)).iter().all(|&share| share >= 13));
    let state = run.until(2.4);
    assert_eq!((shares(&state), state.links[&Link::L2].transmitter), ([28, 0], Presence::Absent));
    assert!(LINKS.iter().all(|link| state.links[link].counters.packets_failed == 0));
    assert_eq!(state.links[&Link::L2].counters.packets_ok, run.0.packets_sent(Link::L2));
}

#[test]
fn automatic_mcs_does_so_under_fading_too() {
    for doppler_hz in [2, 10, 50] {
        let air = format!(
            "path_loss.snr_db = 17\nfading = {{ k_factor_db = -20, doppler_hz = {doppler_hz} }}
            echoes = [{{ delay_us = 1, gain_db = -3 }}, {{ delay_us = 2.5, gain_db = -6 }}]"
        );
        let goodput = |mcs: &str| {
            Run::start(&experiment(&[&format!("mcs = '{mcs}'")], &air), None).goodput(0.5, 3.5)[0]
        };
        let (automatic, fixed) =
            (goodput("auto"), ["qpsk-3/4", "16qam-1/2", "16qam-3/4", "64qam-2/3"].map(goodput));
        let best = fixed.into_iter().fold(0.0, f64::max);
        println!("{doppler_hz} Hz: {:.1}%", 100.0 * automatic / best);
        assert!(automatic >= 0.9 * best, "{doppler_hz} Hz: {automatic} beside {fixed:?}");
    }
}

/// Under this hopper the slow schemes' long frames are nearly all lost, and say nothing of the fast ones'.
#[test]
fn automatic_mcs_finds_a_scheme_that_fits_between_hops() {
    let air = "path_loss.snr_db = 19
        interferer = [{ signal = 'hopper', hop_channels = 7, dwell_seconds = 0.011, inr_db = 52 }]";
    let goodput = |mcs: &str| {
        let link = format!("mcs = '{mcs}'\nchannels = '15-28'");
        let seeded = |seed| Experiment { seed, ..experiment(&[&link], air) };
        (11..=13).map(|seed| Run::start(&seeded(seed), None).goodput(1.0, 8.0)[0]).sum::<f64>()
    };
    let (automatic, fixed) = (goodput("auto"), goodput("64qam-2/3"));
    println!("{:.1}%", 100.0 * automatic / fixed);
    assert!(automatic >= 0.75 * fixed, "{automatic} beside {fixed}");
}

#[test]
fn a_wrong_prior_costs_nothing() {
    let air = "path = [{ from = 'L1-tx', to = 'L1-rx', snr_db = 9 }]\ninterferer = [{ channels = '17-23' }]";
    let experiment = experiment(&["mcs = 'auto'"; 2], air);
    let worst = |priors_db: [f64; 2]| {
        let coordinator = Coordinator::new(experiment.allocator, Thresholds::default())
            .with_prior(Link::L1, Decibels(priors_db[0]))
            .with_prior(Link::L2, Decibels(priors_db[1]));
        let hub = Hub::on_air_time(coordinator);
        Run(Emulation::start(&experiment, Emulation::air(&experiment).unwrap(), hub, None).unwrap())
            .worst(0.4, 1.4)
    };
    let right = worst([9.0, 22.0]);
    for wrong in [[45.0, -5.0], [-5.0, 45.0]] {
        assert!(right > 300e3 && worst(wrong) >= 0.98 * right, "{wrong:?}");
    }
}

#[test]
fn a_link_takes_the_channels_on_which_only_the_other_is_jammed() {
    let air = "interferer = [{ channels = '4-10', inr_db_at = { L2-rx = -20 }, start_seconds = 1 }]";
    let mut run = Run::start(&experiment(&["", ""], air), None);
    let (clear, jammed) = (run.worst(0.2, 1.0), run.worst(1.8, 2.8));
    assert!(jammed > 0.9 * clear, "{jammed} of {clear}: {:?}", run.until(2.8).reallocations);
}
