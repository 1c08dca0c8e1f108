//! What follows `zmq:` in a radio's name.

use std::fmt;
use std::str::FromStr;

use zeromq::Endpoint;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourcePattern {
    Pull,
    Sub,
    Req,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SinkPattern {
    Push,
    Pub,
    Rep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    Source(SourcePattern),
    Sink(SinkPattern),
}

const PATTERNS: [(&str, Pattern); 6] = [
    ("pull", Pattern::Source(SourcePattern::Pull)),
    ("sub", Pattern::Source(SourcePattern::Sub)),
    ("req", Pattern::Source(SourcePattern::Req)),
    ("push", Pattern::Sink(SinkPattern::Push)),
    ("pub", Pattern::Sink(SinkPattern::Pub)),
    ("rep", Pattern::Sink(SinkPattern::Rep)),
];

/// One end of a ZeroMQ stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ZmqSocket {
    name: &'static str,
    pub(super) pattern: Pattern,
    pub(super) endpoint: String,
}

impl FromStr for ZmqSocket {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (given, endpoint) = text.split_once(':').unwrap_or((text, ""));
        let Some(&(name, pattern)) = PATTERNS.iter().find(|(name, _)| name.eq_ignore_ascii_case(given))
        else {
            return Err(format!(
                "{given:?} is not a ZeroMQ pattern: give pull, sub or req to receive, and push, pub or rep to send"
            ));
        };
        // libzmq's spelling of every interface, which only a socket that binds can mean.
        let endpoint = match (endpoint.strip_prefix("tcp://*:"), pattern) {
            (Some(port), Pattern::Sink(_)) => format!("tcp://0.0.0.0:{port}"),
            _ => endpoint.to_owned(),
        };
        if endpoint.starts_with("tcp://*") || endpoint.parse::<Endpoint>().is_err() {
            return Err(format!(
                "{endpoint:?} is not a ZeroMQ endpoint, such as tcp://127.0.0.1:5555 or ipc://PATH"
            ));
        }
        Ok(Self { name, pattern, endpoint })
    }
}

impl fmt::Display for ZmqSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "zmq:{}:{}", self.name, self.endpoint)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_parse_as_gnu_radio_spells_them() {
        let print = |text: &str| text.parse::<ZmqSocket>().map(|socket| socket.to_string());
        assert_eq!(print("PULL:tcp://localhost:5555").unwrap(), "zmq:pull:tcp://localhost:5555");
        assert_eq!(print("pub:tcp://*:5555").unwrap(), "zmq:pub:tcp://0.0.0.0:5555");
        assert_eq!(print("rep:ipc:///run/samples").unwrap(), "zmq:rep:ipc:///run/samples");
        for text in
            ["", "pair:tcp://127.0.0.1:1", "pull", "pull:5555", "sub:tcp://*:1", "push:tcp://127.0.0.1"]
        {
            assert!(print(text).is_err(), "{text}");
        }
    }
}
