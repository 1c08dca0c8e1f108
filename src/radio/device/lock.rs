//! Keeps a radio to one process. Nothing in an N210 does: a second host simply takes its streams away.
//!
//! The lock is a set of names in Linux's abstract socket namespace. The kernel frees them with the process,
//! shows them to every user alike, keeps them apart between network namespaces as it does addresses, and
//! tells whoever connects to one which process holds it.
//!
//! A radio on USB need not be named by its serial number, and could then be any of its family. So a family
//! has a row of slots: a named radio takes its name and one slot, and an unnamed one takes every slot.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, ToSocketAddrs, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use socket2::{Domain, SockAddr, Socket, Type};

use super::family::Family;
use super::spec::{DeviceSpec, is_unicast};
use crate::io::error::usage;

/// How many radios of one family a machine can have open on USB.
const SLOTS: usize = 16;
/// How many refused processes can learn the holder's id between two sweeps.
const BACKLOG: i32 = 128;
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Held until it is dropped or the process ends.
pub(super) struct Lock {
    radio: String,
    family: Family,
    sockets: Arc<Mutex<Vec<Socket>>>,
}

impl Lock {
    /// Sends nothing to the radio.
    pub fn take(spec: &DeviceSpec) -> Result<Self> {
        let lock = Self { radio: spec.name(), family: spec.family, sockets: Arc::default() };
        let mut addresses = spec.hosts().into_iter().map(resolve).collect::<Result<Vec<_>>>()?;
        addresses.sort_unstable();
        addresses.dedup();
        addresses.iter().try_for_each(|ip| lock.claim_one_of(&[format!("ip/{ip}")]))?;
        if let (Family::X300, Some(resource)) = (spec.family, spec.arguments.get("resource")) {
            lock.claim_one_of(&[format!("pcie/{}", resource.to_lowercase())])?;
        } else if addresses.is_empty() || spec.family == Family::Pluto {
            // A Pluto's network interface runs over its USB cable.
            lock.claim_usb(spec.arguments.get(if spec.family == Family::Pluto { "uri" } else { "serial" }))?;
        }
        lock.sweep_in_background()?;
        Ok(lock)
    }

    /// Adds the serial number that the open radio gives. That catches the spellings which only the radio
    /// can match up, such as an X310's PCIe resource and its address, before any setting is changed.
    pub fn add_serial(&self, serial: &str) -> Result<()> {
        // An N200 has one address and no other spelling.
        if serial.is_empty() || self.family == Family::N200 {
            return Ok(());
        }
        self.claim_one_of(&[format!("{:?}/serial/{serial}", self.family)])
    }

    fn claim_usb(&self, name: Option<&str>) -> Result<()> {
        let slots: Vec<String> = (0..SLOTS).map(|slot| format!("{:?}/slot/{slot}", self.family)).collect();
        match name.map(str::to_lowercase).filter(|name| !name.is_empty() && name != "usb:") {
            Some(name) => {
                self.claim_one_of(&[format!("{:?}/name/{}", self.family, name.trim_start_matches('0'))])?;
                self.claim_one_of(&slots)
            }
            None => slots.chunks(1).try_for_each(|slot| self.claim_one_of(slot)),
        }
    }

    /// Takes the first of `names` that is free, or else says who holds the first.
    fn claim_one_of(&self, names: &[String]) -> Result<()> {
        for name in names {
            match listen(name) {
                Ok(socket) => {
                    held(&self.sockets).push(socket);
                    return Ok(());
                }
                Err(error) if error.kind() == ErrorKind::AddrInUse => {}
                Err(error) => return Err(error).with_context(|| format!("cannot lock the {}", self.radio)),
            }
        }
        let holder = match holder_of(&names[0]) {
            Ok(id) if id == std::process::id() => format!("this very process, {id}"),
            Ok(0) => "a process in another container".to_owned(),
            Ok(id) => format!("process {id}; end that first, or use one `ncofdm node` to send and receive"),
            Err(_) => "another process".to_owned(),
        };
        Err(anyhow!("the {} is in use by {holder}", self.radio))
    }

    /// Each refused process leaves a connection behind, and a full backlog would hide the holder's id.
    fn sweep_in_background(&self) -> Result<()> {
        let sockets = Arc::downgrade(&self.sockets);
        let sweep = move || {
            while let Some(sockets) = sockets.upgrade() {
                held(&sockets).iter().for_each(|socket| while socket.accept().is_ok() {});
                drop(sockets);
                std::thread::sleep(SWEEP_INTERVAL);
            }
        };
        std::thread::Builder::new()
            .name("radio-lock".into())
            .spawn(sweep)
            .context("cannot start a thread")?;
        Ok(())
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // At once, even if a sweep is under way.
        held(&self.sockets).clear();
    }
}

fn held(sockets: &Mutex<Vec<Socket>>) -> MutexGuard<'_, Vec<Socket>> {
    sockets.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The one address that `host` stands for.
fn resolve(host: &str) -> Result<Ipv4Addr> {
    let mut found = (host, 0).to_socket_addrs().with_context(|| format!("cannot find the radio {host}"))?;
    let ip = found.find_map(|address| match address.ip() {
        IpAddr::V4(ip) => Some(ip),
        IpAddr::V6(_) => None,
    });
    let ip = ip.with_context(|| format!("the radio {host} has no IPv4 address"))?;
    // Connecting sends nothing. It is denied for the broadcast address of any subnet of this machine.
    let route = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).and_then(|socket| socket.connect((ip, 1)));
    if !is_unicast(ip) || route.is_err_and(|error| error.kind() == ErrorKind::PermissionDenied) {
        return Err(usage(format!("{host} is a broadcast address, not that of one radio")));
    }
    Ok(ip)
}

fn socket_for(name: &str) -> io::Result<(Socket, SockAddr)> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    // Unit tests must meet neither this machine's real radios nor another run of themselves.
    let owner = if cfg!(test) { format!("ncofdm-test-{}", std::process::id()) } else { "ncofdm".to_owned() };
    Ok((socket, SockAddr::unix(format!("\0{owner}/radio/{name}"))?))
}

fn listen(name: &str) -> io::Result<Socket> {
    let (socket, address) = socket_for(name)?;
    socket.bind(&address)?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

/// The id of the process that listens on `name`; 0 if it is in a PID namespace that cannot be seen from here.
fn holder_of(name: &str) -> io::Result<u32> {
    let (socket, address) = socket_for(name)?;
    // A holder that has only just bound the name may not be listening yet.
    socket.connect(&address).or_else(|_| {
        std::thread::sleep(Duration::from_millis(100));
        socket.connect(&address)
    })?;
    let mut peer = libc::ucred { pid: 0, uid: 0, gid: 0 };
    let mut length = size_of::<libc::ucred>() as libc::socklen_t;
    // SAFETY: FFI; stable Rust cannot read SO_PEERCRED. It writes at most `length` bytes to `peer`.
    let status = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_PEERCRED,
            (&raw mut peer).cast(),
            &mut length,
        )
    };
    if status == 0 { Ok(peer.pid as u32) } else { Err(io::Error::last_os_error()) }
}
