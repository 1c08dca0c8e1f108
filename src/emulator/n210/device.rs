//! One N210 as its host sees it: firmware, EEPROMs, clock, registers and the two streams.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use num_complex::Complex32;

use super::TICKS_PER_SECOND;
use super::mixer::DcCorrection;
use super::receive::{Receiver, StreamCommand};
use super::registers::{self as register, Registers, Tuning};
use super::transmit::Transmitter;
use super::wire::{self, Command, Port, Request};

const MOTHERBOARD_EEPROM: u8 = 0x50;
const TX_BOARD_EEPROM: u8 = 0x54;
const RX_BOARD_EEPROM: u8 = 0x55;
const READBACK_BASE: u32 = 0x5c00;
/// More than the host ever leaves unanswered.
const MAX_COMMANDS: usize = 256;
const PPS_TICKS: u64 = TICKS_PER_SECOND as u64;

/// When the command at the head of the queue is due.
#[derive(Clone, Copy)]
pub(super) struct Due {
    /// How many received samples have an earlier time.
    pub samples: u64,
    pub age_ticks: u64,
}

/// A virtual N210.
pub struct Device {
    address: Ipv4Addr,
    motherboard: [u8; 256],
    eeprom_offset: u8,
    firmware: [u32; 8],
    /// Ticks of its oscillator since it was made, and what the host's setting of the clock adds to them.
    age_ticks: u64,
    clock_offset: u64,
    /// The time at the last pulse per second, and the time that the next is to set.
    pps_ticks: u64,
    ticks_at_next_pps: Option<u64>,
    commands: VecDeque<Command>,
    pub(super) registers: Registers,
    pub(super) dc_correction: DcCorrection,
    pub(super) receiver: Receiver,
    pub(super) transmitter: Transmitter,
    /// Answers for the host, with the port that each leaves from.
    pub(super) answers: Vec<(Port, Vec<u8>)>,
    pub(super) malformed_packets: u64,
}

impl Device {
    pub fn new(address: Ipv4Addr, serial: &str, name: &str) -> Self {
        let mut motherboard = [0xff; 256];
        let mut put =
            |offset: usize, bytes: &[u8]| motherboard[offset..][..bytes.len()].copy_from_slice(bytes);
        let text = |text: &str, limit: usize| {
            text.bytes().filter(u8::is_ascii_graphic).take(limit).chain([0]).collect::<Vec<_>>()
        };
        // An N210 revision 4, with a locally administered Ethernet address and no GPS clock.
        put(0x00, &[0x11, 0x0a, 0x02, 0x00]);
        put(0x04, &address.octets());
        put(0x08, &[255, 0, 0, 0]);
        put(0x0c, &address.octets());
        put(0x17, &[0]);
        put(0x18, &text(serial, 8));
        put(0x21, &text(name, 22));
        Self {
            address,
            motherboard,
            eeprom_offset: 0,
            // Register 3 says not to look for a GPS clock; register 7 is the firmware's minor version.
            firmware: [0, 0, 0, 0x1234_abcd, 0, 0, 0, 4],
            age_ticks: 0,
            clock_offset: 0,
            pps_ticks: 0,
            ticks_at_next_pps: None,
            commands: VecDeque::new(),
            registers: Registers::new(),
            dc_correction: DcCorrection::default(),
            receiver: Receiver::default(),
            transmitter: Transmitter::default(),
            answers: Vec::new(),
            malformed_packets: 0,
        }
    }

    /// Takes a packet from the host. Returns whether its sender is the one to answer on that port.
    pub fn handle(&mut self, port: Port, bytes: &[u8]) -> bool {
        let understood = match port {
            Port::Control => wire::parse_control(bytes).map(|request| self.control(request, bytes)),
            _ if wire::is_greeting(bytes) => return true,
            Port::Command => wire::parse_command(bytes).map(|command| self.enqueue(command)),
            Port::Transmit => wire::parse_stream(bytes).map(|packet| self.transmitter.accept(packet)),
            Port::Receive | Port::SecondReceive => None,
        };
        self.malformed_packets += u64::from(understood.is_none());
        port == Port::Control && understood.is_some()
    }

