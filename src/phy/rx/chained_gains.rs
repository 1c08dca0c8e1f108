//! Each symbol's common gain where no subcarrier is known in all symbols, as in air format 2.
//!
//! The pilots move from channel to channel, so what they show mixes the symbols' gains with the channels'
//! responses. But the gain wanders at random, and the responses come round again. With `z[t]` the mean of
//! the pilots in symbol `t`, and `p` and `q` two channels whose pilots follow each other,
//!
//! ```text
//! arg H[q] - arg H[p] = arg sum over their symbols of z[t of q] conj z[t of p]
//! ```
//!
//! These steps are chained round the pilot period, and what they fail to close by is shared out evenly.

use num_complex::Complex32;

use super::moments::Moments;
use super::pilots::{Comb, Pilots};
use crate::dsp::simd::{ComplexLanes, LANES};
use crate::phy::estimation::SEGMENT_SYMBOLS;
use crate::phy::estimation::gain::Evidence;
use crate::phy::layout::PILOT_PERIOD;
use crate::spectrum::CHANNEL_WIDTH;

/// A channel whose four pilots together have less SNR than this would break the chain.
const LEAST_SNR: f32 = 2.0;

/// One channel's pilots.
struct Series {
    /// `z`, for each time that they come round.
    means: [Complex32; SEGMENT_SYMBOLS / (PILOT_PERIOD / 2)],
    /// The power of the response, and the noise in one mean.
    power: f32,
    noise: f32,
}

impl Series {
    /// That of the better of the comb's channels.
    fn of(pilots: &Pilots, comb: &Comb, moments: &Moments) -> Self {
        let (untilt, observations) = (comb.untilt(moments.slope), pilots.of(comb));
        let series = [0, LANES / 2].map(|first| {
            let mut means = [Complex32::ZERO; _];
            let mean = |cells: ComplexLanes| {
                (first..first + CHANNEL_WIDTH).map(|lane| cells.lane(lane)).sum::<Complex32>()
            };
            for (value, cells) in means.iter_mut().zip(observations) {
                *value = mean(cells.response * untilt)
                    * (moments.symbol_weights[cells.row] / CHANNEL_WIDTH as f32);
            }
            let noise = moments.noise[comb.columns[first]] / CHANNEL_WIDTH as f32;
            let power =
                means.iter().map(Complex32::norm_sqr).sum::<f32>() / observations.len() as f32 - noise;
            // A jammed channel's noise is known too roughly to be taken off its power.
            Self { means, power: power.min(4.0 * moments.power), noise }
        });
        let [low, high] = series;
        if high.power / high.noise > low.power / low.noise { high } else { low }
    }
}

/// Replaces `evidence` with what `pilots` say of each symbol's gain, up to one phase for all of them.
pub fn chain(pilots: &Pilots, moments: &Moments, evidence: &mut Vec<Evidence>) {
    evidence.clear();
    evidence.resize(pilots.rows, Evidence::default());
    let mut good: [Option<(&Comb, Series)>; PILOT_PERIOD] = Default::default();
    let all = pilots.combs.iter().map(|comb| (comb, Series::of(pilots, comb, moments)));
    let is_good = |(_, series): &(&Comb, Series)| series.power > LEAST_SNR * series.noise;
    let count = good.iter_mut().zip(all.filter(is_good)).map(|(slot, one)| *slot = Some(one)).count();
    let links = || good.iter().flatten();

    let mut steps = [0.0; PILOT_PERIOD];
    for (index, ((_, early), (_, late))) in links().zip(links().cycle().skip(1)).enumerate() {
        // The last channel is followed by the first one's next turn.
        let later = &late.means[usize::from(index + 1 == count)..];
        steps[index] =
            later.iter().zip(&early.means).map(|(late, early)| late * early.conj()).sum::<Complex32>().arg();
    }
    let excess = Complex32::cis(steps.iter().sum()).arg() / count as f32;
    let mut phase = 0.0;
    for ((comb, series), step) in links().zip(steps) {
        let factor = Complex32::from_polar(series.power.sqrt() / series.noise, -phase);
        for (cells, mean) in pilots.of(comb).iter().zip(series.means) {
            let precision = moments.symbol_weights[cells.row] * series.power / series.noise;
            evidence[cells.row] = Evidence { weighted_gain: mean * factor, precision };
        }
        phase += step - excess;
    }
}
