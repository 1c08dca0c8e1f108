//! Joins the devices' streams through the emulated air, whatever each is tuned to.
//!
//! The air is computed only where radios are: a stream joins a subband that holds its signal, or else opens
//! one at its own frequency and rate. Streams at a subband's own rate and near its centre, which is the usual
//! case, need no conversion. What passes between subbands, or outside them, is left to [`Strays`].

use std::ops::Range;

use anyhow::Result;

use super::converter::{Attachment, Downconverter, NEAR_SHARE, Upconverter};
use super::device::Device;
use super::registers::Tuning;
use super::stray::{End, Strays};
use super::{Options, TICKS_PER_SECOND};
use crate::dsp::spectrum::Band;
use crate::emulator::air::{Air, Radio, RadioId, Scene};
use crate::spectrum::Decibels;

/// A subband is centred on a round frequency, not on the first radio's corrected one.
const CENTRE_STEP_HZ: f64 = 1e5;
/// How long a subband outlives its last stream, so that bursts do not rebuild it.
const LINGER_SECONDS: f64 = 1.0;
/// The highest `clip` that a scene allows, which nothing reaches.
const NO_CLIPPING: f64 = 1e6;

/// A part of the spectrum in which the air is computed.
struct Subband {
    id: u64,
    air: Air,
    /// Samples that are due but did not make up a whole one.
    fraction: f64,
    /// The present block's length.
    count: usize,
    idle_seconds: f64,
}

pub(super) struct Medium {
    scene: Scene,
    options: Options,
    subbands: Vec<Subband>,
    opened: u64,
    /// Each device's two directions, while they stream.
    transmitters: Vec<Option<Upconverter>>,
    receivers: Vec<Option<Downconverter>>,
    seconds: f64,
}

impl Medium {
    pub fn new(scene: &Scene, options: Options) -> Result<Self> {
        // Whatever is wrong with the scene, such as a missing recording, should show before any radio does.
        Air::new(scene, 2.0 * options.bandwidth_hz, 1e9, options.bandwidth_hz, options.seed)?;
        Ok(Self {
            scene: scene.clone(),
            options,
            subbands: Vec::new(),
            opened: 0,
            transmitters: scene.radios.iter().map(|_| None).collect(),
            receivers: scene.radios.iter().map(|_| None).collect(),
            seconds: 0.0,
        })
    }

    /// The air time so far.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Carries `seconds` of signal between `devices`, which are in the order of the scene's radios.
    pub fn step(&mut self, devices: &mut [Device], seconds: f64) -> Result<()> {
        for (index, device) in devices.iter().enumerate() {
            self.attach_transmitter(index, device)?;
            self.attach_receiver(index, device)?;
        }
        let in_use = self.subbands_in_use();
        for subband in &mut self.subbands {
            let due = subband.fraction + seconds * subband.air.band().sample_rate_hz;
            (subband.count, subband.fraction) = (due as usize, due.fract());
            subband.idle_seconds =
                if in_use.contains(&subband.id) { 0.0 } else { subband.idle_seconds + seconds };
        }
        self.subbands.retain(|subband| subband.idle_seconds < LINGER_SECONDS);
        devices.iter_mut().enumerate().for_each(|(index, device)| self.transmit(index, device));
        self.subbands.iter_mut().for_each(|subband| subband.air.advance(subband.count));
        self.seconds += seconds;
        devices.iter_mut().enumerate().for_each(|(index, device)| self.receive(index, device));
        Ok(())
    }

    /// How many ticks the oscillator of the radio at `index` has made by now.
    fn age_ticks(&self, index: usize) -> u64 {
        let clock_ratio = 1.0 + self.scene.radios[index].clock_ppm() * 1e-6;
        (self.seconds * clock_ratio * TICKS_PER_SECOND).round() as u64
    }

