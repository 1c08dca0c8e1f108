//! The name of a radio, as `--radio` takes it.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::Deserialize;

use super::device::{DeviceSpec, Driver};
use super::zmq::ZmqSocket;

/// The ways to name a radio, for messages.
pub const RADIO_CHOICES: &str = "file:PATH (an IQ file; file:- is a pipe), usrp:addr=IP (a USRP), soapy:driver=NAME (a SoapySDR radio) or zmq:PATTERN:ENDPOINT (a ZeroMQ socket)";

/// Where samples come from or go to.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum RadioSpec {
    File(PathBuf),
    Device(DeviceSpec),
    Zmq(ZmqSocket),
}

impl FromStr for RadioSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            Some((kind, path)) if kind.eq_ignore_ascii_case("file") && !path.is_empty() => {
                Ok(Self::File(path.into()))
            }
            Some((kind, arguments)) if kind.eq_ignore_ascii_case("usrp") => {
                DeviceSpec::parse(Driver::Uhd, arguments).map(Self::Device)
            }
            Some((kind, arguments)) if kind.eq_ignore_ascii_case("soapy") => {
                DeviceSpec::parse(Driver::Soapy, arguments).map(Self::Device)
            }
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
            Self::Device(device) => device.fmt(f),
            Self::Zmq(socket) => socket.fmt(f),
        }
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
        assert_eq!(print("soapy:driver=hackrf"), "soapy:driver=hackrf");
        assert!("a.cf32".parse::<RadioSpec>().unwrap_err().contains("file:PATH"));
    }
}
