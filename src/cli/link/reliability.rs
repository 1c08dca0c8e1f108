//! `--reliable`: pairs a node's links, and says when they are done and whether they succeeded.

use std::time::Duration;

use anyhow::{Result, bail, ensure};

use crate::cli::process::parse_duration;
use crate::flowgraph::rx::Receiver;
use crate::flowgraph::tx::Transmitter;
use crate::io::error::usage;
use crate::mac::arq::{Fault, Progress};
use crate::spectrum::Link;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Reliability {
    /// Repeat what is lost, and deliver in order. The peer needs it too. Each link of --send carries the
    /// acknowledgements for the one in the same place in --receive
    #[arg(long, conflicts_with = "repair")]
    pub reliable: bool,
    /// With --reliable, fail after this long without an answer that is needed
    #[arg(long, value_name = "SECONDS", default_value = "15", value_parser = parse_duration, requires = "reliable")]
    #[arg(allow_negative_numbers = true)]
    peer_timeout: Duration,
}

/// What one pair of links has done.
pub struct Pair {
    pub progress: Progress,
    /// Whether what it sends comes to an end.
    pub is_finite: bool,
    pub received_bytes: u64,
}

impl Reliability {
    pub fn check(&self, sent: &[Link], heard: &[Link]) -> Result<()> {
        ensure!(
            !self.reliable || (sent.len() == heard.len() && !sent.is_empty()),
            usage(
                "--reliable needs a link each way, such as --send L1 --receive L2 (with --input none to only receive)"
            )
        );
        Ok(())
    }

    /// With `once`, the node waits for its peer's streams.
    pub fn pair(&self, transmitter: &mut Transmitter, receiver: &mut Receiver, once: bool) {
        for (sent, heard) in transmitter.links.iter_mut().zip(&mut receiver.links) {
            heard.reliable = Some(sent.make_reliable(once, self.peer_timeout.as_secs_f64()));
        }
    }

    /// Fails unless all that had an end has arrived, in both directions.
    pub fn judge(&self, pair: &Pair, prefix: &str) -> Result<()> {
        let Progress { sent, unwritten, fault, absence, .. } = pair.progress;
        let is_unfinished = (pair.is_finite && !sent.is_whole) || unwritten.is_some();
        let cause = match (fault, absence) {
            (Some(fault), _) if fault.is_timeout() => {
                format!("{fault}; gave up after {} s (--peer-timeout)", self.peer_timeout.as_secs_f64())
            }
            (Some(fault), _) | (_, Some(fault @ Fault::Unreliable)) => fault.to_string(),
            (None, Some(fault)) if is_unfinished => format!("stopped, and {fault}"),
            (None, None) if is_unfinished => "stopped before the end".to_owned(),
            _ => return Ok(()),
        };
        let received = match unwritten {
            Some(_) => format!(
                ", and the output has only the first {} bytes of the peer's file",
                pair.received_bytes
            ),
            None => String::new(),
        };
        bail!("{prefix}{cause}: {} bytes were acknowledged{received}", sent.acknowledged_bytes.unwrap_or(0))
    }
}

/// Whether a node may end, by the rules that hold without ARQ. But it leaves no file half received, and no peer
/// without its last acknowledgement.
pub fn is_done(pairs: &[Pair], once: bool, has_duration: bool) -> bool {
    let is_quiet = |pair: &Pair| {
        let Progress { sent, unwritten, has_received, lingers, .. } = pair.progress;
        (sent.is_whole || !pair.is_finite) && unwritten.is_none() && (has_received || !once) && !lingers
    };
    let ends = once || (!has_duration && pairs.iter().any(|pair| pair.is_finite));
    pairs.iter().any(|pair| pair.progress.fault.is_some()) || (ends && pairs.iter().all(is_quiet))
}