    fn transmit(&mut self, index: usize, device: &mut Device) {
        let Some(transmitter) = &mut self.transmitters[index] else { return };
        let Some(subband) = find(&mut self.subbands, &transmitter.attachment) else { return };
        transmitter.played.clear();
        while let wanted @ 1.. = subband.air.wanted(RadioId(index), subband.count) {
            subband.air.transmit(RadioId(index), transmitter.play(device, wanted));
        }
        let from = &transmitter.attachment;
        for (radio, receiver) in self.scene.radios.iter().zip(&mut self.receivers) {
            let Some(Downconverter { attachment: to, strays, .. }) = receiver else { continue };
            let strays = strays[index].get_or_insert_with(|| {
                let sender = End { radio: &self.scene.radios[index], tuning: &from.tuning };
                Strays::new(&self.scene, sender, End { radio, tuning: &to.tuning }, &carried(from, to))
            });
            strays.radiate(&transmitter.played, from.tuning.gain.amplitude() as f32, transmitter.is_sending);
        }
    }

    /// While a device receives, its clock keeps to its samples, so that a timed command meets the right one.
    fn receive(&mut self, index: usize, device: &mut Device) {
        let age_ticks = self.age_ticks(index);
        if let Some(receiver) = &mut self.receivers[index]
            && let Some(subband) = find(&mut self.subbands, &receiver.attachment)
        {
            receiver.hear(device, subband.air.receive(RadioId(index)));
        } else {
            let ticks = age_ticks.saturating_sub(device.age_ticks());
            device.dc_correction.track(self.scene.radios[index].dc(), ticks);
            device.advance_to(age_ticks);
        }
    }

    /// Brings a device's transmit side in line with its registers.
    fn attach_transmitter(&mut self, index: usize, device: &Device) -> Result<()> {
        let (is_sending, previous) = (device.transmitter.is_active(), self.transmitters[index].take());
        let was_sending = previous.as_ref().is_some_and(|previous| previous.is_sending);
        let tuning = device.registers.transmitting().filter(|_| is_sending || was_sending);
        if previous.as_ref().map(|previous| previous.attachment.tuning) != tuning {
            self.receivers.iter_mut().flatten().for_each(|receiver| receiver.strays[index] = None);
        }
        let Some(tuning) = tuning else { return Ok(()) };
        let mut transmitter = match previous {
            Some(previous) if previous.attachment.tuning.differs_at_most_in_gain(&tuning) => previous,
            _ => {
                let (attachment, band) = self.attachment(index, tuning)?;
                Upconverter::new(attachment, band)
            }
        };
        transmitter.is_sending = is_sending;
        transmitter.attachment.tuning = tuning;
        if let Some(Subband { air, .. }) = find(&mut self.subbands, &transmitter.attachment) {
            air.tune_transmitter(RadioId(index), tuning.frequency_hz - air.band().carrier_hz, tuning.gain);
        }
        self.transmitters[index] = Some(transmitter);
        Ok(())
    }

    /// The same for its receive side, whose gain is applied after the air.
    fn attach_receiver(&mut self, index: usize, device: &Device) -> Result<()> {
        let previous = self.receivers[index].take();
        let Some(tuning) = device.registers.receiving().filter(|_| device.receiver.is_active()) else {
            return Ok(());
        };
        if previous
            .as_ref()
            .is_some_and(|previous| previous.attachment.tuning.differs_at_most_in_gain(&tuning))
        {
            self.receivers[index] = previous;
            return Ok(());
        }
        let (attachment, band) = self.attachment(index, tuning)?;
        if let Some(Subband { air, .. }) = find(&mut self.subbands, &attachment) {
            air.tune_receiver(RadioId(index), tuning.frequency_hz - band.carrier_hz, Decibels(0.0));
        }
        let radios = &self.scene.radios;
        let mut receiver = Downconverter::new(attachment, band, &radios[index], radios.len());
        // A change of frequency must not break the stream's timestamps.
        if let Some(Downconverter { attachment: previous, .. }) = previous
            && previous.tuning.ticks_per_sample == tuning.ticks_per_sample
        {
            let lost_ticks = receiver.attachment.age_ticks.saturating_sub(previous.age_ticks);
            receiver.silence = (lost_ticks / tuning.ticks_per_sample) as usize;
            receiver.attachment.age_ticks = previous.age_ticks;
        }
        self.receivers[index] = Some(receiver);
        Ok(())
    }

