//! The name of one hardware radio, checked so that opening it searches no network.
//!
//! UHD shows the arguments to the finder of every kind of USRP. Each returns at once if `type` is another
//! kind's, and those of the networked kinds broadcast unless they are given an address. SoapySDR does the
//! same with `driver`, and many of its modules search the network, so only known ones are let through.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use super::family::Family;

/// The values of UHD's `type`.
const USRP_TYPES: [(&str, Family); 7] = [
    ("usrp2", Family::N200),
    ("b200", Family::B200),
    ("x300", Family::X300),
    ("n3xx", Family::N300),
    ("e3xx", Family::N300),
    ("x4xx", Family::N300),
    ("mpm", Family::N300),
];
/// The values of SoapySDR's `driver`, other than `uhd`.
const SOAPY_DRIVERS: [(&str, Family); 5] = [
    ("plutosdr", Family::Pluto),
    ("lime", Family::Lime),
    ("hackrf", Family::HackRf),
    ("bladerf", Family::BladeRf),
    ("rtlsdr", Family::RtlSdr),
];
/// The keys under which UHD takes a host.
const HOST_KEYS: [&str; 5] = ["addr", "mgmt_addr", "second_addr", "third_addr", "fourth_addr"];

/// The library that drives a radio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    Uhd,
    Soapy,
}

/// One radio, and the arguments that open it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceSpec {
    pub driver: Driver,
    pub family: Family,
    pub arguments: Arguments,
}

impl DeviceSpec {
    /// From what follows `usrp:` or `soapy:`.
    pub fn parse(driver: Driver, text: &str) -> Result<Self, String> {
        let mut arguments: Arguments = text.parse()?;
        let family = match driver {
            Driver::Uhd => check_usrp(&mut arguments)?,
            Driver::Soapy => check_soapy(&mut arguments)?,
        };
        let spec = Self { driver, family, arguments };
        if let Some(host) = spec.hosts().into_iter().find(|host| !is_one_host(host)) {
            return Err(format!("{host:?} is not the address of one radio"));
        }
        Ok(spec)
    }

