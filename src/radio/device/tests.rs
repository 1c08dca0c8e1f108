//! The device layer over a scripted driver, for what no virtual N210 does: no timestamps, no mixer of its
//! own, no timed commands, a GPSDO, a driver that blocks.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, Sender, unbounded};
use num_complex::Complex32;

use super::driver::Direction::{Receive, Transmit};
use super::driver::*;
use super::lock::Lock;
use super::{Arguments, Description, DeviceError, DeviceSpec, Ranges, open};
use crate::dsp::mixer::phasor;
use crate::radio::calibration::{Calibration, CalibrationChoice, Conditions, Measured};
use crate::radio::{RadioSettings, RadioSpec, Received, SampleSink, SampleSource};
use crate::spectrum::{CHANNELS, Decibels};

const PACKET: usize = 4000;
/// The scripted synthesiser's step.
const LO_STEP_HZ: f64 = 7000.0;

#[derive(Default)]
struct State {
    values: HashMap<(Direction, Quantity), f64>,
    sent: Vec<Complex32>,
    bursts: usize,
    clock_source: &'static str,
    unlocked: Option<Sensor>,
    blocks_writes: bool,
}

/// It receives whatever is put into `feed`; an empty packet is an overflow.
#[derive(Clone)]
struct Scripted {
    state: Arc<Mutex<State>>,
    feed: Sender<Vec<Complex32>>,
    packets: Receiver<Vec<Complex32>>,
}

type Halves = (Option<(Box<dyn SampleSource>, Description)>, Option<(Box<dyn SampleSink>, Description)>);

impl Scripted {
    fn new(state: State) -> Self {
        let (feed, packets) = unbounded();
        Self { state: Arc::new(Mutex::new(state)), feed, packets }
    }

    fn open(&self, receive: Option<&RadioSettings>, transmit: Option<&RadioSettings>) -> Result<Halves> {
        let RadioSpec::Device(spec) = &receive.or(transmit).unwrap().radio else { unreachable!() };
        open::start(spec, receive, transmit, |_, _| Ok(Box::new(self.clone())))
    }

    fn value(&self, direction: Direction, quantity: Quantity) -> f64 {
        self.state.lock().unwrap().values[&(direction, quantity)]
    }
}

impl Device for Scripted {
    fn identity(&self) -> Result<Identity> {
        Ok(Identity { model: "scripted".into(), serial: String::new() })
    }
    fn set_subdev(&self, _: Direction, _: &str) -> Result<()> {
        bail!("it has none")
    }
    fn options(&self, _: Switch) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
    fn select(&self, _: Switch, _: &str) -> Result<()> {
        bail!("it has none")
    }
    fn selected(&self, switch: Switch) -> Result<String> {
        Ok(if switch == Switch::ClockSource { self.state.lock().unwrap().clock_source } else { "A" }.into())
    }
    fn ranges(&self, _: Direction, quantity: Quantity) -> Result<Ranges> {
        Ok(match quantity {
            Quantity::Rate => [2e5..=3e5, 9e5..=20e6].into_iter().collect(),
            Quantity::Gain => (0.0..=60.0).into(),
            Quantity::Lo => (70e6..=2e9).into(),
            Quantity::AnalogBandwidth => [1.5e6, 2.5e6, 5e6, 10e6].into_iter().map(|hz| hz..=hz).collect(),
        })
    }
    fn set(&self, direction: Direction, quantity: Quantity, value: f64) -> Result<()> {
        let value = if quantity == Quantity::Lo { (value / LO_STEP_HZ).round() * LO_STEP_HZ } else { value };
        self.state.lock().unwrap().values.insert((direction, quantity), value);
        Ok(())
    }
    fn get(&self, direction: Direction, quantity: Quantity) -> Result<f64> {
        Ok(self.value(direction, quantity))
    }
    fn is_locked(&self, sensor: Sensor) -> Result<Option<bool>> {
        Ok(Some(self.state.lock().unwrap().unlocked != Some(sensor)))
    }
    fn rx_stream(&self) -> Result<Box<dyn RxStream>> {
        Ok(Box::new(self.clone()))
    }
    fn tx_stream(&self, _: &Arguments) -> Result<Box<dyn TxStream>> {
        Ok(Box::new(self.clone()))
    }
    fn master_clock_hz(&self) -> Result<f64> {
        Ok(100e6)
    }
    fn tune_aside(&self, _: Direction, carrier_hz: f64, _: f64) -> Result<f64> {
        Ok(carrier_hz)
    }
    fn time(&self) -> Result<DeviceTime> {
        bail!("it has no clock")
    }
    fn set_gain_at(&self, _: f64, _: DeviceTime) -> Result<()> {
        bail!("it has no clock")
    }
}

