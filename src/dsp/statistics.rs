//! Small statistics that the estimators share.

/// The mean, or 0 of none.
pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0u32), |(sum, count), value| (sum + value, count + 1));
    sum / f64::from(count.max(1))
}

/// Half the width of the 95% confidence interval of the mean of `values`, by Student's t. `None` of fewer than two.
pub fn confidence_95(values: &[f64]) -> Option<f64> {
    /// The quantile at 1 to 4 degrees of freedom. From there on, Fisher's expansion is good to 0.1%.
    const FEW: [f64; 4] = [12.706, 4.303, 3.182, 2.776];
    const NORMAL: f64 = 1.959_964;
    let (count, middle) = (values.len() as f64, mean(values.iter().copied()));
    let inverse = (count - 1.0).recip();
    let expansion = NORMAL + inverse * (2.3723 + inverse * (2.8225 + inverse * (2.5558 + inverse * 1.5895)));
    let quantile = FEW.get(values.len().checked_sub(2)?).copied().unwrap_or(expansion);
    Some(
        quantile
            * (values.iter().map(|value| (value - middle).powi(2)).sum::<f64>() * inverse / count).sqrt(),
    )
}

/// The value that the share `below` of `values` lie under.
pub fn quantile(values: impl IntoIterator<Item = f64>, below: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    let rank = ((values.len() as f64 * below) as usize).min(values.len().checked_sub(1)?);
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The upper median of any number of `values`, or 0 of none. [`median`] is quicker, for a few and roughly.
pub fn exact_median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5).unwrap_or(0.0)
}

pub fn least(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::INFINITY, f64::min)
}

pub fn greatest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// The first position of the greatest value. NaN never wins unless it comes first.
pub fn position_of_max(values: &[f32]) -> usize {
    let greater = |best: (usize, f32), (index, &value): (usize, &f32)| {
        if value > best.1 { (index, value) } else { best }
    };
    values.iter().enumerate().fold((0, values[0]), greater).0
}

/// The position of the top of the parabola through the maximum at `peak` and its neighbours.
pub fn interpolate(values: &[f32], peak: usize) -> f32 {
    let shift = match values.get(peak.wrapping_sub(1)..peak + 2) {
        Some(&[before, at, after]) if 2.0 * at > before + after => {
            0.5 * (after - before) / (2.0 * at - before - after)
        }
        _ => 0.0,
    };
    peak as f32 + shift
}

/// The upper median of the magnitudes of at most 128 values, to within 1%, or 0 of none.
pub fn median(values: impl Iterator<Item = f32>) -> f32 {
    const FEW: usize = 16;
    // Floats that are not negative are ordered as their bits are, and integers compare faster.
    let mut keys = [u32::MAX >> 1; 128];
    let count = keys.iter_mut().zip(values).map(|(key, value)| *key = value.abs().to_bits()).count();
    if count <= FEW {
        return if count == 0 {
            0.0
        } else {
            f32::from_bits(*keys[..count].select_nth_unstable(count / 2).1)
        };
    }
    // A search by halves on the upper 16 bits only counts, which takes no branch and goes eight at a time.
    let coarse = keys.map(|key| (key >> 16) as i16);
    let below = |limit: i16| coarse.iter().map(|&key| i16::from(key < limit)).sum::<i16>() as usize;
    // The leading bits that all keys share need no search.
    let (least, greatest) = coarse[..count]
        .iter()
        .fold((i16::MAX, 0), |(least, greatest), &key| (least.min(key), greatest.max(key)));
    let unknown = i16::BITS - (least ^ greatest).leading_zeros();
    let middle = (0..unknown).rev().fold(least >> unknown << unknown, |low, bit| {
        if below(low | 1 << bit) <= count / 2 { low | 1 << bit } else { low }
    });
    f32::from_bits(keys[coarse.iter().position(|&key| key == middle).unwrap_or(0)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_students() {
        for (count, quantile) in [(2, 12.706), (6, 2.571), (10, 2.262), (20, 2.093), (100, 1.984)] {
            let values: Vec<f64> = (0..count).map(|index| f64::from(index % 2 * 2)).collect();
            let ratio = confidence_95(&values).unwrap() * f64::from(count - 1).sqrt() / quantile;
            assert!((ratio - 1.0).abs() < 1e-3, "{count}: {ratio}");
        }
        assert_eq!(confidence_95(&[1.0]), None);
    }

    #[test]
    fn the_median_is_that_of_the_sorted_values() {
        for count in 1..=128 {
            let mut values: Vec<f32> =
                (0..count).map(|index| (index as f32 * 0.7).sin().powi(4) * 1e9).collect();
            let found = median(values.iter().copied());
            values.sort_by(f32::total_cmp);
            assert!((found - values[count / 2]).abs() <= 0.01 * found, "{count}");
        }
        assert_eq!(median([0.0; 40].into_iter()), 0.0);
    }
}