    /// The host names and addresses at which it is reached; none if it is on USB or PCIe.
    pub fn hosts(&self) -> Vec<&str> {
        match self.family {
            Family::Pluto => {
                self.arguments.get("uri").and_then(|uri| uri.strip_prefix("ip:")).into_iter().collect()
            }
            family if family.is_usrp() => {
                HOST_KEYS.iter().filter_map(|key| self.arguments.get(key)).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Where it is, for messages: "at 127.0.0.2" or "on USB".
    pub fn place(&self) -> String {
        match self.hosts().first().copied().or(self.arguments.get("resource")) {
            Some(address) => format!("at {address}"),
            None => "on USB".to_owned(),
        }
    }

    /// What messages call it, such as "USRP at 127.0.0.2".
    pub fn name(&self) -> String {
        format!("{} {}", self.family.name(), self.place())
    }

    /// Those of its family, if it is reached over the network.
    pub fn socket_buffers(&self) -> Option<[(&'static str, u64); 2]> {
        self.family.socket_buffers().filter(|_| !self.hosts().is_empty())
    }
}

impl fmt::Display for DeviceSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.driver {
            Driver::Uhd => write!(f, "usrp:{}", self.arguments),
            Driver::Soapy => write!(f, "soapy:{}", self.arguments),
        }
    }
}

fn check_usrp(arguments: &mut Arguments) -> Result<Family, String> {
    // UHD reads a numbered key as another device's, and would search for that one.
    if let Some((key, _)) =
        arguments.iter().find(|(key, _)| key.ends_with(|last: char| last.is_ascii_digit()))
    {
        return Err(format!("{key} would add a second device; name one, with addr=IP"));
    }
    arguments.set_default("type", if arguments.get("resource").is_some() { "x300" } else { "usrp2" });
    let family = look_up("type", arguments, &USRP_TYPES, "an N210 is usrp2")?;
    let has = |key| arguments.get(key).is_some_and(|value| !value.is_empty());
    let (is_named, needs) = match family {
        Family::B200 if HOST_KEYS.iter().chain(&["resource"]).any(|key| arguments.get(key).is_some()) => {
            return Err(
                "a B200 is on USB and has no address: give type=b200, and serial= to pick one".to_owned()
            );
        }
        Family::B200 => return Ok(family),
        Family::X300 => (has("addr") || has("resource"), "addr=IP, or resource=RIO0 on PCIe"),
        Family::N300 => (has("addr") || has("mgmt_addr"), "addr=IP"),
        _ => (has("addr"), "usrp:addr=IP; one on USB is usrp:type=b200"),
    };
    match is_named {
        true => Ok(family),
        false => Err(format!("a USRP needs its address ({needs}), or UHD would search the network")),
    }
}

fn check_soapy(arguments: &mut Arguments) -> Result<Family, String> {
    if arguments.iter().any(|(key, value)| key.starts_with("remote") || (key, value) == ("driver", "remote"))
    {
        return Err(
            "SoapyRemote is not supported, since it searches the network; run on the radio's host".to_owned()
        );
    }
    match arguments.get("driver") {
        None | Some("") => {
            return Err(format!(
                "a SoapySDR radio needs driver= ({} or uhd), or every module would search for one",
                names(&SOAPY_DRIVERS)
            ));
        }
        Some("uhd") => return check_usrp(arguments),
        Some(_) => {}
    }
    let family = look_up("driver", arguments, &SOAPY_DRIVERS, "a USRP is uhd")?;
    if family == Family::Pluto {
        // Given only a host name, the module would prefer any Pluto that it finds on USB.
        if let Some(host) = arguments.get("hostname") {
            arguments.set_default("uri", format!("ip:{host}"));
        }
        if arguments.get("uri").is_some_and(|uri| !["ip:", "usb:"].iter().any(|kind| uri.starts_with(kind))) {
            return Err("a Pluto's uri= is ip:HOST or usb:BUS.PORT.INTERFACE".to_owned());
        }
    }
    Ok(family)
}

fn look_up(key: &str, arguments: &Arguments, table: &[(&str, Family)], hint: &str) -> Result<Family, String> {
    let value = arguments.get(key).unwrap_or_default();
    let found = table.iter().find(|(name, _)| *name == value).map(|(_, family)| *family);
    found.ok_or_else(|| format!("{key}={value} is not one of {} ({hint})", names(table)))
}

fn names(table: &[(&str, Family)]) -> String {
    table.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ")
}

/// Whether `ip` could be one host's on any network.
pub(super) fn is_unicast(ip: Ipv4Addr) -> bool {
    !(ip.is_unspecified() || ip.is_multicast() || ip.octets()[3] == 255)
}

fn is_one_host(address: &str) -> bool {
    match address.parse() {
        Ok(ip) => is_unicast(ip),
        // A resolver takes other numeric spellings too, and UHD a list with spaces. Either could hide a
        // broadcast address.
        Err(_) => {
            address.starts_with(|first: char| first.is_ascii_alphabetic())
                && address.chars().all(|letter| letter.is_ascii_alphanumeric() || "-._".contains(letter))
        }
    }
}

/// A list of `key=value`, as both libraries take it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Arguments(Vec<(String, String)>);

impl Arguments {
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.iter().find(|(name, _)| *name == key).map(|(_, value)| value)
    }

    /// Adds `key` unless the user gave it.
    pub(super) fn set_default(&mut self, key: &str, value: impl ToString) {
        if self.get(key).is_none() {
            self.0.push((key.to_owned(), value.to_string()));
        }
    }
}

impl FromStr for Arguments {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut arguments = Self::default();
        for pair in text.split(',').filter(|pair| !pair.trim().is_empty()) {
            let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
            let (key, value) = (key.trim(), value.trim());
            if key.is_empty() || value.contains('=') || pair.contains(char::is_control) {
                return Err(format!("{pair:?} is not a device argument such as addr=IP"));
            }
            if arguments.get(key).is_some() {
                return Err(format!("the device argument {key} is given twice"));
            }
            arguments.set_default(key, value);
        }
        Ok(arguments)
    }
}