    /// What its clock shows at the age of `age_ticks`.
    pub(super) fn clock_at(&self, age_ticks: u64) -> u64 {
        age_ticks.wrapping_add(self.clock_offset)
    }

    pub(super) fn age_ticks(&self) -> u64 {
        self.age_ticks
    }

    /// What its clock shows.
    pub(super) fn ticks(&self) -> u64 {
        self.clock_at(self.age_ticks)
    }

    /// The timed command that waits, if any, for a receiver whose next sample comes at the age of `age_ticks`.
    pub(super) fn next_command(&self, age_ticks: u64, tuning: &Tuning) -> Option<Due> {
        let wait_ticks = self.commands.front()?.ticks?.saturating_sub(self.ticks());
        let due_ticks = self.age_ticks.saturating_add(wait_ticks);
        let stamped =
            age_ticks.saturating_add_signed(self.receiver.stamp_lead(self.clock_at(age_ticks), tuning));
        Some(Due {
            samples: due_ticks.saturating_sub(stamped).div_ceil(tuning.ticks_per_sample),
            age_ticks: due_ticks,
        })
    }

    /// Lets time pass, up to the age of `age_ticks`.
    pub(super) fn advance_to(&mut self, age_ticks: u64) {
        let age_ticks = age_ticks.max(self.age_ticks);
        if age_ticks / PPS_TICKS > self.age_ticks / PPS_TICKS {
            let pps_age = age_ticks - age_ticks % PPS_TICKS;
            self.pps_ticks = self.ticks_at_next_pps.take().unwrap_or(self.clock_at(pps_age));
            self.clock_offset = self.pps_ticks.wrapping_sub(pps_age);
        }
        let before = self.ticks();
        self.age_ticks = age_ticks;
        self.run_commands(before);
        self.transmitter.report_progress(self.ticks(), false);
    }

    fn control(&mut self, request: Request, bytes: &[u8]) {
        let value = |value: u32| wire::control_answer(bytes, 4, &value.to_be_bytes());
        let answer = match request {
            Request::Address => wire::control_answer(bytes, 0, &self.address.octets()),
            Request::Echo { length } => {
                let received = bytes.len().min(wire::MAX_PACKET_BYTES) as u32;
                let mut answer = wire::control_answer(bytes, 0, &received.to_be_bytes());
                answer.resize(length, 0);
                answer
            }
            Request::ReadFpga { address } => {
                value(self.read(address.wrapping_sub(READBACK_BASE) / 4, self.ticks()))
            }
            Request::ReadFirmware { register } => value(self.firmware[register as usize % 8]),
            Request::WriteFirmware { register, value: written } => {
                self.firmware[register as usize % 8] = written;
                value(written)
            }
            // The EEPROMs are read-only; a write only says where the next read starts.
            Request::WriteI2c { bytes: written, .. } => {
                self.eeprom_offset = written.first().copied().unwrap_or(self.eeprom_offset);
                wire::control_answer(bytes, 0, &[])
            }
            Request::ReadI2c { chip, count } => {
                let read: Vec<u8> = (0..count).map(|_| self.next_eeprom_byte(chip)).collect();
                wire::control_answer(bytes, 2, &read)
            }
            Request::OtherRegister | Request::Unknown => wire::control_answer(bytes, 0, &[]),
        };
        self.answers.push((Port::Control, answer));
    }

    fn next_eeprom_byte(&mut self, chip: u8) -> u8 {
        const MAGIC: u8 = 0xdb;
        let offset = self.eeprom_offset;
        self.eeprom_offset = offset.wrapping_add(1);
        let board_id: u8 = match chip {
            MOTHERBOARD_EEPROM => return self.motherboard[usize::from(offset)],
            RX_BOARD_EEPROM => 0x54,
            TX_BOARD_EEPROM => 0x55,
            _ => return 0xff,
        };
        match offset {
            0 => MAGIC,
            1 => board_id,
            31 => MAGIC.wrapping_add(board_id).wrapping_neg(),
            _ => 0,
        }
    }

    fn enqueue(&mut self, command: Command) {
        // A new host starts at one, and must not wait behind a timed command that the last one left.
        if command.sequence == 1 && self.commands.back().is_some_and(|last| last.sequence != 0) {
            self.commands.clear();
        }
        if self.commands.len() < MAX_COMMANDS {
            self.commands.push_back(command);
        }
        self.run_commands(self.ticks());
    }

