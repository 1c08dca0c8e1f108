//! The sample path allocates for each frame, never for each symbol.

use ncofdm::phy::{Mcs, Receiver, Transmitter, Waveform};
use ncofdm::spectrum::{ChannelMask, Link};

/// The allocations that sending, and that receiving, four more frames takes once the buffers have grown.
fn allocations(channels: ChannelMask) -> [u64; 2] {
    let waveform = Waveform::new(Link::L1);
    let (mut transmitter, mut receiver, mut samples) =
        (Transmitter::with_stream_id(waveform, 1), Receiver::new(waveform), Vec::new());
    let mut round = || {
        samples.clear();
        let sending = allocation_counter::measure(|| {
            (0..4).for_each(|_| transmitter.send(&[7; 1500], channels, Mcs::Qpsk12, &mut samples).unwrap())
        });
        let receiving = allocation_counter::measure(|| assert!(receiver.push(&samples).len() >= 3));
        [sending.count_total, receiving.count_total]
    };
    round();
    round()
}

#[test]
fn a_frame_of_3300_symbols_allocates_no_more_than_one_of_118() {
    for channels in ["1-28", "9"] {
        let [sending, receiving] = allocations(channels.parse().unwrap());
        assert!(sending == 0 && (1..=24).contains(&receiving), "{channels}: {sending} and {receiving}");
    }
}
