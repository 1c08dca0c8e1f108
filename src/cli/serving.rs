//! The flags of an allocator, its server and the dashboard, which several commands share.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use axum::Router;

use crate::allocator::Guard;
use crate::control::http::{Server, Token, parse_address, routes};
use crate::control::policy::{RateModel, Rules};
use crate::control::state::RuleChange;
use crate::control::thresholds::Thresholds;
use crate::control::{Coordinator, Hub};
use crate::report::dashboard::{allocator_page, allocator_routes};
use crate::spectrum::CHANNELS;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct TokenArgument {
    /// The file with the token that a server off loopback needs [default: $NCOFDM_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl TokenArgument {
    /// The token in the flag's file, else in the environment, else in `fallback`.
    pub fn find(&self, fallback: Option<&Path>) -> Result<Option<Token>> {
        match Token::find(self.token_file.as_deref())? {
            None if fallback.is_some() => Token::find(fallback),
            token => Ok(token),
        }
    }
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct DashboardArgument {
    /// Serve a live dashboard there; a port alone means loopback, and elsewhere it needs a token
    #[arg(long = "dashboard", id = "dashboard", value_name = "ADDR:PORT", value_parser = parse_address)]
    pub address: Option<SocketAddr>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Allocator", about = None, long_about = None)]
pub struct AllocatorArguments {
    /// The most channels from a link's lowest to its highest [default: an experiment's own, else no limit]
    #[arg(long, value_name = "B", value_parser = clap::value_parser!(u8).range(1..=CHANNELS as i64))]
    span: Option<u8>,
    /// How links are kept off adjacent channels: joint, greedy, paper or none [default: an experiment's own, else joint]
    #[arg(long, value_name = "MODE")]
    guard: Option<Guard>,
    /// What a channel is worth: shannon, its capacity, or mcs, what the link's MCS carries on it
    /// [default: an experiment's own, else mcs]
    #[arg(long, value_name = "MODEL")]
    rates: Option<RateModel>,
    /// MCS thresholds from ncofdm ber [default: the built-in ones]
    #[arg(long, value_name = "FILE")]
    thresholds: Option<PathBuf>,
}

impl AllocatorArguments {
    pub fn is_given(&self) -> bool {
        self.span.is_some() || self.guard.is_some() || self.rates.is_some() || self.thresholds.is_some()
    }

    pub fn applied_to(&self, rules: Rules) -> Rules {
        let span = self.span.map(|span| Some(span.into()));
        RuleChange { span, guard: self.guard, rates: self.rates, ..RuleChange::default() }.applied_to(rules)
    }

    pub fn thresholds_file(&self) -> Option<&Path> {
        self.thresholds.as_deref()
    }

    pub fn thresholds(&self) -> Result<Thresholds> {
        self.thresholds.as_deref().map_or_else(|| Ok(Thresholds::default()), Thresholds::read)
    }

    /// An allocator for separate nodes.
    pub fn hub(&self) -> Result<Hub> {
        let coordinator = Coordinator::new(self.applied_to(Rules::default()), self.thresholds()?);
        Ok(Hub::on_wall_clock(coordinator.with_grace()))
    }
}

/// Serves `hub`'s routes and `more` at `address`, and a dashboard called `name` there or elsewhere.
pub fn serve_allocator(
    hub: &Hub,
    name: &str,
    address: SocketAddr,
    dashboard: Option<SocketAddr>,
    token: Option<Token>,
    more: Router,
) -> Result<Vec<Server>> {
    let is_shared = dashboard == Some(address);
    let more = if is_shared { more.merge(allocator_page(name)) } else { more };
    let server = Server::start(address, token.clone(), routes(hub).merge(more))?;
    log::info!("the allocator listens on {}", server.address);
    if is_shared {
        announce_dashboard(&server, token.is_some());
    }
    let apart = dashboard.filter(|_| !is_shared);
    let apart = apart.map(|address| serve_dashboard(address, token, allocator_routes(name, hub)));
    [Ok(server)].into_iter().chain(apart).collect()
}

/// Serves a dashboard's `routes` at `address`.
pub fn serve_dashboard(address: SocketAddr, token: Option<Token>, routes: Router) -> Result<Server> {
    let needs_token = token.is_some();
    Server::start(address, token, routes).inspect(|server| announce_dashboard(server, needs_token))
}

/// Says where to point a browser. The token stays out of the log.
fn announce_dashboard(server: &Server, needs_token: bool) {
    let query = if needs_token { "?token=YOUR-TOKEN" } else { "" };
    log::info!("the dashboard is at http://{}/{query}", server.address);
}
