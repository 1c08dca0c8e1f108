//! `ncofdm control`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::results;
use crate::cli::serving::{AllocatorArguments, DashboardArgument, TokenArgument, serve_allocator};
use crate::cli::status::StatusLine;
use crate::cli::{console, process};
use crate::control::http::{DEFAULT_ADDRESS, parse_address};
use crate::control::state::{Presence, State};
use crate::experiment::Recorder;
use crate::experiment::phase_routes::phase_routes;
use crate::experiment::record::{Source, Summary};
use crate::flowgraph::Shared;

const EXAMPLES: &str = "\
Examples:
  ncofdm control --span 14 --dashboard 8080
  ncofdm control --listen 0.0.0.0:7470 --token-file token --out results
  curl 127.0.0.1:7470/v1/state
  curl -X PUT -d '{\"channels\": \"5-10\"}' 127.0.0.1:7470/v1/links/L1/pin";

/// The time between looks at the allocator's state.
const INTERVAL: Duration = Duration::from_millis(50);

/// Run the allocator alone, for transmitters and receivers to join
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Where to listen; off loopback this needs a token
    #[arg(long, alias = "bind", value_name = "ADDR:PORT", default_value = DEFAULT_ADDRESS, value_parser = parse_address)]
    listen: SocketAddr,
    #[command(flatten)]
    dashboard: DashboardArgument,
    #[command(flatten)]
    token: TokenArgument,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "SECONDS", value_parser = process::parse_duration, allow_negative_numbers = true)]
    duration: Option<Duration>,
    /// Keep a run record and its report.html in this folder; PUT /v1/phase marks its phases
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The name of that run
    #[arg(long, default_value = "control", requires = "out")]
    name: String,
    /// Replace an earlier run in that folder
    #[arg(long, requires = "out")]
    force: bool,
    /// At the end, print the run's results, or else the last state, as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    allocator: AllocatorArguments,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        let (hub, stop, started) = (self.allocator.hub()?, process::interrupt_flag()?, Instant::now());
        let recorder = Shared::<Option<Recorder>>::default();
        // The record is made only once the address is ours, and is there before the first request is served.
        let mut slot = recorder.lock();
        let (token, phases) = (self.token.find(None)?, phase_routes(&hub, &recorder));
        let servers = serve_allocator(&hub, &self.name, self.listen, self.dashboard.address, token, phases)?;
        let summary = Summary::new(&self.name, Source::Nodes, None, hub.state().rules);
        *slot = self
            .out
            .as_ref()
            .map(|folder| Recorder::create(folder, self.force, summary, None))
            .transpose()?;
        drop(slot);

        let mut line = StatusLine::new();
        while !stop.load(Ordering::Relaxed)
            && self.duration.is_none_or(|duration| started.elapsed() < duration)
        {
            std::thread::sleep(INTERVAL);
            let (mut recorder, state) = (recorder.lock(), hub.state());
            recorder.as_mut().map_or(Ok(()), |recorder| recorder.observe(&state))?;
            drop(recorder);
            line.show(&describe(&state));
        }
        drop((line, servers));

        match recorder.lock().take() {
            Some(mut recorder) => {
                recorder.finish(&hub.state(), true).and_then(|()| results::show(&recorder, self.json))
            }
            None if self.json => console::print_json(&hub.state()),
            None => console::print(&describe(&hub.state())),
        }
    }
}

fn describe(state: &State) -> String {
    let links = state.links.iter().map(|(link, state)| match state.transmitter {
        Presence::Absent => format!("{link} absent, {} packets", state.counters.packets_ok),
        Presence::Active => format!("{link} on {}, {} packets", state.channels, state.counters.packets_ok),
        Presence::CutOff => format!("{link} cut off, keeping {}", state.reserved),
    });
    links.collect::<Vec<_>>().join("; ")
}
