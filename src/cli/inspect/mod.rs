//! `ncofdm inspect`: the frames in a recording, what is wrong with it, and its spectrogram.
//!
//! Frames are printed as they are found and the spectrogram has a fixed size, so memory stays flat.

mod csi_file;
mod entry;
mod listing;
mod scan;

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use anyhow::{Result, ensure};

use self::csi_file::CsiFile;
use self::listing::{Listing, Totals};
use self::scan::Scan;
use super::link::reading::{PlacementArguments, resolve_radio};
use super::radios::{RadioArguments, hertz_in};
use super::{console, process};
use crate::io::document::{refuse_overwriting, write_atomically};
use crate::io::error::usage;
use crate::phy::Waveform;
use crate::radio::diagnosis::{Diagnosis, Reading};
use crate::radio::file::SampleFormat;
use crate::radio::{RadioSettings, RadioSpec, limits};
use crate::spectrum::ChannelMask;

const EXAMPLES: &str = "\
Examples:
  ncofdm inspect results/L1.sigmf-meta --spectrogram L1.png
  ncofdm inspect capture.cu8 --rate 2.4M --offset 250k --json
  ncofdm inspect capture.cf32 --csi csi.npy";

/// List the frames of every link in a recording, say what is wrong with it, and draw its spectrogram
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Any recording that ncofdm-rx reads; - is a pipe
    file: PathBuf,
    /// Sample rate [default: the file's own, or else the bandwidth]
    #[arg(long, value_name = "HZ", value_parser = hertz_in(limits::RATE_HZ), allow_negative_numbers = true)]
    rate: Option<f64>,
    /// Its samples: cf32, cs16, cs8, cu8, cs32 or cf64 [default: by its metadata or its name]
    #[arg(long)]
    format: Option<SampleFormat>,
    #[command(flatten)]
    placement: PlacementArguments,
    /// The signal's carrier frequency; where it differs from the recording's centre, that is the offset
    #[arg(long, value_name = "HZ", value_parser = hertz_in(limits::FREQUENCY_HZ), allow_negative_numbers = true)]
    frequency: Option<f64>,
    /// Width of the 128 subcarriers [default: 1e6]
    #[arg(long, value_name = "HZ", value_parser = hertz_in(limits::BANDWIDTH_HZ), allow_negative_numbers = true)]
    bandwidth: Option<f64>,
    /// The recording holds only this run of channels, as from ncofdm-tx --window
    #[arg(long, value_name = "RUN")]
    window: Option<ChannelMask>,
    /// Draw the spectrogram in this file, not in the terminal
    #[arg(long, value_name = "FILE.png")]
    spectrogram: Option<PathBuf>,
    /// Write each frame's channel estimate and noise there, for numpy.load
    #[arg(long, value_name = "FILE.npy")]
    csi: Option<PathBuf>,
    /// Print the frames as one JSON object
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        let (radio, waveform) = self.radio()?;
        self.check_outputs(&radio)?;
        let stop = process::interrupt_flag()?;
        let source = radio.open_source()?;
        let mut scan = Scan::new(self.placement.reading(&*source, waveform, self.format, self.frequency)?)?;

        let mut listing = Listing::new(self.json, self.csi.as_deref().map(CsiFile::create).transpose()?);
        let mut outcome = scan.run(source, &stop, &mut listing);
        let diagnosis = outcome.is_ok().then(|| scan.diagnose()).flatten();
        diagnosis.iter().for_each(|diagnosis| warn_of(diagnosis, listing.is_empty()));
        let found = diagnosis.as_ref().and_then(|diagnosis| diagnosis.reading);
        if let Some(found) = found.filter(|_| listing.is_empty() && can_be_read_again(&radio)) {
            log::info!("reading it again in that way");
            outcome = scan_again(radio, found, &stop, &mut listing).map(|second| scan = second);
        }
        let measurements = scan.measurements.lock();
        let spectrogram = &measurements.spectrogram;
        let totals = Totals {
            seconds: spectrogram.seconds(),
            sample_rate_hz: scan.reading.rate_hz,
            clipped_share: measurements.clipping.share(),
            diagnosis: diagnosis.as_ref(),
        };
        // Even after a failure, what was printed must end as one JSON object.
        outcome.and(listing.close(&totals))?;
        match &self.spectrogram {
            Some(path) => {
                ensure!(!spectrogram.is_empty(), "{} is too short for a spectrogram", self.file.display());
                write_atomically(path, &spectrogram.to_png()?)
            }
            None if self.json || spectrogram.is_empty() => Ok(()),
            None => console::print(&format!("\n{}", spectrogram.to_text())),
        }
    }

    fn radio(&self) -> Result<(RadioSettings, Waveform)> {
        let Self { rate, format, bandwidth, .. } = *self;
        let radio = Some(RadioSpec::File(self.file.clone()));
        let radio = RadioArguments { radio, rate, format, bandwidth, ..RadioArguments::default() };
        resolve_radio(&radio, self.window).map(|(radio, _, waveform)| (radio, waveform))
    }

    /// Refuses files that could not be written, before a long recording is read for them.
    fn check_outputs(&self, radio: &RadioSettings) -> Result<()> {
        let inputs = Some(radio.files()).filter(|files| !files.is_empty());
        let pictures =
            self.spectrogram.iter().flat_map(|path| [path.clone(), path.with_added_extension("part")]);
        let outputs: Vec<PathBuf> = pictures.chain(self.csi.clone()).collect();
        refuse_overwriting(&inputs.unwrap_or_else(|| vec!["/dev/stdin".into()]), &outputs)?;
        if let Some(path) =
            self.csi.as_ref().filter(|path| path.extension().is_none_or(|extension| extension != "npy"))
        {
            return Err(usage(format!("--csi {}: the name must end in .npy", path.display())));
        }
        let Some(path) = &self.spectrogram else { return Ok(()) };
        if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
            return Err(usage(format!("--spectrogram {}: the name must end in .png", path.display())));
        }
        ensure!(path.with_file_name(".").is_dir(), "cannot write {}: no such folder", path.display());
        Ok(())
    }
}

fn warn_of(diagnosis: &Diagnosis, has_no_frames: bool) {
    let opening = if has_no_frames { "no frame was found: " } else { "" };
    match diagnosis.flags.join(" ") {
        flags if flags.is_empty() => log::warn!("{opening}{}", diagnosis.message),
        flags => log::warn!("{opening}{} (ncofdm-rx decodes it with {flags})", diagnosis.message),
    }
}

/// Whether the recording is stored, and not a pipe that has been used up.
fn can_be_read_again(radio: &RadioSettings) -> bool {
    let files = radio.files();
    let is_stored = |path: &PathBuf| path != Path::new("/dev/stdin") && (path.is_file() || !path.exists());
    !files.is_empty() && files.iter().all(is_stored)
}

fn scan_again(
    radio: RadioSettings,
    reading: Reading,
    stop: &AtomicBool,
    listing: &mut Listing,
) -> Result<Scan> {
    let source =
        RadioSettings { rate_hz: Some(reading.rate_hz), format: reading.format, ..radio }.open_source()?;
    let mut scan = Scan::new(reading)?;
    scan.run(source, stop, listing).map(|()| scan)
}
