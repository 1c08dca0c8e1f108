//! UDP: a source listens on its address, and a sink sends to its address.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use anyhow::{Context, Result};

use super::datagram::{DatagramInput, DatagramOutput, DatagramSink, DatagramSource};

/// Prefers IPv4, so that both ends take `localhost` to mean what most other programs do.
fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    let addresses = (host, port).to_socket_addrs()?;
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| io::Error::other("the host has no address"))
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind(address)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

pub fn listen(host: &str, port: u16, name: String, packet_size: usize) -> Result<DatagramSource<UdpSocket>> {
    let socket = resolve(host, port).and_then(bind).with_context(|| format!("cannot listen on {name}"))?;
    DatagramSource::start(socket, name, packet_size)
}

impl DatagramInput for UdpSocket {
    const OVERSIZE_REMEDY: &str = "send smaller datagrams";

    type Flow = SocketAddr;

    fn receive(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.recv_from(buffer)
    }

    #[cfg(target_os = "linux")]
    fn overruns(&self) -> u64 {
        use std::os::fd::AsRawFd;
        const DROPS: usize = libc::SK_MEMINFO_DROPS as usize;
        let mut counters = [0_u32; DROPS + 1];
        let mut length = size_of_val(&counters) as libc::socklen_t;
        let buffer = counters.as_mut_ptr().cast();
        // SAFETY: FFI, as no library here has this option. The kernel writes at most `length` bytes to
        // `counters`, and none on failure, which leaves the count at zero.
        unsafe {
            libc::getsockopt(self.as_raw_fd(), libc::SOL_SOCKET, libc::SO_MEMINFO, buffer, &mut length)
        };
        counters[DROPS].into()
    }
}

/// The socket is not connected, so a port with no listener is no error and costs no later packet.
pub struct UdpSender {
    socket: UdpSocket,
    destination: SocketAddr,
}

pub fn sender(host: &str, port: u16, name: String) -> Result<DatagramSink<UdpSender>> {
    let open = |destination: SocketAddr| {
        let local: IpAddr = match (destination.is_ipv4(), destination.ip().is_loopback()) {
            (true, true) => Ipv4Addr::LOCALHOST.into(),
            (true, false) => Ipv4Addr::UNSPECIFIED.into(),
            (false, true) => Ipv6Addr::LOCALHOST.into(),
            (false, false) => Ipv6Addr::UNSPECIFIED.into(),
        };
        Ok(UdpSender { socket: bind((local, 0).into())?, destination })
    };
    let sender = resolve(host, port).and_then(open).with_context(|| format!("cannot send to {name}"))?;
    Ok(DatagramSink::new(sender, name))
}

impl DatagramOutput for UdpSender {
    fn send(&self, datagram: &[u8]) -> io::Result<usize> {
        self.socket.send_to(datagram, self.destination)
    }

    /// A route or a buffer that is missing now may be there for the next packet.
    fn drop_reason(error: &io::Error) -> Option<String> {
        Some(error.to_string())
    }
}
