//! The spectrum that a link radiates, and its air rate.

use ncofdm::dsp::spectrum::{Band, Periodogram};
use ncofdm::phy::{Mcs, Shaping, SyncMode};
use ncofdm::spectrum::{Channel, ChannelMask, Decibels, Link};

use super::signal::{FULL, SPLIT, Signal, waveform};

/// The mean power at each subcarrier of the sampled band, relative to the mask's mean.
fn levels(signal: &Signal, channels: ChannelMask) -> Vec<(i32, f64)> {
    let band = Band::new(signal.waveform.sample_rate_hz(), 1.5e9, 1e6).unwrap();
    let bins = Periodogram::of(&signal.samples, band).bins;
    let count = (band.sample_rate_hz / band.spacing_hz()) as i32;
    let mut powers = vec![0.0; count as usize];
    for (bin, power) in bins.iter().enumerate() {
        powers[((band.bin_hz(bin, bins.len()) / band.spacing_hz()).round() as i32).rem_euclid(count)
            as usize] += power;
    }
    let power = |subcarrier: i32| powers[subcarrier.rem_euclid(count) as usize];
    let used = channels.subcarriers().map(power).sum::<f64>() / channels.subcarriers().count() as f64;
    (-count / 2..count / 2).map(|subcarrier| (subcarrier, power(subcarrier) / used)).collect()
}

#[test]
fn power_lies_on_the_mask_and_the_links_sync_band_and_nowhere_else() {
    for (link, mask) in [(Link::L1, SPLIT), (Link::L2, SPLIT), (Link::L1, "28"), (Link::L2, "1-3,9,20-28")] {
        let channels: ChannelMask = mask.parse().unwrap();
        let signal = Signal::new(waveform(link, Shaping::Standard, 2e6), mask, Mcs::Qam16_12, 10);
        let own: Vec<i32> = channels.subcarriers().chain(signal.waveform.sync_subcarriers()).collect();
        for (subcarrier, power) in levels(&signal, channels) {
            let allowed = match own.iter().map(|used| (used - subcarrier).abs()).min().unwrap() {
                0 => -1.5..1.5,
                1..=4 => f64::MIN..-9.0,
                5..=16 => f64::MIN..-33.0,
                _ => f64::MIN..-45.0,
            };
            assert!(
                allowed.contains(&Decibels::from_power(power).0),
                "{link} on {mask}: {:.1} at {subcarrier}",
                Decibels::from_power(power)
            );
        }
    }
}

/// How far below the used channels the worst unused one lies that touches neither them nor the sync band.
pub fn notch(signal: &Signal, channels: ChannelMask) -> Decibels {
    let levels = levels(signal, channels);
    let power = |channel: Channel| {
        let on_it = levels.iter().filter(|(subcarrier, _)| channel.subcarriers().contains(subcarrier));
        on_it.map(|(_, power)| power).sum::<f64>() / 4.0
    };
    let clear = !(channels.widened() | signal.waveform.link().sync_band().neighbours());
    Decibels::from_power(clear.iter().map(power).fold(0.0, f64::max).recip())
}

#[test]
fn the_notch_is_35_db_deep_and_55_with_deep_shaping() {
    for (shaping, least_db) in [(Shaping::Standard, 35.0), (Shaping::Deep, 55.0)] {
        for (link, rate_hz) in [(Link::L1, 1e6), (Link::L2, 1e6), (Link::L1, 2e6)] {
            let signal = Signal::new(waveform(link, shaping, rate_hz), SPLIT, Mcs::Qpsk12, 20);
            let notch = notch(&signal, SPLIT.parse().unwrap());
            assert!(notch.0 >= least_db, "{link}, {shaping}: {notch}");
        }
    }
}

#[test]
fn air_rates() {
    let rate = |shaping, mcs| {
        let signal = Signal::new(waveform(Link::L1, shaping, 1e6), FULL, mcs, 2);
        let measured = 12_000.0 / (signal.frame_length() as f64 / 1e6);
        assert!((measured - signal.waveform.air_rate_bps(ChannelMask::FULL, mcs, 1500)).abs() < 1e-6);
        measured
    };
    assert!(
        rate(Shaping::Standard, Mcs::Qpsk12) >= if super::SYNC == SyncMode::Edge { 590e3 } else { 575e3 }
    );
    assert!(
        rate(Shaping::Standard, Mcs::Qam64_34) >= if super::SYNC == SyncMode::Edge { 2400e3 } else { 2100e3 }
    );
    assert!(Mcs::ALL.iter().all(|&mcs| rate(Shaping::Deep, mcs) >= 0.8 * rate(Shaping::Standard, mcs)));
    assert!(Mcs::ALL.iter().map(|&mcs| rate(Shaping::Standard, mcs)).is_sorted_by(|a, b| a < b));
}
