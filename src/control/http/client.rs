//! A node's connection to an allocator in another process.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{BODY_LIMIT, Token};
use crate::control::messages::{Grant, Plan, ReceiverReport, TransmitterReport};
use crate::control::{MOST_EXCHANGES, Port};
use crate::io::error::usage;
use crate::spectrum::Link;

/// How long an answer is awaited. It is well under the time after which the allocator takes a node to be cut off.
pub const TIMEOUT: Duration = Duration::from_millis(400);

pub struct Client {
    agent: ureq::Agent,
    address: String,
    token: Option<Token>,
}

impl Client {
    /// `address` is `HOST:PORT`, with or without `http://`. Nothing is sent yet.
    pub fn new(address: &str, token: Option<Token>) -> Result<Self> {
        let address = address.strip_prefix("http://").unwrap_or(address).trim_end_matches('/');
        if !address.parse::<ureq::http::uri::Authority>().is_ok_and(|authority| authority.port().is_some()) {
            return Err(usage(format!("the allocator's address is HOST:PORT, not {address:?}")));
        }
        // The control network is local, and the token must go to the allocator and nowhere else.
        let config = ureq::Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(MOST_EXCHANGES)
            .max_idle_connections_per_host(MOST_EXCHANGES)
            .http_status_as_error(false)
            .timeout_global(Some(TIMEOUT));
        Ok(Self { agent: config.build().into(), address: address.to_owned(), token })
    }

    fn post<T: DeserializeOwned>(&self, link: Link, end: &str, report: &impl Serialize) -> Result<T> {
        let mut request = self
            .agent
            .post(format!("http://{}/v1/links/{link}/{end}", self.address))
            .content_type("application/json");
        if let Some(token) = &self.token {
            request = request.header("Authorization", token.header());
        }
        let unreachable = || format!("no answer from the allocator at {}", self.address);
        let mut answer = request.send(serde_json::to_vec(report)?).with_context(unreachable)?;
        let body = answer
            .body_mut()
            .with_config()
            .limit(BODY_LIMIT as u64)
            .read_to_vec()
            .with_context(unreachable)?;
        if !answer.status().is_success() {
            let error: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
            bail!(
                "the allocator at {} refused: {}",
                self.address,
                error["error"].as_str().unwrap_or(answer.status().as_str())
            );
        }
        serde_json::from_slice(&body)
            .with_context(|| format!("{} does not answer as an allocator", self.address))
    }
}

impl Port for Client {
    fn transmitter(&self, link: Link, report: &TransmitterReport) -> Result<Grant> {
        self.post(link, "transmitter", report)
    }

    fn receiver(&self, link: Link, report: &ReceiverReport) -> Result<Plan> {
        self.post(link, "receiver", report)
    }
}
