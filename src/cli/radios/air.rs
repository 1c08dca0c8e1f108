//! `ncofdm air`: virtual N210s on loopback addresses.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use super::arguments::number_in;
use super::hertz::hertz_in;
use crate::cli::{console, process};
use crate::emulator::n210::{AirFile, Fault, Options, RadioReport, Report, Server};
use crate::experiment::BUILT_IN;
use crate::io::error::usage;
use crate::radio::limits;
use crate::spectrum::DEFAULT_BANDWIDTH_HZ;

/// The scenes that are built in, by name.
const SCENES: &[(&str, &str)] = &[
    ("default", include_str!("../../../flowgraphs/air.toml")),
    ("drift", include_str!("../../../flowgraphs/air-drift.toml")),
    ("pair", include_str!("../../../flowgraphs/air-pair.toml")),
];

/// Run virtual USRP N210s that any UHD program can open, joined by the emulated air.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  ncofdm air &\n  ncofdm-rx --radio usrp:addr=127.0.0.3 &\n  \
    ncofdm-tx --radio usrp:addr=127.0.0.2 --link L1 --duration 5\n\n  ncofdm air --fault L1-rx:outage@1+2")]
pub struct Arguments {
    /// A built-in scene or experiment, or a file with an [air] table
    #[arg(value_name = "NAME|FILE.toml", default_value = "default")]
    scene: String,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "SECONDS", value_parser = number_in(0.0..=1e7))]
    duration: Option<f64>,
    /// Inject overflow, loss, outage or gone, AT seconds after the radio first streams; may be repeated
    #[arg(long = "fault", value_name = "RADIO:KIND@AT[+SECONDS]")]
    faults: Vec<Fault>,
    /// How long the air waits for a late transmitter; 0 underflows at once, as hardware does
    #[arg(long, value_name = "SECONDS", default_value_t = 0.25, value_parser = number_in(0.0..=2.0))]
    patience: f64,
    /// Width of the 128 subcarriers that the scene's levels and channels refer to
    #[arg(long, value_name = "HZ", default_value_t = DEFAULT_BANDWIDTH_HZ, value_parser = hertz_in(limits::BANDWIDTH_HZ))]
    bandwidth: f64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        let mut file = load(&self.scene)?;
        for fault in self.faults {
            file.add_fault(fault).map_err(|message| usage(format!("--fault: {message}")))?;
        }
        let interrupted = process::interrupt_flag()?;
        let patience = Duration::from_secs_f64(self.patience);
        let mut server =
            Server::bind(&file, Options { bandwidth_hz: self.bandwidth, seed: self.seed, patience })?;
        let radios = server.report().radios;
        for RadioReport { name, address, serial, .. } in &radios {
            log::info!("{name}: usrp:type=usrp2,addr={address} (serial {serial})");
        }
        log::info!("ready: {} virtual N210s", radios.len());
        server.run(self.duration.map(Duration::from_secs_f64), &interrupted)?;
        let report = server.report();
        if self.json { console::print_json(&report) } else { console::print(&summary(&report)) }
    }
}

fn load(name: &str) -> Result<AirFile> {
    let built_in = || SCENES.iter().chain(&BUILT_IN);
    match built_in().find(|(known, _)| *known == name) {
        Some((_, text)) => AirFile::parse(text),
        None if name.contains(['.', '/']) || Path::new(name).is_file() => AirFile::read(Path::new(name)),
        None => {
            let names: Vec<&str> = built_in().map(|(known, _)| *known).collect();
            Err(usage(format!(
                "no scene is called {name:?}; give a TOML file or one of {}",
                names.join(", ")
            )))
        }
    }
}

fn summary(report: &Report) -> String {
    let row = |radio: &RadioReport| {
        let sent = radio.transmit;
        let counts = [
            sent.samples_sent,
            sent.bursts,
            sent.underflows,
            sent.late_packets,
            radio.samples_received,
            radio.overflows,
            radio.packets_dropped,
            radio.malformed_packets,
        ];
        [radio.name.clone(), radio.address.to_string()]
            .into_iter()
            .chain(counts.map(|count| count.to_string()))
            .collect()
    };
    let headings = [
        "radio",
        "address",
        "sent",
        "bursts",
        "underflows",
        "late",
        "received",
        "overflows",
        "dropped",
        "malformed",
    ];
    let table = console::table(&headings, &report.radios.iter().map(row).collect::<Vec<_>>());
    format!(
        "{table}\n{:.2} s of air time; {:.2} s slipped behind real time",
        report.air_seconds, report.slipped_seconds
    )
}
