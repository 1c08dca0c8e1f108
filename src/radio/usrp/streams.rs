//! A USRP's two streamers. Those of the `uhd` crate borrow the device mutably, so it can have only one, and
//! no setting can change meanwhile; nor can they read a transmitter's messages.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use num_complex::Complex32;
use uhd::{TimeSpec, Usrp};
use uhd_sys::uhd_async_metadata_event_code_t::*;
use uhd_sys::uhd_rx_metadata_error_code_t::*;
use uhd_sys::uhd_stream_mode_t::{UHD_STREAM_MODE_START_CONTINUOUS, UHD_STREAM_MODE_STOP_CONTINUOUS};
use uhd_sys::*;

use super::ffi::{Owned, check, handle_of};
use crate::radio::device::driver::{DeviceTime, Packet, RxStream, TxEvent, TxStream};

pub(super) fn device_time(time: TimeSpec) -> DeviceTime {
    DeviceTime { nanoseconds: time.seconds.saturating_mul(1_000_000_000) }.plus(time.fraction)
}

/// Calls `attach` with the device and the arguments of a stream of floats on its first channel.
fn attach(
    usrp: &Mutex<Usrp>,
    attach: impl FnOnce(uhd_usrp_handle, &mut uhd_stream_args_t) -> u32,
) -> Result<()> {
    let mut channel = 0;
    // UHD only reads the strings.
    let mut arguments = uhd_stream_args_t {
        cpu_format: c"fc32".as_ptr().cast_mut(),
        otw_format: c"sc16".as_ptr().cast_mut(),
        args: c"".as_ptr().cast_mut(),
        channel_list: &mut channel,
        n_channels: 1,
    };
    let usrp = usrp.lock().unwrap_or_else(PoisonError::into_inner);
    check(attach(handle_of(&usrp), &mut arguments))
}

pub(super) struct Receiver {
    streamer: Owned<uhd_rx_streamer>,
    metadata: Owned<uhd_rx_metadata_t>,
    packet_samples: usize,
    /// The device must outlive its streamer.
    _usrp: Arc<Mutex<Usrp>>,
}

impl Receiver {
    pub fn new(usrp: &Arc<Mutex<Usrp>>) -> Result<Self> {
        let mut packet_samples = 0;
        // SAFETY: FFI. Each object is made, with the call that frees it, before it is used.
        unsafe {
            let metadata = Owned::new(|new| uhd_rx_metadata_make(new), uhd_rx_metadata_free)?;
            let streamer = Owned::new(|new| uhd_rx_streamer_make(new), uhd_rx_streamer_free)?;
            attach(usrp, |usrp, arguments| uhd_usrp_get_rx_stream(usrp, arguments, streamer.handle))?;
            check(uhd_rx_streamer_max_num_samps(streamer.handle, &mut packet_samples))?;
            Ok(Self { streamer, metadata, packet_samples, _usrp: usrp.clone() })
        }
    }

    fn command(&mut self, stream_mode: uhd_stream_mode_t::Type) -> Result<()> {
        let command = uhd_stream_cmd_t {
            stream_mode,
            num_samps: 0,
            stream_now: true,
            time_spec_full_secs: 0,
            time_spec_frac_secs: 0.0,
        };
        // SAFETY: FFI, on a live streamer.
        check(unsafe { uhd_rx_streamer_issue_stream_cmd(self.streamer.handle, &command) })
    }
}

impl RxStream for Receiver {
    fn packet_samples(&self) -> usize {
        self.packet_samples
    }

    fn start(&mut self) -> Result<()> {
        self.command(UHD_STREAM_MODE_START_CONTINUOUS)
    }

    fn stop(&mut self) -> Result<()> {
        self.command(UHD_STREAM_MODE_STOP_CONTINUOUS)
    }

