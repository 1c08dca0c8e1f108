//! What a node is asked to receive: from its flags to its receiver, and from what that found to a verdict.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Result, bail, ensure};

use super::reading::PlacementArguments;
use super::rx_summary::Summary;
use super::setup::{STDOUT, Setup, endpoint_file};
use crate::flowgraph::Shared;
use crate::flowgraph::rx::{HeardLink, RadioStatus, Receiver, RxLink, RxOptions};
use crate::io::error::usage;
use crate::radio::convert::at_modem_rate;
use crate::radio::diagnosis::{Cause, Evidence, ExcerptRecorder, Findings, Reading};
use crate::radio::{Coverage, RadioSettings, SampleSource};
use crate::spectrum::Link;
use crate::traffic::{Capture, Endpoint};

/// The flags that hold for every link that is received.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct ReceiveArguments {
    /// Fail if any packet is missing
    #[arg(long)]
    pub strict: bool,
    /// Stop when the transmitter ends its stream, and do not wait for another
    #[arg(long)]
    pub once: bool,
    /// Write every frame to a pcapng capture, for Wireshark; - is standard output
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

pub struct HeardChoice {
    pub link: Link,
    pub output: Option<Endpoint>,
}

impl HeardChoice {
    /// The file, if any, in which its packets are run together.
    fn file(&self) -> Option<PathBuf> {
        endpoint_file(self.output.as_ref()?, STDOUT)
    }
}

pub struct Hearing<'a> {
    pub radio: RadioSettings,
    /// The carrier, if the user gave one.
    pub frequency_hz: Option<f64>,
    pub placement: &'a PlacementArguments,
    pub flags: &'a ReceiveArguments,
    pub links: Vec<HeardChoice>,
}

impl Hearing<'_> {
    pub fn output_files(&self) -> Result<Vec<PathBuf>> {
        let capture =
            self.flags.pcap.clone().map(|path| if path.as_os_str() == "-" { STDOUT.into() } else { path });
        let files: Vec<PathBuf> = self.links.iter().filter_map(HeardChoice::file).chain(capture).collect();
        let name = |path: &PathBuf| std::path::absolute(path).ok();
        let is_shared = |(index, path): (usize, &PathBuf)| {
            let is_same = |other: &PathBuf| {
                name(other) == name(path) || same_file::is_same_file(other, path).unwrap_or(false)
            };
            path.as_os_str() != "/dev/null" && files[..index].iter().any(is_same)
        };
        ensure!(
            !files.iter().enumerate().any(is_shared),
            usage(
                "two links, or --pcap and a link, would be mixed up in one --output; give each its own, as --output L1=FILE"
            )
        );
        Ok(files)
    }

    /// The receiver on the open radio, and how that is read.
    pub fn receiver(
        &self,
        setup: &Setup,
        radio: Box<dyn SampleSource>,
        senses: bool,
        stop: &Arc<AtomicBool>,
    ) -> Result<(Receiver, Reading)> {
        let given = self.placement.reading(&*radio, setup.waveform, self.radio.format, self.frequency_hz)?;
        let waveform = at_modem_rate(setup.waveform, given.rate_hz)?;
        let link = |HeardChoice { link, output }: &HeardChoice| {
            let waveform = setup.waveform_of(*link, waveform)?;
            Ok(HeardLink {
                waveform,
                output: output.as_ref().map(Endpoint::open_sink).transpose()?,
                diagnoses: Some(Reading { waveform, ..given }),
                reliable: None,
            })
        };
        let options = RxOptions {
            downconversion: given.downconversion,
            has_agc: self.radio.has_agc,
            duration: setup.duration,
            once: self.flags.once,
            senses,
            capture: self.flags.pcap.as_deref().map(Capture::create).transpose()?.map(Shared::new),
            stop: stop.clone(),
        };
        Ok((Receiver { radio, links: self.links.iter().map(link).collect::<Result<_>>()?, options }, given))
    }

    /// Asks the diagnosis what went wrong with `link`, if anything did. It is no news that the node's
    /// `own` links, sent or received, are there.
    pub fn diagnose(&self, link: &RxLink, radio: &RadioStatus, given: Reading, own: &[Link]) -> Findings {
        // A search takes a while, and the dashboard may want the status meanwhile.
        let mut live = link.status.lock();
        let (recorder, tally, foreign_version) =
            (live.excerpts.take(), live.tally.clone(), live.foreign_version);
        drop(live);
        let evidence = Evidence {
            given: Reading { waveform: link.waveform, ..given },
            is_rate_certain: self.radio.is_real_time(),
            excerpts: &recorder.map(ExcerptRecorder::finish).unwrap_or_default(),
            tally: &tally,
            clipped_share: radio.clipping.share(),
            foreign_version,
            known_links: own,
        };
        let mut findings = evidence.diagnose();
        let suggestion = findings.diagnosis.as_mut().filter(|diagnosis| diagnosis.cause == Cause::Settings);
        if let Some(diagnosis) = suggestion.filter(|_| self.radio.is_real_time()) {
            let carrier_hz = self.radio.frequency_hz - Coverage::of(&link.waveform).centre_hz;
            diagnosis.flags.extend(["--frequency".to_owned(), carrier_hz.to_string()]);
        }
        findings
    }

    /// Warns of what is wrong with a link, or fails. A link that `may_be_absent` need not have been heard.
    pub fn judge(
        &self,
        choice: &HeardChoice,
        summary: &Summary,
        may_be_absent: bool,
        is_reliable: bool,
        prefix: &str,
    ) -> Result<()> {
        let diagnosis = summary.diagnosis();
        if !summary.has_frames() {
            let absence = format!("no frame of {} was found: {}", choice.link, diagnosis.unwrap_or_default());
            ensure!(may_be_absent && !self.flags.once && !self.flags.strict, absence);
            log::warn!("{absence}");
            return Ok(());
        }
        let lacks_arq = summary.is_sent_reliably && !is_reliable;
        ensure!(
            !lacks_arq,
            "{} is sent with --reliable, so only `ncofdm node --reliable` can receive it",
            choice.link
        );
        let is_joined = choice.file().is_some();
        let warnings = [diagnosis, summary.other_link(), summary.joined_streams().filter(|_| is_joined)];
        warnings.into_iter().flatten().for_each(|warning| log::warn!("{prefix}{warning}"));
        match summary.losses(is_joined) {
            Some(losses) if self.flags.strict => bail!("{prefix}{losses}"),
            Some(losses) => log::warn!("{prefix}{losses}"),
            None => {}
        }
        Ok(())
    }
}
