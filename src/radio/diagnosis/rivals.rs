//! For a receiver that found frames: whether another reading does far better, and how the other link does.

use serde::Serialize;

use super::edges::Profile;
use super::excerpt::Excerpt;
use super::reading::{Reading, every_waveform};
use super::search::{REFINING_WORK, search};
use super::trial::{Outcome, Trials};
use crate::phy::SyncMode;
use crate::spectrum::{Decibels, Link};

/// Readings are compared over this many symbols.
const COMPARED_SYMBOLS: f64 = 1500.0;
/// Another reading is far better if it halves the noise, or is clean and gets half as many frames again.
const BETTER_DB: f64 = 3.0;
const BETTER_SHARE: f64 = 1.5;
/// The other link is stronger from this far above ours. Fair shares of the band differ by less.
const STRONGER_DB: f64 = 2.0;
/// Above this, an SNR measures leakage and not strength, so the sync bands' levels are compared.
const LEAKAGE_LIMITED_DB: f64 = 25.0;
/// The other edge of the band is listened to only if it has this share of our sync band's amplitude.
const AUDIBLE: f64 = 0.5;
const PROFILE_TRANSFORMS: usize = 32;

/// A link that was not asked for, and does better than the one that was.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct OtherLink {
    pub link: Link,
    pub snr_db: Decibels,
    /// Whether its frames are intact where ours are not. Otherwise it is only stronger.
    pub is_cleaner: bool,
    #[serde(skip)]
    pub reading: Reading,
}

/// What does better than the given reading.
#[derive(Default)]
pub struct Rivals {
    /// Of the same link.
    pub reading: Option<Reading>,
    pub link: Option<OtherLink>,
}

/// The rivals of `given` in `excerpt`. The receiver's own `snr` is that of its whole run. If it
/// `decodes_well`, and the spectrum and the bytes give no cause for doubt, nothing is decoded here.
pub fn find_rivals(
    excerpt: &Excerpt,
    given: &Reading,
    snr: Decibels,
    decodes_well: bool,
    work: f64,
) -> Rivals {
    // Only sync bands can be compared at a glance, so a link with in-band sync has no other for a rival.
    let (own, has_edge) = (given.waveform.link(), given.waveform.sync() == SyncMode::Edge);
    let others: Vec<Link> = Link::ALL.iter().copied().filter(|&link| link != own && has_edge).collect();
    let length = ((COMPARED_SYMBOLS * given.symbol_samples()) as usize).min(excerpt.len());
    let profile = Profile::of(excerpt, 0..length, given, PROFILE_TRANSFORMS);
    let lead_of = |rival: &Reading| profile.sync_level(rival) / profile.sync_level(given);
    let as_link = |link: Link| Reading { waveform: given.waveform.with_link(link), ..*given };
    // An IQ imbalance leaves an image of a mirrored link, which decodes, poorly, as if it were upright.
    let may_be_image = has_edge && lead_of(&given.mirrored()) > 1.0 / AUDIBLE;
    let may_have_other = !decodes_well || others.iter().any(|&link| lead_of(&as_link(link)) > AUDIBLE);
    let is_doubtful = !decodes_well || excerpt.looks_misread;
    if !(may_be_image || may_have_other || is_doubtful) {
        return Rivals::default();
    }

    let mut trials = Trials { excerpt: excerpt.clone(), work_left: REFINING_WORK };
    let baseline = if may_be_image || is_doubtful { trials.run(*given, 0..length) } else { None };
    let candidate = match is_doubtful {
        true => search(excerpt, given, &[own], work).map(|found| found.reading),
        false => may_be_image.then(|| given.mirrored()),
    };
    let better = candidate
        .filter(|reading| reading != given)
        .and_then(|reading| trials.run(reading, 0..(COMPARED_SYMBOLS * reading.symbol_samples()) as usize));
    let mut waveforms = every_waveform(given.waveform, &others);
    waveforms.retain(|waveform| waveform.sync() == SyncMode::Edge);
    let heard = if may_have_other { trials.run_each(*given, &waveforms, 0..length) } else { Vec::new() };
    let link = heard.into_iter().find_map(|other| {
        let is_cleaner = !decodes_well
            && other.is_clean()
            && baseline.is_none_or(|ours| ours.whole > 0 && !ours.is_clean());
        let is_stronger = match snr.0 < LEAKAGE_LIMITED_DB {
            true => other.snr_db > snr.0 + STRONGER_DB,
            false => lead_of(&other.reading) > Decibels(STRONGER_DB).amplitude(),
        };
        let (link, snr_db) = (other.reading.waveform.link(), Decibels(other.snr_db));
        (is_cleaner || is_stronger).then_some(OtherLink { link, snr_db, is_cleaner, reading: other.reading })
    });
    Rivals {
        reading: better.filter(|better| is_far_better(better, baseline, snr)).map(|better| better.reading),
        link,
    }
}

fn is_far_better(rival: &Outcome, baseline: Option<Outcome>, snr: Decibels) -> bool {
    let (intact, snr_db) = baseline.map_or((0, snr.0), |ours| (ours.intact, ours.snr_db));
    // Two damaged frames' SNRs say little, but a frame that the excerpt cuts off cannot be intact.
    let is_sound = rival.intact >= intact && (rival.intact > 0 || rival.whole == 0);
    let gets_more =
        rival.is_clean() && rival.intact >= intact + 2 && rival.intact as f64 >= BETTER_SHARE * intact as f64;
    gets_more || (is_sound && rival.snr_db > snr_db + BETTER_DB)
}