    /// Carries out, in order, the commands that have come due since the clock showed `since_ticks`.
    fn run_commands(&mut self, since_ticks: u64) {
        let mut ticks = since_ticks;
        while let Some(command) =
            self.commands.front().copied().filter(|next| next.ticks.unwrap_or(0) <= self.ticks())
        {
            self.commands.pop_front();
            ticks = ticks.max(command.ticks.unwrap_or(0));
            let result = match command.value {
                Some(value) => {
                    self.write(command.register, value);
                    0
                }
                None => self.read(command.register.into(), ticks.min(self.ticks())),
            };
            self.answers.push((Port::Command, wire::command_answer(command.sequence, result)));
        }
    }

    fn read(&self, readback: u32, ticks: u64) -> u32 {
        match readback {
            // GPIO: both synthesisers are locked.
            9 => 0x0001_0001,
            10 => (ticks >> 32) as u32,
            11 => ticks as u32,
            // The FPGA's version, 11.1.
            12 => 0x000b_0001,
            // The clock is locked to its reference.
            13 => 1 << 11,
            14 => (self.pps_ticks >> 32) as u32,
            15 => self.pps_ticks as u32,
            _ => 0,
        }
    }

    fn write(&mut self, address: u8, value: u32) {
        self.registers.set(address, value);
        let enabled = (value >> 31 == 1).then_some(u64::from(value & 0x7fff_ffff));
        match address {
            register::TIME_HIGH => {
                let ticks = self.registers.ticks(register::TIME_HIGH, register::TIME_LOW);
                if self.registers.get(register::TIME_AT_ONCE) & 1 == 1 {
                    self.clock_offset = ticks.wrapping_sub(self.age_ticks);
                } else {
                    self.ticks_at_next_pps = Some(ticks);
                }
            }
            register::RX_DC_I => self.dc_correction.write(0, value),
            register::RX_DC_Q => self.dc_correction.write(1, value),
            register::RX_TIME_LOW => {
                let ticks = self.registers.ticks(register::RX_TIME_HIGH, register::RX_TIME_LOW);
                self.receiver.order(StreamCommand::new(self.registers.get(register::RX_COMMAND), ticks));
            }
            register::RX_STREAM_ID => self.receiver.stream_id = value,
            register::RX_PACKET_SAMPLES => self.receiver.packet_samples = value as usize,
            register::RX_RESET => self.receiver.reset(),
            register::TX_RESET if value & 1 == 1 => self.transmitter.reset(),
            register::TX_STREAM_ID => self.transmitter.stream_id = value,
            register::TX_POLICY => self.transmitter.skips_burst = value & 4 != 0,
            register::TX_TICKS_PER_REPORT => self.transmitter.ticks_per_report = enabled,
            register::TX_PACKETS_PER_REPORT => self.transmitter.packets_per_report = enabled,
            _ => {}
        }
    }
}

/// Feeds `script` to a new device, for fuzzers and property tests: it must neither panic nor hang.
///
/// The script is a series of packets, each after a byte that picks its port and a byte that is its length.
/// After each, some time passes and the device hears what it sends.
pub fn exercise(mut script: &[u8]) -> Device {
    let mut device = Device::new(Ipv4Addr::LOCALHOST, "", "");
    let mut samples: Vec<Complex32> = Vec::new();
    while let [port, length, rest @ ..] = script {
        let packet;
        (packet, script) = rest.split_at(rest.len().min(usize::from(*length)));
        device.handle(Port::ALL[usize::from(*port) % Port::ALL.len()], packet);
        samples.clear();
        if let Some(tuning) = device.registers.transmitting() {
            device.transmitter.is_about_to_underflow(40, &tuning);
            device.transmitter.play(40, device.ticks(), &tuning, &mut samples);
        }
        samples.resize(40, Complex32::ONE);
        if let Some(tuning) = device.registers.receiving() {
            device.receiver.hear(&samples, device.ticks(), &tuning);
        }
        device.advance_to(device.age_ticks + (1 << (port / 8)));
    }
    device
}
