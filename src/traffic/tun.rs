//! TUN devices: IP packets out of and into the host's network stack.
//!
//! A transmitter and a receiver share one device as two queues of a multi-queue device. Linux spreads
//! outgoing flows over all *attached* queues, so the receiver detaches its queue, which can still write.

use std::io;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result, anyhow};
use tun_rs::{DeviceBuilder, SyncDevice};

use super::datagram::{DatagramInput, DatagramOutput, DatagramSink, DatagramSource};
use crate::mac::IpFlow;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Reader,
    Writer,
}

pub fn source(name: &str, packet_size: usize) -> Result<DatagramSource<SyncDevice>> {
    DatagramSource::start(open(name, Role::Reader)?, format!("tun:{name}"), packet_size)
}

pub fn sink(name: &str) -> Result<DatagramSink<SyncDevice>> {
    Ok(DatagramSink::new(open(name, Role::Writer)?, format!("tun:{name}")))
}

fn open(name: &str, role: Role) -> Result<SyncDevice> {
    attach(name, role)
        .map_err(|error| explain(name, error))
        .with_context(|| format!("cannot open tun:{name}"))
}

/// Joins the device, or creates it if there is none.
fn attach(name: &str, role: Role) -> io::Result<SyncDevice> {
    let build =
        |shared| DeviceBuilder::new().name(name).multi_queue(shared).inherit_enable_state().build_sync();
    let device = match build(true) {
        Ok(device) if role == Role::Writer => stop_receiving(&device).map(|()| device)?,
        // The device was made with a single queue.
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => build(false)?,
        outcome => outcome?,
    };
    device.set_nonblocking(true)?;
    // A user who only owns the device may not do this, and then whoever made it has.
    drop(device.enabled(true));
    Ok(device)
}

fn stop_receiving(device: &SyncDevice) -> io::Result<()> {
    // SAFETY: FFI, as tun-rs cannot detach a queue. An all-zero `ifreq` is valid, and the kernel only reads it.
    let status = unsafe {
        let mut request: libc::ifreq = std::mem::zeroed();
        request.ifr_ifru.ifru_flags = libc::IFF_DETACH_QUEUE as libc::c_short;
        libc::ioctl(device.as_raw_fd(), libc::TUNSETQUEUE, &request)
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn explain(name: &str, error: io::Error) -> anyhow::Error {
    let make = format!("ip tuntap add dev {name} mode tun multi_queue");
    match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            anyhow!("permission denied; run as root, or first `sudo {make} user $USER`")
        }
        Some(libc::EBUSY) => {
            anyhow!("another process holds its only queue; to share it, delete it and run `{make}`")
        }
        Some(libc::EINVAL) => anyhow!("{name} is not a TUN device; choose another name"),
        Some(libc::ENOENT | libc::ENODEV) => anyhow!("this system has no /dev/net/tun; try `modprobe tun`"),
        _ => error.into(),
    }
}

impl DatagramInput for SyncDevice {
    const OVERSIZE_REMEDY: &str = "lower the device's MTU";

    type Flow = Option<IpFlow>;

    fn receive(&self, buffer: &mut [u8]) -> io::Result<(usize, Self::Flow)> {
        self.recv(buffer).map(|length| (length, IpFlow::of(&buffer[..length])))
    }
}

impl DatagramOutput for SyncDevice {
    fn send(&self, datagram: &[u8]) -> io::Result<usize> {
        SyncDevice::send(self, datagram)
    }

    fn drop_reason(error: &io::Error) -> Option<String> {
        match error.raw_os_error() {
            // The device has been deleted.
            Some(libc::EBADFD) => None,
            Some(libc::EINVAL) => {
                Some("it is not an IP packet; give the transmitter --input tun:NAME".into())
            }
            Some(libc::EIO) => Some("the device is down".into()),
            _ => Some(error.to_string()),
        }
    }
}