impl RxStream for Scripted {
    fn packet_samples(&self) -> usize {
        PACKET
    }
    fn start(&mut self) -> Result<()> {
        Ok(())
    }
    fn stop(&mut self) -> Result<()> {
        Ok(())
    }
    fn read(&mut self, buffer: &mut [Complex32], timeout: Duration) -> Result<Packet> {
        let Ok(samples) = self.packets.recv_timeout(timeout) else { return Ok(Packet::Timeout) };
        buffer[..samples.len()].copy_from_slice(&samples);
        Ok(if samples.is_empty() { Packet::Overflow } else { Packet::Samples(samples.len(), None) })
    }
}

impl TxStream for Scripted {
    fn packet_samples(&self) -> usize {
        PACKET
    }
    fn write(&mut self, samples: &[Complex32], ends_burst: bool, _: Duration) -> Result<usize> {
        while self.state.lock().unwrap().blocks_writes {
            std::thread::park();
        }
        let (mut state, taken) = (self.state.lock().unwrap(), samples.len().min(1500));
        state.sent.extend_from_slice(&samples[..taken]);
        state.bursts += usize::from(ends_burst && taken == samples.len());
        Ok(taken)
    }
    fn event(&mut self, _: Duration) -> Option<TxEvent> {
        None
    }
}

fn settings(radio: &str) -> RadioSettings {
    RadioSettings::new(radio.parse().unwrap())
}

fn read(source: &mut dyn SampleSource, count: usize) -> Vec<Complex32> {
    let (mut samples, mut filled) = (vec![Complex32::ZERO; count], 0);
    while filled < count {
        if let Received::Samples(more) = source.read(&mut samples[filled..]).unwrap() {
            filled += more;
        }
    }
    samples
}

fn tone(frequency_hz: f64, rate_hz: f64, count: usize) -> Vec<Complex32> {
    (0..count).map(|index| 0.5 * phasor(frequency_hz / rate_hz * index as f64)).collect()
}

fn assert_close(got: &[Complex32], expected: &[Complex32]) {
    assert_eq!(got.len(), expected.len());
    assert!(got.iter().zip(expected).all(|(got, expected)| (got - expected).norm() < 1e-4));
}

