//! `ncofdm node`.

use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use signal_hook::consts::{SIGUSR1, SIGUSR2};
use signal_hook::iterator::Signals;

use super::hearing::{HeardChoice, Hearing, ReceiveArguments};
use super::per_link::{PerLink, values_for};
use super::reading::PlacementArguments;
use super::reliability::Reliability;
use super::run::Request;
use super::sending::{Input, SendArguments, Sending, SentChoice};
use super::setup::{NodeArguments, Setup};
use crate::cli::radios::{GainChoice, RadioArguments, SignalArguments, hertz_in, number_in};
use crate::cli::serving::DashboardArgument;
use crate::control::messages::McsChoice;
use crate::flowgraph::isolate_runtime;
use crate::io::error::{UsageError, usage};
use crate::radio::{RadioSettings, limits};
use crate::spectrum::{ChannelMask, Decibels, Link};
use crate::traffic::Endpoint;

const EXAMPLES: &str = "\
--input, --output, --channels and --mcs hold for every link, or as L1=VALUE for one. Repeat them for more.

Examples:
  ncofdm node --radio usrp:addr=127.0.0.2 --send L1 --receive L2 --input a.jpg --output b.jpg --once --reliable
  ncofdm node --radio usrp:addr=127.0.0.3 --send L2 --receive L1 --input tun:nc0 --output tun:nc0
  ncofdm node --radio file:both.cf32 --rate 2M --send L1,L2 --input L1=a.jpg --input L2=b.jpg";

/// Send any links and receive any others, on one radio
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The links to send, such as L1,L2
    #[arg(long, value_name = "LINKS", value_delimiter = ',')]
    send: Vec<Link>,
    /// The links to receive
    #[arg(long, value_name = "LINKS", value_delimiter = ',')]
    receive: Vec<Link>,
    /// FILE, - for standard input, udp:ADDR:PORT, tun:NAME or none [default: a test pattern]
    #[arg(long)]
    input: Vec<PerLink<EndpointOrNone>>,
    /// Where the payloads go: FILE, - for standard output, udp:ADDR:PORT, tun:NAME or none
    #[arg(long)]
    output: Vec<PerLink<EndpointOrNone>>,
    /// Channels from 1 to 28, such as 5-10,15-20 [default: the allocator's choice]
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    channels: Vec<PerLink<ChannelMask>>,
    /// A scheme as for ncofdm-tx, or auto [default: qpsk-1/2]
    #[arg(long)]
    mcs: Vec<PerLink<McsChoice>>,
    /// Also send what `ncofdm interfere FLAGS` would; SIGUSR1 switches it on and SIGUSR2 off
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true)]
    interferer: Option<SignalArguments>,
    /// Start with the interferer off
    #[arg(long, requires = "interferer")]
    interferer_off: bool,
    #[command(flatten)]
    reliability: Reliability,
    #[command(flatten)]
    node: NodeArguments,
    #[command(flatten)]
    hearing: ReceiveArguments,
    #[command(flatten)]
    placement: PlacementArguments,
    #[command(flatten)]
    dashboard: DashboardArgument,
    #[command(flatten)]
    sending: SendArguments,
    #[command(flatten)]
    radio: RadioArguments,
    #[command(flatten)]
    directions: DirectionArguments,
}

/// What may differ between a radio's two directions.
#[derive(clap::Args)]
#[command(next_help_heading = "Radio", about = None, long_about = None)]
struct DirectionArguments {
    /// In place of --frequency, for sending
    #[arg(long, value_name = "HZ", value_parser = hertz_in(limits::FREQUENCY_HZ), allow_negative_numbers = true)]
    tx_frequency: Option<f64>,
    /// In place of --frequency, for receiving
    #[arg(long, value_name = "HZ", value_parser = hertz_in(limits::FREQUENCY_HZ), allow_negative_numbers = true)]
    rx_frequency: Option<f64>,
    /// In place of --gain, for sending
    #[arg(long, value_name = "DB", value_parser = number_in(limits::GAIN_DB), allow_negative_numbers = true)]
    tx_gain: Option<f64>,
    /// In place of --gain, for receiving
    #[arg(long, value_name = "DB|auto", allow_negative_numbers = true)]
    rx_gain: Option<GainChoice>,
    /// In place of --antenna, for sending
    #[arg(long, value_name = "NAME")]
    tx_antenna: Option<String>,
    /// In place of --antenna, for receiving
    #[arg(long, value_name = "NAME")]
    rx_antenna: Option<String>,
}

#[derive(Clone)]
struct EndpointOrNone(Option<Endpoint>);

impl FromStr for EndpointOrNone {
    type Err = UsageError;

