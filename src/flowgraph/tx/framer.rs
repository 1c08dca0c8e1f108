//! The block that turns packets into OFDM symbols, and decides what comes after each frame.

use std::time::{Duration, Instant};

use futuresdr::runtime::dev::prelude::*;

use super::feed::Feed;
use super::intake::POLL_TIMEOUT;
use super::{Depths, SentLink, Tuning, TxOptions, TxStatus};
use crate::flowgraph::runtime::{Failure, Shared};
use crate::flowgraph::stream_item::buffered;
use crate::mac::Outgoing;
use crate::phy::kernels::{Envelope, Framer, OfdmSymbol, QUIET_INTERVAL_SYMBOLS, QUIET_SYMBOLS};
use crate::spectrum::ChannelMask;

/// How long a stream that is at its end waits for channels to send its last frames on.
const LAST_CHANCE: Duration = Duration::from_secs(2);

/// A tag on the symbol stream.
#[derive(Clone, Copy, Debug)]
pub enum Mark {
    /// On a frame's first symbol.
    Frame { tuning: Tuning, envelope: Envelope, symbols: usize, is_last: bool },
    /// On a burst's last symbol.
    BurstEnd,
}

#[derive(Block)]
#[message_inputs(tune, release)]
pub struct FramerBlock {
    #[output]
    output: DefaultCpuWriter<OfdmSymbol>,
    framer: Framer,
    options: TxOptions,
    feed: Feed,
    /// A stream with no more packets to go than this is at its end.
    last_packets: u64,
    /// Symbols given out.
    position: u64,
    /// No frame starts at this symbol or later.
    horizon: u64,
    /// Silent symbols to give out next.
    silence: usize,
    /// The mask and the number of the symbols since the last silence.
    since_quiet: Option<(ChannelMask, usize)>,
    /// Whether the radio is in the middle of a burst.
    is_on_air: bool,
    /// The tag for the next symbol.
    mark: Option<Mark>,
    stranded_since: Option<Instant>,
    status: Shared<TxStatus>,
    failure: Failure,
}

impl FramerBlock {
    pub(super) fn new(link: SentLink, is_live: bool, status: &Shared<TxStatus>, failure: &Failure) -> Self {
        let options = link.options.clone();
        let depths = Depths::of(&options.waveform, is_live);
        Self {
            output: buffered(depths.symbols),
            framer: Framer::new(options.waveform),
            feed: Feed::new(link, is_live, failure),
            last_packets: depths.last_packets,
            position: 0,
            horizon: if options.lockstep { 0 } else { u64::MAX },
            options,
            silence: 0,
            since_quiet: None,
            is_on_air: false,
            mark: None,
            stranded_since: None,
            status: status.clone(),
            failure: failure.clone(),
        }
    }

    async fn tune(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        let Pmt::Any(any) = message else { return Ok(Pmt::InvalidValue) };
        let Some(&tuning) = any.downcast_ref::<Tuning>() else { return Ok(Pmt::InvalidValue) };
        self.options.tuning = tuning;
        self.status.lock().tuning = tuning;
        self.status.announce();
        Ok(Pmt::Ok)
    }

    async fn release(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        let Pmt::U64(samples) = message else { return Ok(Pmt::InvalidValue) };
        self.horizon = samples.div_ceil(self.options.waveform.symbol_samples() as u64);
        Ok(Pmt::Ok)
    }

    /// Gives out the current frame or silence, and says whether all of it went.
    fn emit(&mut self) -> bool {
        let (symbols, mut tags) = self.output.slice_with_tags();
        let count = symbols.len().min(self.framer.symbols_left() + self.silence);
        for symbol in &mut symbols[..count] {
            if !self.framer.next_symbol(symbol) {
                *symbol = OfdmSymbol::ZERO;
                self.silence -= 1;
            }
        }
        if count > 0 {
            if let Some(mark) = self.mark.take() {
                tags.add_tag(0, Tag::Data(Pmt::Any(Box::new(mark))));
            }
            self.output.produce(count);
            self.position += count as u64;
        }
        self.framer.symbols_left() + self.silence == 0
    }