    fn attachment(&mut self, index: usize, tuning: Tuning) -> Result<(Attachment, Band)> {
        let subband = self.subband_for(&tuning)?;
        let (id, band) = (subband.id, subband.air.band());
        Ok((Attachment::new(&self.scene.radios[index], tuning, id, band, self.age_ticks(index)), band))
    }

    fn subbands_in_use(&self) -> Vec<u64> {
        let sending = self.transmitters.iter().flatten().map(|side| side.attachment.subband);
        sending.chain(self.receivers.iter().flatten().map(|side| side.attachment.subband)).collect()
    }

    fn subband_for(&mut self, tuning: &Tuning) -> Result<&Subband> {
        let Options { bandwidth_hz, seed, .. } = self.options;
        let carrier_hz = (tuning.frequency_hz / CENTRE_STEP_HZ).round() * CENTRE_STEP_HZ;
        let own = Band::new(
            tuning.rate_hz().clamp(2.0 * bandwidth_hz, 256.0 * bandwidth_hz),
            carrier_hz,
            bandwidth_hz,
        )?;
        let in_use = self.subbands_in_use();
        let apart_hz = |subband: &Subband| (tuning.frequency_hz - subband.air.band().carrier_hz).abs();
        let holds = |subband: &Subband| {
            let reach_hz = apart_hz(subband) + bandwidth_hz.min(tuning.rate_hz()) / 2.0;
            in_use.contains(&subband.id) && reach_hz < subband.air.band().sample_rate_hz / 2.0
        };
        // One in use comes first: that is where the others are.
        let subbands = || self.subbands.iter().enumerate();
        let nearest = subbands()
            .filter(|(_, subband)| holds(subband))
            .min_by(|a, b| apart_hz(a.1).total_cmp(&apart_hz(b.1)));
        let found = nearest.or_else(|| subbands().find(|(_, subband)| subband.air.band() == own));
        if let Some((index, _)) = found {
            return Ok(&self.subbands[index]);
        }
        let scene =
            Scene { radios: self.scene.radios.iter().map(without_mixer).collect(), ..self.scene.clone() };
        let mut air = Air::new(&scene, own.sample_rate_hz, carrier_hz, bandwidth_hz, seed)?;
        air.skip(self.seconds);
        self.opened += 1;
        self.subbands.push(Subband { id: self.opened, air, fraction: 0.0, count: 0, idle_seconds: 0.0 });
        Ok(&self.subbands[self.subbands.len() - 1])
    }
}

fn find<'a>(subbands: &'a mut [Subband], attachment: &Attachment) -> Option<&'a mut Subband> {
    subbands.iter_mut().find(|subband| subband.id == attachment.subband)
}

/// The frequencies that the air takes from one stream to another.
fn carried(from: &Attachment, to: &Attachment) -> Range<f64> {
    let is_alike = from.tuning.ticks_per_sample == to.tuning.ticks_per_sample
        && (from.tuning.frequency_hz - to.tuning.frequency_hz).abs() <= NEAR_SHARE * to.tuning.rate_hz();
    match from.subband == to.subband {
        false => 0.0..0.0,
        // Each copy of the band would alias back onto the band itself, through both stopbands.
        true if is_alike => 0.0..f64::INFINITY,
        true => from.common_hz.start.max(to.common_hz.start)..from.common_hz.end.min(to.common_hz.end),
    }
}

/// The air would put a mixer's faults at the stream's centre, and clip ahead of the gain. The converters do both.
fn without_mixer(radio: &Radio) -> Radio {
    Radio {
        dc_dbfs: None,
        iq_gain_db: Decibels(0.0),
        iq_phase_degrees: 0.0,
        clip: Some(NO_CLIPPING),
        ..radio.clone()
    }
}
