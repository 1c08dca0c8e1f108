//! `ncofdm ber`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::cli::console;
use crate::cli::radios::hertz_in;
use crate::cli::status::StatusLine;
use crate::control::thresholds::Thresholds;
use crate::emulator::air::{DelayProfile, Fading};
use crate::experiment::ber::{Point, Sweep, crossing, threshold};
use crate::io::document::write_atomically;
use crate::io::error::usage;
use crate::phy::{MAX_PAYLOAD, Mcs, Shaping, SyncMode, Waveform};
use crate::report::waterfall::waterfall_chart;
use crate::spectrum::{ChannelMask, DEFAULT_BANDWIDTH_HZ, Decibels, Link};
use crate::traffic::DEFAULT_PACKET_SIZE;

const DEFAULT_DOPPLER_HZ: f64 = 70.0;

const EXAMPLES: &str = "\
Examples:
  ncofdm ber --mcs qpsk-1/2 --channels 5-10,15-20
  ncofdm ber --mcs 16qam-1/2 --snr 6,7,8 --packets 1000 --json
  ncofdm ber --mcs qpsk-1/2 --profile EVA --doppler 70
  ncofdm ber --out sweep && ncofdm control --thresholds sweep/mcs-thresholds.toml";

/// Measure each MCS's packet error rate in white noise or in fading, beside an ideal receiver's
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The schemes to measure, with commas between [default: all]
    #[arg(long, value_delimiter = ',')]
    mcs: Vec<Mcs>,
    /// The SNRs to measure at [default: each scheme's whole waterfall, in steps of 0.2 dB, or 1 dB in fading]
    #[arg(long, value_name = "DB", value_delimiter = ',', allow_hyphen_values = true, value_parser = parse_snr)]
    snr: Vec<Decibels>,
    /// The mask
    #[arg(long, value_name = "LIST", default_value = "1-28")]
    channels: ChannelMask,
    /// Rayleigh fading by a 3GPP profile: EPA, EVA or ETU
    #[arg(long, value_name = "NAME")]
    profile: Option<DelayProfile>,
    /// The fading's greatest Doppler shift [default: 70]. Without --profile, the fading is flat
    #[arg(long, value_name = "HZ", value_parser = hertz_in(0.0..=1000.0))]
    doppler: Option<f64>,
    /// standard or deep
    #[arg(long, default_value_t)]
    shaping: Shaping,
    /// edge (air format 1) or inband (2)
    #[arg(long, value_name = "edge|inband", default_value_t)]
    sync: SyncMode,
    /// Packets at each point
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    packets: u32,
    /// The length of each, in bytes
    #[arg(long, value_name = "BYTES", default_value_t = DEFAULT_PACKET_SIZE as u16)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_PAYLOAD as i64))]
    packet_size: u16,
    /// Seeds the payloads, the delays, the frequency offsets and the noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Write error-rates.csv, error-rates.svg and, for all schemes in white noise, mcs-thresholds.toml here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the results as one JSON object
    #[arg(long)]
    json: bool,
}

fn parse_snr(text: &str) -> Result<Decibels, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|snr: &f64| snr.abs() <= 100.0)
        .map(Decibels)
        .ok_or_else(|| "give a number from -100 to 100".to_owned())
}

