//! The name of a radio, as `--radio` takes it.

use std::fmt;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::str::FromStr;

use serde::Deserialize;

use super::zmq::ZmqSocket;

/// The ways to name a radio, for messages.
pub const RADIO_CHOICES: &str = "file:PATH (an IQ file; file:- is a pipe), usrp:addr=IP (a USRP N210) or zmq:PATTERN:ENDPOINT (a ZeroMQ socket)";

/// Where samples come from or go to.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum RadioSpec {
    File(PathBuf),
    Usrp(UsrpArguments),
    Zmq(ZmqSocket),
}

impl FromStr for RadioSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            Some((kind, path)) if kind.eq_ignore_ascii_case("file") && !path.is_empty() => {
                Ok(Self::File(path.into()))
            }
            Some((kind, arguments)) if kind.eq_ignore_ascii_case("usrp") => arguments.parse().map(Self::Usrp),
            Some((kind, socket)) if kind.eq_ignore_ascii_case("zmq") => socket.parse().map(Self::Zmq),
            _ => Err(format!("{text:?} is not a radio: give {RADIO_CHOICES}")),
        }
    }
}

impl TryFrom<String> for RadioSpec {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for RadioSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => write!(f, "file:{}", path.display()),
            Self::Usrp(arguments) => write!(f, "usrp:{arguments}"),
            Self::Zmq(socket) => socket.fmt(f),
        }
    }
}

/// UHD device arguments that name one device. Without both a type and a host's address, UHD would
/// broadcast on every interface and open whatever answers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UsrpArguments(Vec<(String, String)>);

impl UsrpArguments {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }

    pub fn address(&self) -> &str {
        self.get("addr").unwrap_or_default()
    }

    /// Adds `key` unless the user gave it.
    pub fn with_default(mut self, key: &str, value: impl ToString) -> Self {
        if self.get(key).is_none() {
            self.0.push((key.to_owned(), value.to_string()));
        }
        self
    }
}

impl FromStr for UsrpArguments {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut arguments = Self(Vec::new());
        for pair in text.split(',').filter(|pair| !pair.trim().is_empty()) {
            let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
            let (key, value) = (key.trim(), value.trim());
            if key.is_empty() || value.contains('=') || pair.contains(char::is_control) {
                return Err(format!("{pair:?} is not a device argument such as addr=IP"));
            }
            if arguments.get(key).is_some() {
                return Err(format!("the device argument {key} is given twice"));
            }
            // UHD reads a numbered key as another device's, and would search for that one.
            if key.ends_with(|last: char| last.is_ascii_digit()) {
                return Err(format!("{key} would add a second device; name one, with addr=IP"));
            }
            arguments.0.push((key.to_owned(), value.to_owned()));
        }
        if arguments.get("type") == Some("") {
            return Err("type= is empty; leave it out or give type=usrp2".to_owned());
        }
        match arguments.address() {
            "" => Err("a USRP needs its address (usrp:addr=IP), or UHD would search the network".to_owned()),
            address if !is_one_host(address) => Err(format!("{address} is not the address of one radio")),
            _ => Ok(arguments.with_default("type", "usrp2")),
        }
    }
}

fn is_one_host(address: &str) -> bool {
    match address.parse::<Ipv4Addr>() {
        Ok(ip) => !(ip.is_unspecified() || ip.is_multicast() || ip.octets()[3] == 255),
        // A resolver takes other numeric spellings too, which could hide a broadcast address.
        Err(_) => address.starts_with(|first: char| first.is_ascii_alphabetic()),
    }
}

impl fmt::Display for UsrpArguments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<String> = self.0.iter().map(|(key, value)| format!("{key}={value}")).collect();
        f.write_str(&pairs.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_parse_and_get_a_type() {
        let print = |text: &str| text.parse::<RadioSpec>().unwrap().to_string();
        assert_eq!(print("file:a:b.cf32"), "file:a:b.cf32");
        assert_eq!(print("usrp: addr = 127.0.0.2 ,"), "usrp:addr=127.0.0.2,type=usrp2");
        assert_eq!(print("USRP:type=usrp2,addr=localhost"), "usrp:type=usrp2,addr=localhost");
    }

    #[test]
    fn whatever_would_search_the_network_is_refused() {
        for arguments in [
            "",
            "type=usrp2",
            "serial=F00",
            "addr=",
            "addr=127.255.255.255",
            "addr=0x7fffffff",
            "addr=127.0.0.2,addr=",
            "addr=127.0.0.2,type=",
            "addr=127.0.0.2,serial1=F00",
        ] {
            assert!(format!("usrp:{arguments}").parse::<RadioSpec>().is_err(), "{arguments}");
        }
        assert!("a.cf32".parse::<RadioSpec>().unwrap_err().contains("file:PATH"));
    }
}