    fn from_str(text: &str) -> Result<Self, UsageError> {
        (text != "none").then(|| text.parse()).transpose().map(Self)
    }
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        isolate_runtime();
        for (flag, links) in [("--send", &self.send), ("--receive", &self.receive)] {
            let repeated = links.iter().enumerate().find(|(index, link)| links[..*index].contains(link));
            repeated.map_or(Ok(()), |(_, link)| Err(usage(format!("{flag} names {link} twice"))))?;
        }
        let sends = !self.send.is_empty() || self.interferer.is_some();
        ensure!(
            sends || !self.receive.is_empty(),
            usage("a node needs links: give --send, --receive or both, such as --send L1")
        );
        self.reliability.check(&self.send, &self.receive)?;
        let setup = self.node.resolve(&self.radio)?;
        let (sending, hearing) = (self.sending(&setup)?, self.hearing(&setup)?);
        let needs_sending = self.sending.serve.is_some() || self.sending.rules.is_given();
        ensure!(
            sends || !needs_sending,
            usage("the allocator runs in a node that sends, or alone as `ncofdm control`")
        );
        let (sending, hearing) = (sends.then_some(sending), (!self.receive.is_empty()).then_some(hearing));
        let reliability = self.reliability.reliable.then_some(&self.reliability);
        Request {
            setup: &setup,
            sending,
            hearing,
            reliability,
            dashboard: self.dashboard.address,
            is_one_link: false,
        }
        .run()
    }

    fn sending(&self, setup: &Setup) -> Result<Sending<'_>> {
        let (channels, mcs) = (
            values_for(&self.send, "--channels", &self.channels)?,
            values_for(&self.send, "--mcs", &self.mcs)?,
        );
        let inputs = endpoints_for(&self.send, "--input", &self.input)?;
        let choice = |(index, &link): (usize, &Link)| SentChoice {
            link,
            channels: channels[index],
            mcs: mcs[index].unwrap_or_default(),
            input: inputs[index]
                .clone()
                .map_or(Input::Pattern, |input| input.0.map_or(Input::None, Input::From)),
        };
        let DirectionArguments { tx_frequency, tx_gain, tx_antenna, .. } = &self.directions;
        let radio = RadioSettings {
            frequency_hz: setup.tuning_hz(*tx_frequency),
            gain: tx_gain.map(Decibels).or(setup.radio.gain),
            has_agc: setup.radio.has_agc && self.receive.is_empty(),
            antenna: tx_antenna.clone().or(setup.radio.antenna.clone()),
            ..setup.radio.clone()
        };
        let interferer =
            self.interferer.clone().map(|signal| anyhow::Ok((signal, switch(!self.interferer_off)?)));
        Ok(Sending {
            radio,
            place: self.placement.of_transmitter(),
            flags: &self.sending,
            links: self.send.iter().enumerate().map(choice).collect(),
            interferer: interferer.transpose()?,
            aggregates: true,
            is_reliable: self.reliability.reliable,
        })
    }

    fn hearing(&self, setup: &Setup) -> Result<Hearing<'_>> {
        let outputs = endpoints_for(&self.receive, "--output", &self.output)?;
        let choice = |(&link, output): (&Link, Option<EndpointOrNone>)| HeardChoice {
            link,
            output: output.and_then(|output| output.0),
        };
        let DirectionArguments { rx_frequency, rx_gain, rx_antenna, .. } = &self.directions;
        let radio = RadioSettings {
            frequency_hz: setup.tuning_hz(*rx_frequency),
            gain: rx_gain.and_then(GainChoice::fixed).or(setup.radio.gain),
            has_agc: rx_gain.map_or(setup.radio.has_agc, |gain| gain == GainChoice::Auto),
            antenna: rx_antenna.clone().or(setup.radio.antenna.clone()),
            ..setup.radio.clone()
        };
        Ok(Hearing {
            radio,
            frequency_hz: rx_frequency.or(self.radio.frequency),
            placement: &self.placement,
            flags: &self.hearing,
            links: self.receive.iter().zip(outputs).map(choice).collect(),
        })
    }
}

/// As [`values_for`], but `none` is also true of a direction that has no links.
fn endpoints_for(
    links: &[Link],
    flag: &str,
    given: &[PerLink<EndpointOrNone>],
) -> Result<Vec<Option<EndpointOrNone>>> {
    if links.is_empty() && given.iter().all(|endpoint| endpoint.value.0.is_none()) {
        return Ok(Vec::new());
    }
    values_for(links, flag, given)
}

/// A flag that SIGUSR1 raises and SIGUSR2 lowers.
fn switch(is_on: bool) -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(is_on));
    let (mut signals, switched) =
        (Signals::new([SIGUSR1, SIGUSR2]).context("cannot handle signals")?, flag.clone());
    std::thread::spawn(move || {
        for signal in &mut signals {
            switched.store(signal == SIGUSR1, Ordering::Relaxed);
            log::info!("the interferer is {}", if signal == SIGUSR1 { "on" } else { "off" });
        }
    });
    Ok(flag)
}
