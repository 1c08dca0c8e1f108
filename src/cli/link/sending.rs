//! What a node is asked to send: from its flags to the links of its transmitter.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Result, ensure};

use super::setup::{STDIN, Setup, endpoint_file};
use crate::cli::radios::{SignalArguments, number_in};
use crate::cli::serving::AllocatorArguments;
use crate::control::http::{DEFAULT_ADDRESS, parse_address};
use crate::control::messages::McsChoice;
use crate::dsp::spectrum::Band;
use crate::experiment::Experiment;
use crate::flowgraph::tx::{Demand, Interference, SentLink, Transmitter, Tuning, TxOptions};
use crate::io::error::usage;
use crate::mac::MAX_WRAPPED_PACKET;
use crate::phy::kernels::{Content, Framer};
use crate::phy::{FrameError, MAX_PAYLOAD, SyncMode, Waveform};
use crate::radio::convert::{Downconversion, at_modem_rate};
use crate::radio::{Coverage, RadioSettings, SampleSink};
use crate::spectrum::{CHANNEL_WIDTH, CHANNELS, ChannelMask, Decibels, Link, SYNC_WIDTH};
use crate::traffic::{DEFAULT_PACKET_SIZE, Endpoint, IdleSource, PacketSource, PatternSource};

/// The subcarriers of one link on every channel, whose power is the most that leaves room for the peaks.
const FULL_SUBCARRIERS: f64 = (CHANNELS * CHANNEL_WIDTH + SYNC_WIDTH) as f64;

/// The flags that hold for every link that is sent.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct SendArguments {
    /// Stop after this many packets
    #[arg(long, value_name = "N")]
    packets: Option<u64>,
    /// The longest packet, in bytes
    #[arg(long, value_name = "BYTES", default_value_t = DEFAULT_PACKET_SIZE as u16)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_PAYLOAD as i64))]
    packet_size: u16,
    /// Follow a file with this share of repair packets, from which a receiver restores lost ones
    #[arg(long, value_name = "PERCENT", value_parser = number_in(0.0..=100.0), allow_negative_numbers = true)]
    pub repair: Option<f64>,
    /// Let small datagrams share a frame, which a receiver of release 0.1.0 cannot read [always on with
    /// in-band sync, and in a node]
    #[arg(long)]
    aggregate: bool,
    /// Number the stream, so that the same command gives the same samples [default: at random]
    #[arg(long, value_name = "N")]
    seed: Option<u32>,
    /// Back the amplitude off, as with -6, for an amplifier that compresses
    #[arg(long, value_name = "DB", default_value_t = 0.0, value_parser = number_in(-100.0..=0.0))]
    #[arg(allow_negative_numbers = true)]
    level: f64,
    /// Run the allocator in this process, for the other nodes to join
    #[arg(long, value_name = "ADDR:PORT", num_args = 0..=1, default_missing_value = DEFAULT_ADDRESS)]
    #[arg(value_parser = parse_address, conflicts_with = "allocator")]
    pub serve: Option<SocketAddr>,
    #[command(flatten)]
    pub rules: AllocatorArguments,
}

/// Where a link's packets come from.
#[derive(Clone, Debug, PartialEq)]
pub enum Input {
    Pattern,
    None,
    From(Endpoint),
}

impl Input {
    fn content(&self) -> Content {
        match self {
            Self::Pattern => Content::Pattern,
            Self::From(Endpoint::File(_) | Endpoint::Standard) => Content::Transfer,
            Self::None | Self::From(_) => Content::Datagrams,
        }
    }

    fn open(&self, packet_size: usize) -> Result<Box<dyn PacketSource>> {
        match self {
            Self::Pattern => Ok(Box::new(PatternSource::new(packet_size))),
            Self::None => Ok(Box::new(IdleSource)),
            Self::From(endpoint) => endpoint.open_source(packet_size),
        }
    }

    /// Whether two links can each have all of it.
    fn can_be_shared(&self) -> bool {
        match self {
            Self::From(Endpoint::File(path)) => path.is_file() || !path.exists(),
            Self::From(_) => false,
            Self::Pattern | Self::None => true,
        }
    }
}

pub struct SentChoice {
    pub link: Link,
    pub channels: Option<ChannelMask>,
    pub mcs: McsChoice,
    pub input: Input,
}

impl SentChoice {
    pub fn is_transfer(&self) -> bool {
        self.input.content() == Content::Transfer
    }
}

pub struct Sending<'a> {
    pub radio: RadioSettings,
    pub place: Downconversion,
    pub flags: &'a SendArguments,
    pub links: Vec<SentChoice>,
    /// A foreign signal to add, and its switch.
    pub interferer: Option<(SignalArguments, Arc<AtomicBool>)>,
    /// Whether datagrams share frames without being asked to.
    pub aggregates: bool,
    pub is_reliable: bool,
}