    fn air_seconds(&self) -> f64 {
        let waveform = &self.options.waveform;
        (self.position * waveform.symbol_samples() as u64) as f64 / waveform.sample_rate_hz()
    }

    /// Chooses what comes next, and says whether there is anything.
    fn plan(&mut self, io: &mut WorkIo) -> bool {
        let channels = self.options.tuning.channels;
        if self.feed.has_ended() {
            return self.finish(io);
        }
        if self.position >= self.horizon {
            return false;
        }
        if channels.is_empty() {
            return self.hold_back(io);
        }
        // The silence before a change of mask lets receivers see each channel free of both links.
        let is_due = |&mut (mask, symbols): &mut (ChannelMask, usize)| {
            mask != channels || symbols >= QUIET_INTERVAL_SYMBOLS
        };
        if self.options.cooperates && self.since_quiet.take_if(is_due).is_some() {
            return self.keep_quiet();
        }
        let air_seconds = self.air_seconds();
        match self.feed.next(self.options.tuning, air_seconds) {
            Some((frame, tuning)) => self.load(frame, tuning) || self.finish(io),
            None if self.options.lockstep => self.keep_quiet(),
            None if self.feed.pauses(air_seconds) && self.end_burst() => true,
            None => {
                io.block_on(self.feed.wait(air_seconds));
                false
            }
        }
    }

    fn finish(&mut self, io: &mut WorkIo) -> bool {
        io.finished = !self.end_burst();
        !io.finished
    }

    fn keep_quiet(&mut self) -> bool {
        self.silence = QUIET_SYMBOLS;
        self.since_quiet = None;
        true
    }

    /// With no channel, nothing can be sent.
    fn hold_back(&mut self, io: &mut WorkIo) -> bool {
        if self.options.lockstep {
            return self.keep_quiet();
        }
        if self.end_burst() {
            return true;
        }
        if self.feed.ends_within(self.last_packets, self.air_seconds()) {
            io.finished = self.stranded_since.get_or_insert_with(Instant::now).elapsed() > LAST_CHANCE;
            self.status.lock().is_stranded = io.finished;
        }
        io.block_on(Timer::after(POLL_TIMEOUT));
        false
    }

    /// Lets the last symbol ramp down, if a burst is open.
    fn end_burst(&mut self) -> bool {
        let is_open = std::mem::take(&mut self.is_on_air);
        if is_open {
            (self.silence, self.since_quiet, self.mark) = (1, None, Some(Mark::BurstEnd));
        }
        is_open
    }

    /// Starts `frame`, unless the link cannot have that `tuning`.
    fn load(&mut self, frame: Outgoing, tuning: Tuning) -> bool {
        let Outgoing { envelope, payload, mcs } = frame;
        let loaded = self.framer.load(tuning.channels, mcs, &envelope, &payload);
        let Some(symbols) = self.failure.check(loaded.map_err(Into::into)) else { return false };
        let is_last = self.feed.has_ended();
        self.mark = Some(Mark::Frame { tuning: Tuning { mcs, ..tuning }, envelope, symbols, is_last });
        self.since_quiet =
            Some((tuning.channels, self.since_quiet.map_or(0, |(_, before)| before) + symbols));
        self.is_on_air = true;
        self.stranded_since = None;
        let end = (self.position + symbols as u64 + 1) * self.options.waveform.symbol_samples() as u64;
        let mut status = self.status.lock();
        status.note_frame(tuning, end);
        self.feed.show(&mut status);
        true
    }
}

impl Kernel for FramerBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        // A frame is planned only when there is room to start it, so that it has the newest tuning and packet.
        while self.emit() && !self.output.slice().is_empty() && self.plan(io) {}
        // In lockstep the counts must not depend on when the block happens to be woken.
        if !self.options.lockstep {
            self.feed.show(&mut self.status.lock());
        }
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.status.lock().has_ended = true;
        self.status.announce();
        Ok(())
    }
}