#[test]
fn a_radio_without_a_mixer_is_tuned_aside_and_shifted_here() {
    let radio = Scripted::new(State::default());
    let receive = settings("soapy:driver=lime,serial=1");
    // At the top of its range the LO goes below the carrier.
    let transmit = RadioSettings { frequency_hz: 2e9, ..receive.clone() };
    let (Some((mut source, _)), Some((mut sink, _))) = radio.open(Some(&receive), Some(&transmit)).unwrap()
    else {
        panic!()
    };
    let [rx_lo_hz, tx_lo_hz] = [Receive, Transmit].map(|direction| radio.value(direction, Quantity::Lo));
    assert!((rx_lo_hz - 1.501e9).abs() < LO_STEP_HZ && (tx_lo_hz - 1.999e9).abs() < LO_STEP_HZ);
    assert_eq!((source.sample_rate_hz(), radio.value(Receive, Quantity::AnalogBandwidth)), (4e6, 5e6));
    assert_eq!([Receive, Transmit].map(|direction| radio.value(direction, Quantity::Gain)), [30.0, 0.0]);

    // A tone 100 kHz above each carrier.
    for packet in tone(1.5001e9 - rx_lo_hz, 4e6, 3 * PACKET).chunks(PACKET) {
        radio.feed.send(packet.to_vec()).unwrap();
    }
    assert_close(&read(&mut *source, 3 * PACKET), &tone(1e5, 4e6, 3 * PACKET));
    sink.write(&tone(1e5, 4e6, 100_000)).unwrap();
    sink.finish().unwrap();
    let state = radio.state.lock().unwrap();
    assert_close(&state.sent[800..][..100_000], &tone(2.0001e9 - tx_lo_hz, 4e6, 100_000));
    assert_eq!((state.sent.len(), state.bursts), (26 * PACKET, 1));
}

#[test]
fn without_timestamps_an_overflow_is_a_gap_of_unknown_length() {
    let radio = Scripted::new(State::default());
    let mut source = radio.open(Some(&settings("soapy:driver=hackrf,serial=1")), None).unwrap().0.unwrap().0;
    for length in [PACKET, 0, PACKET] {
        radio.feed.send(vec![Complex32::ONE; length]).unwrap();
    }
    assert!(read(&mut *source, 2 * PACKET).iter().all(|sample| sample.norm() > 0.99));
    let health = source.health();
    assert_eq!((health.overflows, health.gaps, health.samples_lost), (1, 1, 0));
}

#[test]
fn the_correction_holds_about_the_lo_and_only_at_its_own_gain() {
    let radio = Scripted::new(State::default());
    let conditions =
        Conditions { frequency_hz: 1.5e9, rate_hz: 4e6, gain_db: Decibels(30.0), lo_offset_hz: 0.0 };
    let measured = Measured {
        frequency_error_ppm: 0.0,
        noise_dbfs: Decibels(-80.0),
        dc: [0.25, 0.0],
        iq_gain_db: Decibels(0.0),
        iq_phase_degrees: 0.0,
        link_gain_db: vec![Decibels(0.0); CHANNELS],
    };
    let calibration = Box::new(Calibration::new("2", String::new(), conditions, measured));
    let settings = RadioSettings {
        lo_offset_hz: Some(0.0),
        calibration: CalibrationChoice::File("two.toml".into(), calibration),
        ..settings("soapy:driver=lime,serial=2")
    };
    let (mut source, description) = radio.open(Some(&settings), None).unwrap().0.unwrap();
    assert_eq!(description.host_shift_hz, Some(2000.0));
    let feed = || (0..2).for_each(|_| radio.feed.send(vec![Complex32::new(0.25, 0.0); PACKET]).unwrap());
    let is_corrected = |samples: Vec<Complex32>| samples.iter().filter(|sample| sample.norm() < 1e-6).count();

    feed();
    assert_eq!(is_corrected(read(&mut *source, 10)), 10);
    // The step is made at once, after the samples that have come and within those that the driver may hold.
    let step = source.step_gain(Decibels(99.0), 1_000_000).unwrap();
    assert_eq!((step.gain, radio.value(Receive, Quantity::Gain)), (Decibels(60.0), 60.0));
    assert!((10..=2 * PACKET as u64).contains(&step.samples.start), "{step:?}");
    assert!(step.samples.end > step.samples.start + 2 * PACKET as u64, "{step:?}");
    feed();
    assert_eq!(is_corrected(read(&mut *source, 4 * PACKET - 10)), step.samples.start as usize - 10);
    source.step_gain(Decibels(30.0), 0).unwrap();
    feed();
    assert_eq!(is_corrected(read(&mut *source, 2 * PACKET)), 2 * PACKET);
}

