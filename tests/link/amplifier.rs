//! What an amplifier's compression does to the spectrum.

use ncofdm::emulator::air::Amplifier;
use ncofdm::phy::{Mcs, Shaping};
use ncofdm::spectrum::{Decibels, Link};

use crate::signal::{SPLIT, Signal, waveform};
use crate::spectrum::notch;

#[test]
fn an_amplifiers_compression_fills_the_notch() {
    for shaping in [Shaping::Standard, Shaping::Deep] {
        let signal = Signal::new(waveform(Link::L1, shaping, 2e6), SPLIT, Mcs::Qpsk12, 20);
        let depths = [3.0, 6.0, 9.0, 12.0, 15.0, 60.0].map(|backoff_db| {
            let amplifier = Amplifier { backoff_db: Decibels(backoff_db), smoothness: 2.0 };
            let depth =
                notch(&signal.clone().map(|samples| amplifier.apply(samples)), SPLIT.parse().unwrap());
            println!("{shaping} shaping, backed off by {backoff_db} dB: {depth:.1}");
            depth.0
        });
        let linear = notch(&signal, SPLIT.parse().unwrap()).0;
        assert!(depths.is_sorted() && depths[0] < 30.0 && (depths[5] - linear).abs() < 0.01, "{depths:?}");
    }
}