    fn read(&mut self, buffer: &mut [Complex32], timeout: Duration) -> Result<Packet> {
        let (mut count, mut code, mut time) = (0, 0, TimeSpec::default());
        let (mut has_time, mut is_out_of_sequence) = (false, false);
        // SAFETY: FFI, on live objects. UHD writes at most `buffer.len()` samples of two floats each.
        unsafe {
            check(uhd_rx_streamer_recv(
                self.streamer.handle,
                &mut buffer.as_mut_ptr().cast(),
                buffer.len(),
                &mut self.metadata.handle,
                timeout.as_secs_f64(),
                true,
                &mut count,
            ))?;
            uhd_rx_metadata_error_code(self.metadata.handle, &mut code);
            uhd_rx_metadata_out_of_sequence(self.metadata.handle, &mut is_out_of_sequence);
            uhd_rx_metadata_has_time_spec(self.metadata.handle, &mut has_time);
            uhd_rx_metadata_time_spec(self.metadata.handle, &mut time.seconds, &mut time.fraction);
        }
        Ok(match code {
            UHD_RX_METADATA_ERROR_CODE_NONE => Packet::Samples(count, has_time.then(|| device_time(time))),
            UHD_RX_METADATA_ERROR_CODE_TIMEOUT => Packet::Timeout,
            UHD_RX_METADATA_ERROR_CODE_OVERFLOW if !is_out_of_sequence => Packet::Overflow,
            _ => Packet::Damaged,
        })
    }
}

pub(super) struct Transmitter {
    streamer: Owned<uhd_tx_streamer>,
    message: Owned<uhd_async_metadata_t>,
    packet_samples: usize,
    in_burst: bool,
    /// The device must outlive its streamer.
    _usrp: Arc<Mutex<Usrp>>,
}

impl Transmitter {
    pub fn new(usrp: &Arc<Mutex<Usrp>>) -> Result<Self> {
        let mut packet_samples = 0;
        // SAFETY: FFI. Each object is made, with the call that frees it, before it is used.
        unsafe {
            let message = Owned::new(|new| uhd_async_metadata_make(new), uhd_async_metadata_free)?;
            let streamer = Owned::new(|new| uhd_tx_streamer_make(new), uhd_tx_streamer_free)?;
            attach(usrp, |usrp, arguments| uhd_usrp_get_tx_stream(usrp, arguments, streamer.handle))?;
            check(uhd_tx_streamer_max_num_samps(streamer.handle, &mut packet_samples))?;
            let packet_samples = packet_samples.max(1);
            Ok(Self { streamer, message, packet_samples, in_burst: false, _usrp: usrp.clone() })
        }
    }
}

impl TxStream for Transmitter {
    fn packet_samples(&self) -> usize {
        self.packet_samples
    }

    fn write(&mut self, samples: &[Complex32], ends_burst: bool, timeout: Duration) -> Result<usize> {
        let mut sent = 0;
        // SAFETY: FFI, on live objects. UHD reads at most `samples.len()` samples of two floats each.
        unsafe {
            let make = |new| uhd_tx_metadata_make(new, false, 0, 0.0, !self.in_burst, ends_burst);
            let mut flags = Owned::new(make, uhd_tx_metadata_free)?;
            check(uhd_tx_streamer_send(
                self.streamer.handle,
                &mut samples.as_ptr().cast(),
                samples.len(),
                &mut flags.handle,
                timeout.as_secs_f64(),
                &mut sent,
            ))?;
        }
        if sent > 0 {
            self.in_burst = !ends_burst || sent < samples.len();
        }
        Ok(sent)
    }

    fn event(&mut self, timeout: Duration) -> Option<TxEvent> {
        let (mut is_valid, mut code) = (false, 0);
        // SAFETY: FFI, on live objects.
        unsafe {
            let (streamer, message) = (self.streamer.handle, &mut self.message.handle);
            uhd_tx_streamer_recv_async_msg(streamer, message, timeout.as_secs_f64(), &mut is_valid);
            uhd_async_metadata_event_code(*message, &mut code);
        }
        is_valid.then_some(match code {
            UHD_ASYNC_METADATA_EVENT_CODE_BURST_ACK => TxEvent::BurstDone,
            UHD_ASYNC_METADATA_EVENT_CODE_UNDERFLOW | UHD_ASYNC_METADATA_EVENT_CODE_UNDERFLOW_IN_PACKET => {
                TxEvent::Underflow
            }
            UHD_ASYNC_METADATA_EVENT_CODE_SEQ_ERROR | UHD_ASYNC_METADATA_EVENT_CODE_SEQ_ERROR_IN_BURST => {
                TxEvent::PacketLost
            }
            _ => TxEvent::Other,
        })
    }
}