#[test]
fn what_the_radio_lacks_is_refused() {
    let base = settings("soapy:driver=lime,serial=3");
    for (settings, cause) in [
        (
            RadioSettings { rate_hz: Some(5e5), ..base.clone() },
            "0.2 to 0.3 and 0.9 to 20 MS/s; the nearest is 0.3",
        ),
        (RadioSettings { bandwidth_hz: 30e6, ..base.clone() }, "more than this radio's rates hold"),
        (RadioSettings { frequency_hz: 2.4e9, ..base.clone() }, "70 to 2000 MHz"),
        (RadioSettings { lo_offset_hz: Some(-2e6), ..base.clone() }, "the most is 1500000"),
        (RadioSettings { clock_source: Some("external".into()), ..base.clone() }, "no --clock-source"),
    ] {
        let error = Scripted::new(State::default()).open(Some(&settings), None).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_gpsdo_that_the_radio_chose_itself_is_checked() {
    let open = |unlocked| {
        let radio = Scripted::new(State { clock_source: "gpsdo", unlocked, ..State::default() });
        radio.open(None, Some(&settings("usrp:addr=127.0.0.2"))).map(|halves| halves.1.unwrap().1.warnings)
    };
    assert!(open(None).unwrap().is_empty());
    assert!(open(Some(Sensor::Gps)).unwrap()[0].text.contains("not locked to GPS"));
    let error = open(Some(Sensor::Reference)).unwrap_err();
    assert!(
        matches!(error.downcast_ref(), Some(DeviceError::ReferenceUnlocked(source)) if source == "gpsdo")
    );
}

#[test]
fn a_driver_that_blocks_for_ever_hangs_neither_half() {
    let radio = Scripted::new(State { blocks_writes: true, ..State::default() });
    let settings = settings("soapy:driver=bladerf,serial=1");
    let (Some((mut source, _)), Some((mut sink, _))) = radio.open(Some(&settings), Some(&settings)).unwrap()
    else {
        panic!()
    };
    let gone = "the bladeRF on USB has stopped answering";
    assert!(sink.write(&[Complex32::ZERO; 200_000]).unwrap_err().to_string().contains(gone));
    assert!(source.read(&mut [Complex32::ZERO]).unwrap_err().to_string().contains(gone));
}

#[test]
fn a_usb_radio_is_the_same_with_and_without_its_serial_number() {
    let spec = |radio: &str| -> DeviceSpec {
        let RadioSpec::Device(spec) = radio.parse().unwrap() else { unreachable!() };
        spec
    };
    let in_use = format!("in use by this very process, {}", std::process::id());
    for (first, second, is_same) in [
        ("usrp:type=b200", "usrp:type=b200,serial=30AD2C5", true),
        ("usrp:type=b200,serial=30AD2C5", "soapy:driver=uhd,type=b200", true),
        ("usrp:type=b200,serial=30AD2C5", "soapy:driver=uhd,type=b200,serial=30ad2c5", true),
        ("usrp:type=b200,serial=30AD2C5", "usrp:type=b200,serial=30AD2C6", false),
        ("usrp:type=b200", "soapy:driver=rtlsdr", false),
        ("soapy:driver=plutosdr,uri=ip:127.0.1.1", "soapy:driver=plutosdr", true),
        ("usrp:type=x300,addr=127.0.1.2,second_addr=127.0.1.3", "usrp:type=x300,addr=127.0.1.3", true),
        ("usrp:type=n3xx,addr=127.0.1.4,mgmt_addr=127.0.1.4", "usrp:type=n3xx,addr=127.0.1.5", false),
        ("usrp:resource=RIO0", "usrp:type=x300,resource=rio0", true),
    ] {
        let held = Lock::take(&spec(first)).unwrap();
        let refusal = Lock::take(&spec(second)).err().map(|error| error.to_string());
        assert_eq!(refusal.is_some_and(|text| text.contains(&in_use)), is_same, "{first} {second}");
        drop(held);
        Lock::take(&spec(second)).unwrap();
    }
}