impl fmt::Display for Arguments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<String> = self.iter().map(|(key, value)| format!("{key}={value}")).collect();
        f.write_str(&pairs.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_usrp_is_named_as_its_manual_spells_it_under_both_drivers() {
        for (text, family, place, has_sockets) in [
            ("addr=127.0.0.2", Family::N200, "at 127.0.0.2", true),
            ("type=b200", Family::B200, "on USB", false),
            ("type=b200,serial=30AD2C5,master_clock_rate=32e6", Family::B200, "on USB", false),
            ("type=x300,addr=127.0.0.2,second_addr=127.0.1.2", Family::X300, "at 127.0.0.2", true),
            ("type=x300,resource=RIO0", Family::X300, "at RIO0", false),
            ("resource=RIO0", Family::X300, "at RIO0", false),
            ("type=n3xx,addr=127.0.0.2,mgmt_addr=ni-n3xx-311fe00", Family::N300, "at 127.0.0.2", true),
            ("type=n3xx,mgmt_addr=ni-n3xx-311fe00", Family::N300, "at ni-n3xx-311fe00", true),
        ] {
            for (driver, prefix) in [(Driver::Uhd, ""), (Driver::Soapy, "driver=uhd,")] {
                let spec = DeviceSpec::parse(driver, &format!("{prefix}{text}")).unwrap();
                assert_eq!((spec.family, spec.place().as_str()), (family, place), "{text}");
                assert_eq!(spec.socket_buffers().is_some(), has_sockets, "{text}");
                assert!(spec.arguments.get("type").is_some(), "{text}");
            }
        }
    }

    #[test]
    fn whatever_would_make_uhd_search_the_network_is_refused_under_both_drivers() {
        for text in [
            "",
            "type=usrp2",
            "type=x300",
            "type=x300,serial=F00",
            "type=x300,second_addr=127.0.0.2",
            "type=x300,resource=",
            "type=x300,addr=,resource=RIO0",
            "type=n3xx",
            "type=n3xx,resource=RIO0",
            "type=n3xx,addr=127.0.0.2,mgmt_addr=127.255.255.255",
            "type=soapy,addr=127.0.0.2",
            "type=b200,addr=127.0.0.2",
            "serial=F00",
            "addr=",
            "addr=127.255.255.255",
            "addr=0x7fffffff",
            "addr=localhost 127.255.255.255",
            "addr=127.0.0.2,addr=",
            "addr=127.0.0.2,type=",
            "addr=127.0.0.2,serial1=F00",
        ] {
            assert!(DeviceSpec::parse(Driver::Uhd, text).is_err(), "{text}");
            assert!(DeviceSpec::parse(Driver::Soapy, &format!("driver=uhd,{text}")).is_err(), "{text}");
        }
    }

    #[test]
    fn only_known_soapy_drivers_pass() {
        let parse = |text| DeviceSpec::parse(Driver::Soapy, text);
        assert_eq!(parse("driver=rtlsdr,serial=00000001").unwrap().name(), "RTL-SDR on USB");
        assert_eq!(parse("driver=plutosdr,hostname=pluto.local").unwrap().name(), "Pluto at pluto.local");
        for (text, cause) in [
            ("", "needs driver="),
            ("serial=1", "needs driver="),
            ("driver=remote", "SoapyRemote"),
            ("driver=hackrf,remote=127.0.0.2", "SoapyRemote"),
            ("driver=netsdr", "not one of plutosdr"),
            ("driver=plutosdr,uri=ip:", "not the address of one radio"),
            ("driver=plutosdr,hostname=", "not the address of one radio"),
            ("driver=plutosdr,uri=", "ip:HOST"),
        ] {
            assert!(parse(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