#[derive(Serialize)]
struct Curve {
    mcs: Mcs,
    air_rate_bps: f64,
    /// The SNR at which 90% of packets arrive.
    sensitivity_db: Option<Decibels>,
    ideal_sensitivity_db: Option<Decibels>,
    points: Vec<Point>,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        if let Some(folder) = &self.out {
            std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        }
        // Rays between samples can be interpolated only in a signal that leaves the band's edges free.
        let oversampling = if self.profile.is_some() { 2.0 } else { 1.0 };
        let waveform = Waveform::new(Link::L1)
            .with_sync(self.sync)?
            .with_shaping(self.shaping)
            .with_rates(DEFAULT_BANDWIDTH_HZ, oversampling * DEFAULT_BANDWIDTH_HZ)?;
        if let Some(mcs) = self.mcs.iter().find(|mcs| !self.sync.schemes().contains(mcs)) {
            return Err(usage(format!("{mcs} needs --sync inband")));
        }
        let sweep = Sweep {
            waveform,
            channels: self.channels,
            fading: self.fading(),
            packet_bytes: self.packet_size.into(),
            packets: self.packets as usize,
            seed: self.seed,
        };
        let mut line = StatusLine::new();
        let curve = |&mcs: &Mcs| {
            line.show(&format!("measuring {mcs}"));
            let points = if self.snr.is_empty() {
                sweep.waterfall(mcs)?
            } else {
                self.snr.iter().map(|&snr| sweep.point(mcs, snr)).collect::<Result<_>>()?
            };
            Ok(Curve {
                mcs,
                air_rate_bps: waveform.air_rate_bps(self.channels, mcs, sweep.packet_bytes),
                sensitivity_db: crossing(&points, 0.9, |point| point.packets_ok),
                ideal_sensitivity_db: crossing(&points, 0.9, |point| point.ideal_ok),
                points,
            })
        };
        let curves = if self.mcs.is_empty() { self.sync.schemes() } else { &self.mcs }
            .iter()
            .map(curve)
            .collect::<Result<Vec<_>>>()?;
        drop(line);
        self.out.as_ref().map_or(Ok(()), |folder| self.save(folder, &curves))?;
        if self.json {
            return console::print_json(&serde_json::json!({ "fading": self.fading(), "curves": curves }));
        }
        console::print(&if self.snr.is_empty() { sensitivity_table(&curves) } else { point_table(&curves) })
    }

    fn fading(&self) -> Option<Fading> {
        let doppler_hz = self.doppler.or(self.profile.map(|_| DEFAULT_DOPPLER_HZ))?;
        Some(Fading { profile: self.profile, k_factor_db: None, doppler_hz })
    }

    fn save(&self, folder: &Path, curves: &[Curve]) -> Result<()> {
        let mut table = csv::Writer::from_writer(Vec::new());
        curves.iter().flat_map(|curve| &curve.points).try_for_each(|point| table.serialize(point))?;
        write_atomically(&folder.join("error-rates.csv"), &table.into_inner()?)?;
        let chart = waterfall_chart(self.channels, curves.iter().map(|curve| (curve.mcs, &curve.points[..])));
        write_atomically(&folder.join("error-rates.svg"), chart.as_bytes())?;
        // Automatic MCS starts from the thresholds in white noise, and allows for fading itself.
        if self.fading().is_some() {
            return Ok(());
        }
        match Thresholds::new(curves.iter().filter_map(|curve| threshold(&curve.points)).collect()) {
            Ok(thresholds) => {
                let Self { channels, packets, packet_size, seed, .. } = self;
                let origin = format!(
                    "# The SINR per subcarrier at which half, and 90%, of each scheme's packets arrive in white noise.\n\
                     # From ncofdm ber --channels {channels} --packets {packets} --packet-size {packet_size} --seed {seed}; simulated, with no radio.\n"
                );
                write_atomically(
                    &folder.join("mcs-thresholds.toml"),
                    (origin + &toml::to_string(&thresholds)?).as_bytes(),
                )
            }
            Err(error) => {
                log::info!("no mcs-thresholds.toml was written: {error}");
                Ok(())
            }
        }
    }
}

fn sensitivity_table(curves: &[Curve]) -> String {
    let level = |level: Option<Decibels>| level.map_or("-".to_owned(), |level| format!("{level:.2}"));
    let row = |curve: &Curve| {
        let gap = curve
            .sensitivity_db
            .zip(curve.ideal_sensitivity_db)
            .map(|(real, ideal)| Decibels(real.0 - ideal.0));
        let false_decodes: usize = curve.points.iter().map(|point| point.false_decodes).sum();
        let rate = console::bit_rate(curve.air_rate_bps);
        vec![
            curve.mcs.to_string(),
            rate,
            level(curve.sensitivity_db),
            level(curve.ideal_sensitivity_db),
            level(gap),
            false_decodes.to_string(),
        ]
    };
    console::table(
        &["MCS", "air rate", "SNR for 90%", "ideal", "gap", "false decodes"],
        &curves.iter().map(row).collect::<Vec<_>>(),
    )
}

fn point_table(curves: &[Curve]) -> String {
    let row = |point: &Point| {
        let counts = [point.packets, point.packets_ok, point.ideal_ok, point.false_decodes]
            .map(|count| count.to_string());
        [point.mcs.to_string(), point.snr_db.to_string()].into_iter().chain(counts).collect()
    };
    let rows: Vec<_> = curves.iter().flat_map(|curve| &curve.points).map(row).collect();
    console::table(&["MCS", "SNR", "sent", "arrived", "ideal", "false decodes"], &rows)
}
