//! From the flags of a node or of `ncofdm inspect` to where the signal lies in a radio's samples.

use anyhow::Result;

use crate::cli::radios::{RadioArguments, hertz};
use crate::io::error::usage;
use crate::phy::{SyncMode, Waveform};
use crate::radio::convert::{Downconversion, at_modem_rate};
use crate::radio::diagnosis::Reading;
use crate::radio::file::SampleFormat;
use crate::radio::{Coverage, NodeFile, RadioSettings, SampleSource};
use crate::spectrum::{ChannelMask, DEFAULT_BANDWIDTH_HZ, Link};

/// Where the signal lies in the samples.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct PlacementArguments {
    /// How far above the samples' centre the signal lies [default: 0, or as --frequency implies for a recording]
    #[arg(long, value_name = "HZ", value_parser = hertz, allow_hyphen_values = true)]
    offset: Option<f64>,
    /// The spectrum is mirrored, as it is when I and Q are swapped
    #[arg(long)]
    invert: bool,
}

impl PlacementArguments {
    /// Where a transmitter puts the signal.
    pub fn of_transmitter(&self) -> Downconversion {
        Downconversion { invert: self.invert, offset_hz: self.offset.unwrap_or(0.0) }
    }

    /// How `source` is to be read, given the flags `--format` and `--frequency`.
    pub fn reading(
        &self,
        source: &dyn SampleSource,
        waveform: Waveform,
        format: Option<SampleFormat>,
        frequency_hz: Option<f64>,
    ) -> Result<Reading> {
        let rate_hz = source.sample_rate_hz();
        at_modem_rate(waveform, rate_hz)?;
        let frequency_hz = frequency_hz.map(|hz| hz + Coverage::of(&waveform).centre_hz);
        let reach_hz = rate_hz / 2.0;
        let offset_hz = match (self.offset, frequency_hz.zip(source.centre_hz())) {
            (Some(offset_hz), _) if offset_hz.abs() > reach_hz => {
                return Err(usage(format!(
                    "--offset lies outside the recording, which reaches {reach_hz} Hz to each side"
                )));
            }
            (Some(offset_hz), _) => offset_hz,
            (None, Some((frequency_hz, centre_hz))) if (frequency_hz - centre_hz).abs() > reach_hz => {
                log::warn!(
                    "--frequency {frequency_hz} lies outside the recording, which says that it is centred on \
                     {centre_hz} Hz; it is read at its centre, unless --offset says otherwise"
                );
                0.0
            }
            (None, known) => known.map_or(0.0, |(frequency_hz, centre_hz)| frequency_hz - centre_hz),
        };
        if self.offset.is_none() && offset_hz != 0.0 {
            log::info!("--frequency lies {offset_hz} Hz from the recording's centre; that is the offset");
        }
        Ok(Reading {
            format,
            rate_hz,
            downconversion: Downconversion { invert: self.invert, offset_hz },
            waveform,
        })
    }
}

/// A radio that covers the whole band, or is tuned to a `window` of it, and L1's waveform at the bandwidth.
pub fn resolve_radio(
    radio: &RadioArguments,
    window: Option<ChannelMask>,
) -> Result<(RadioSettings, NodeFile, Waveform)> {
    let bandwidth_hz = radio.bandwidth.or(radio.node_file()?.bandwidth_hz).unwrap_or(DEFAULT_BANDWIDTH_HZ);
    let mut waveform = Waveform::new(Link::L1).with_rates(bandwidth_hz, bandwidth_hz)?;
    if let Some(window) = window {
        waveform = waveform
            .with_sync(SyncMode::InBand)?
            .with_window(window)
            .map_err(|error| usage(format!("--window: {error}")))?;
        radio.rate.map_or(Ok(waveform), |rate_hz| at_modem_rate(waveform, rate_hz))?;
    }
    let coverage = Coverage::of(&waveform);
    let (mut settings, node) =
        RadioArguments { bandwidth: Some(coverage.width_hz), ..radio.clone() }.resolve()?;
    settings.frequency_hz += coverage.centre_hz;
    if !settings.is_real_time() {
        // It has no filters to suit, and takes this as its rate unless it is given one.
        settings.bandwidth_hz = coverage.usual_rate_hz;
    }
    Ok((settings, node, waveform))
}
