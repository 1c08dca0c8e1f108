//! The flowgraphs, with radios and traffic in memory.

use anyhow::Result;
use crossbeam_channel::{Sender, unbounded};
use ncofdm::Complex32;
use ncofdm::flowgraph::Node;
use ncofdm::flowgraph::rx::{HeardLink, Receiver, RxOptions};
use ncofdm::flowgraph::tx::{Demand, SentLink, Transmitter, Tuning, TxOptions};
use ncofdm::mac::pattern;
use ncofdm::phy::kernels::{Content, Header, Layout};
use ncofdm::phy::{Mcs, Shaping, Waveform};
use ncofdm::radio::{Received, SampleSink, SampleSource};
use ncofdm::spectrum::{ChannelMask, Link};
use ncofdm::traffic::{PacketSink, PatternSource};
use rand::RngExt;

use crate::signal::{SPLIT, Signal, receive, rng, waveform};

/// Passes on samples or packets.
struct Outlet<T>(Sender<Vec<T>>);

impl SampleSink for Outlet<Complex32> {
    fn sample_rate_hz(&self) -> f64 {
        1e6
    }

    fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        Ok(self.0.send(samples.to_vec())?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

impl PacketSink for Outlet<u8> {
    fn deliver(&mut self, payload: &[u8]) -> Result<()> {
        Ok(self.0.send(payload.to_vec())?)
    }
}

/// Gives samples in reads of at most so many.
struct Recording(std::vec::IntoIter<Complex32>, usize);

impl SampleSource for Recording {
    fn sample_rate_hz(&self) -> f64 {
        1e6
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        let count =
            buffer.iter_mut().take(self.1).zip(&mut self.0).map(|(slot, sample)| *slot = sample).count();
        Ok(if count == 0 { Received::End } else { Received::Samples(count) })
    }
}

fn through_the_receive_graph(waveform: Waveform, samples: &[Complex32], read: usize) -> Vec<Vec<u8>> {
    let (sender, packets) = unbounded();
    let radio = Box::new(Recording(Vec::from(samples).into_iter(), read));
    let links = vec![HeardLink {
        waveform,
        output: Some(Box::new(Outlet::<u8>(sender))),
        diagnoses: None,
        reliable: None,
    }];
    Node::start(None, Some(Receiver { radio, links, options: RxOptions::default() }))
        .unwrap()
        .wait()
        .unwrap();
    packets.try_iter().collect()
}

#[test]
fn a_message_changes_mask_and_mcs_on_each_of_1000_frames_and_none_is_lost() {
    const FRAMES: usize = 1000;
    let (waveform, mut rng) = (Waveform::new(Link::L2), rng(4));
    let mut tunings: Vec<Tuning> = Vec::new();
    while tunings.len() < FRAMES {
        let tuning =
            Tuning { channels: ChannelMask::from_bits(rng.random()), mcs: Mcs::ALL[rng.random_range(0..8)] };
        if !tuning.channels.is_empty()
            && tunings.last().is_none_or(|last| last.channels != tuning.channels && last.mcs != tuning.mcs)
        {
            tunings.push(tuning);
        }
    }
    let options = TxOptions {
        content: Content::Pattern,
        stream_id: 1,
        packets: Some(FRAMES as u64),
        lockstep: true,
        ..TxOptions::new(waveform, tunings[0])
    };
    let (sender, blocks) = unbounded();
    let link = SentLink {
        options,
        demand: Demand::default(),
        packets: Box::new(PatternSource::new(700)),
        reliable: None,
    };
    let node = Node::start(Some(Transmitter::new(Box::new(Outlet(sender)), vec![link])), None).unwrap();
    let (mut samples, mut end) = (Vec::new(), 0);
    for tuning in &tunings {
        node.sent()[0].tune(*tuning).unwrap();
        node.sent()[0].release(end as u64 + 1).unwrap();
        end += Layout::new(Header::new(waveform.sync(), tuning.mcs, tuning.channels, 700, 0)).length()
            * waveform.symbol_samples();
        while samples.len() < end {
            samples.extend(blocks.recv().unwrap());
        }
    }
    node.sent()[0].release(u64::MAX).unwrap();
    node.wait().unwrap();
    samples.extend(blocks.try_iter().flatten());

    let frames = receive(waveform, &samples);
    assert!(
        frames
            .iter()
            .map(|frame| Tuning { channels: frame.channels(), mcs: frame.mcs() })
            .take(FRAMES)
            .eq(tunings)
    );
    assert!(frames.len() == FRAMES + 1 && frames[FRAMES].ends_stream());
    let packets = through_the_receive_graph(waveform, &samples, usize::MAX);
    assert_eq!(packets.len(), FRAMES);
    assert!(
        (0..)
            .zip(&packets)
            .all(|(sequence, packet)| packet.len() == 700 && pattern::matches(sequence, packet))
    );
}

#[test]
fn what_is_decoded_does_not_depend_on_how_the_samples_arrive() {
    // At the threshold, where the least difference would change which packets arrive.
    let heard = Signal::new(waveform(Link::L1, Shaping::Standard, 1e6), SPLIT, Mcs::Qpsk12, 40)
        .shifted(900.0)
        .noisy(-2.4);
    let expected: Vec<_> =
        heard.arrivals().into_iter().map(|number| heard.payloads[number].clone()).collect();
    assert!((3..38).contains(&expected.len()), "{}", expected.len());
    for read in [61, 363, 5000, usize::MAX] {
        assert!(
            through_the_receive_graph(heard.waveform, &heard.samples, read) == expected,
            "reads of {read}"
        );
    }
}