impl Sending<'_> {
    pub fn input_files(&self) -> Vec<PathBuf> {
        let inputs = self.links.iter().filter_map(|choice| match &choice.input {
            Input::From(endpoint) => endpoint_file(endpoint, STDIN),
            _ => None,
        });
        inputs.chain(self.interferer.iter().flat_map(|(signal, _)| signal.files())).collect()
    }

    /// Whether the link ends by itself.
    pub fn is_finite(&self, choice: &SentChoice) -> bool {
        choice.is_transfer() || self.flags.packets.is_some()
    }

    /// Checks all that can be checked before the radio is opened, and opens the inputs.
    pub fn prepare(
        &self,
        setup: &Setup,
        has_allocator: bool,
        stop: &Arc<AtomicBool>,
    ) -> Result<Vec<SentLink>> {
        self.check_rate(setup, self.radio.nominal_rate_hz())?;
        self.interference(at_modem_rate(setup.waveform, self.radio.nominal_rate_hz())?, setup, stop)?;
        let tunings = self.first_tunings(setup, has_allocator)?;
        for (index, choice) in self.links.iter().enumerate() {
            let is_own = choice.input.can_be_shared()
                || self.links[..index].iter().all(|other| other.input != choice.input);
            ensure!(
                is_own,
                usage("two links cannot both read that --input; give each its own, as --input L1=...")
            );
        }
        ensure!(
            self.flags.repair.is_none() || self.links.iter().any(SentChoice::is_transfer),
            usage("--repair is for a file or a pipe; give one as --input")
        );
        let is_endless = |choice: &SentChoice| choice.input == Input::Pattern && !self.is_finite(choice);
        if setup.duration.is_none() && !self.radio.files().is_empty() {
            ensure!(
                self.interferer.is_none() || !self.links.is_empty(),
                usage("a file would grow until the disk is full; give --duration")
            );
            if self.links.iter().any(is_endless) && !self.links.iter().any(SentChoice::is_transfer) {
                log::warn!(
                    "the test pattern never ends: stop it with Ctrl-C, or give --packets or --duration"
                );
            }
        }
        let link = |(choice, tuning): (&SentChoice, Tuning)| {
            let waveform = setup.waveform_of(choice.link, setup.waveform)?;
            let options = TxOptions {
                content: choice.input.content(),
                packets: self.flags.packets,
                duration: setup.duration,
                cooperates: has_allocator,
                aggregates: self.aggregates || self.flags.aggregate || waveform.sync() == SyncMode::InBand,
                repair: self
                    .flags
                    .repair
                    .filter(|&percent| percent > 0.0 && choice.is_transfer())
                    .map(|percent| percent / 100.0),
                stop: stop.clone(),
                ..TxOptions::new(waveform, tuning)
            };
            self.open(choice, options)
        };
        self.links.iter().zip(tunings).map(link).collect()
    }

    /// Opens the link's input, and numbers its stream.
    fn open(&self, choice: &SentChoice, mut options: TxOptions) -> Result<SentLink> {
        let is_wrapped = self.is_reliable || options.repair.is_some();
        let packet_bytes = usize::from(self.flags.packet_size).min(if is_wrapped {
            MAX_WRAPPED_PACKET
        } else {
            MAX_PAYLOAD
        });
        let mut packets = choice.input.open(packet_bytes)?;
        // A reliable link knows a restart by its number, and a file with repair is known by it when it is sent again.
        options.stream_id = self.flags.seed.filter(|_| !self.is_reliable).unwrap_or(options.stream_id);
        if let Some(content) = options.repair.map(|_| packets.fingerprint()).transpose()?.flatten() {
            let cut = [content.into(), packet_bytes as u64, self.flags.packets.unwrap_or(u64::MAX)];
            options.stream_id =
                crc32fast::hash(cut.map(u64::to_be_bytes).as_flattened()) ^ self.flags.seed.unwrap_or(0);
        }
        let demand = Demand { mcs: choice.mcs, packet_bytes, wanted: choice.channels };
        Ok(SentLink { options, demand, packets, reliable: None })
    }

    /// The prepared `links` on the open radio.
    pub fn transmitter(
        &self,
        setup: &Setup,
        mut links: Vec<SentLink>,
        radio: Box<dyn SampleSink>,
        stop: &Arc<AtomicBool>,
    ) -> Result<Transmitter> {
        let waveform = self.check_rate(setup, radio.sample_rate_hz())?;
        for SentLink { options, .. } in &mut links {
            options.waveform = setup.waveform_of(options.waveform.link(), waveform)?;
        }
        let interference = self.interference(waveform, setup, stop)?;
        let own = if links.is_empty() { 0.0 } else { FULL_SUBCARRIERS };
        let foreign = interference.as_ref().map_or(0.0, |added| {
            added.level.power() * (added.signal.channels_at(0.0).len() * CHANNEL_WIDTH) as f64
        });
        let back_off = Decibels::from_power(((own + foreign) / FULL_SUBCARRIERS).max(1.0));
        if back_off.0 > 0.0 {
            log::info!("all that is sent is backed off by {back_off}, to leave room for the interferer");
        }
        let radio = self.place.upconvert(radio, &waveform);
        Ok(Transmitter { radio, links, interference, level: Decibels(self.flags.level - back_off.0) })
    }

    /// The modem's waveform for a radio at `rate_hz`, if that holds the signal.
    fn check_rate(&self, setup: &Setup, rate_hz: f64) -> Result<Waveform> {
        let waveform = at_modem_rate(setup.waveform, rate_hz)?;
        let needed_hz = Coverage::of(&waveform).least_rate_hz + 2.0 * self.place.offset_hz.abs();
        ensure!(
            needed_hz <= rate_hz,
            usage(format!(
                "this --offset needs a --rate of {needed_hz} Hz or more, and the rate is {rate_hz} Hz"
            ))
        );
        Ok(waveform)
    }

    fn interference(
        &self,
        waveform: Waveform,
        setup: &Setup,
        stop: &Arc<AtomicBool>,
    ) -> Result<Option<Interference>> {
        let Some((signal, is_on)) = &self.interferer else { return Ok(None) };
        let band = Band::new(waveform.sample_rate_hz(), self.radio.frequency_hz, waveform.bandwidth_hz())?;
        Ok(Some(Interference {
            waveform,
            signal: signal.waveform(band)?,
            level: signal.level(),
            is_on: is_on.clone(),
            duration: setup.duration,
            stop: stop.clone(),
        }))
    }

    fn first_tunings(&self, setup: &Setup, has_allocator: bool) -> Result<Vec<Tuning>> {
        let (mut tunings, mut taken) = (Vec::new(), ChannelMask::EMPTY);
        for &SentChoice { link, channels, mcs, .. } in &self.links {
            if mcs == McsChoice::Auto && !has_allocator && !self.is_reliable {
                return Err(usage(
                    "--mcs auto needs the receiver's reports: give --serve or --allocator HOST:PORT, and join the receiver to it, or use `ncofdm node --reliable`",
                ));
            }
            let waveform = setup.waveform_of(link, setup.waveform)?;
            let wanted = match channels {
                None if !has_allocator => self.default_mask(link, waveform.window())?,
                channels => channels.unwrap_or_default(),
            };
            ensure!(
                (wanted & taken).is_empty(),
                usage(format!(
                    "two links would be on channels {}; give each its own, as --channels L1=LIST",
                    wanted & taken
                ))
            );
            let checked = if has_allocator && channels.is_none() { waveform.window() } else { wanted };
            Framer::check(&waveform, checked, mcs.initial()).map_err(|error| match error {
                FrameError::UnknownMcs(_) => usage(format!("{error} (--sync inband)")),
                _ => usage(format!("--channels: {error}")),
            })?;
            taken = taken | wanted;
            tunings.push(Tuning {
                channels: if has_allocator { ChannelMask::EMPTY } else { wanted },
                mcs: mcs.initial(),
            });
        }
        Ok(tunings)
    }

    /// With no allocator: L1 and L2 have the paper's shares. In a window, or beside further links, the node's
    /// links share evenly. A further link that is alone on its node leaves room for seven others.
    fn default_mask(&self, link: Link, window: ChannelMask) -> Result<ChannelMask> {
        let mut present: Vec<Link> = self.links.iter().map(|choice| choice.link).collect();
        present.sort();
        if window != ChannelMask::FULL || present.iter().any(|link| !Link::ALL.contains(link)) {
            let among =
                if present.len() == 1 && window == ChannelMask::FULL { Link::EVERY } else { &present };
            // An edge channel may lie beside another link's sync band.
            let open = if window == ChannelMask::FULL {
                window - Link::L1.sync_band().neighbours() - Link::L2.sync_band().neighbours()
            } else {
                window
            };
            let share = open
                .split_evenly(among.len())
                .nth(among.partition_point(|&other| other < link))
                .unwrap_or_default();
            ensure!(!share.is_empty(), usage(format!("channels {open} cannot serve {} links", among.len())));
            return Ok(share);
        }
        let testbed = Experiment::testbed()?;
        let share = testbed.line_of_sight_share(link, &self.flags.rules.applied_to(testbed.allocator))?;
        ensure!(!share.is_empty(), usage(format!("this --span and --guard leave {link} no channel")));
        Ok(share)
    }
}
