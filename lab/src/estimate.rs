//! Means with their confidence intervals, medians and percentages.

use std::fmt;

use serde::Serialize;

/// Student's t at 97.5%, for one degree of freedom and up.
const T: [f64; 10] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];

/// A mean.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    /// The mean.
    pub mean: f64,
    /// Half the width of its 95% confidence interval, unless there is only one value.
    pub margin: Option<f64>,
}

impl Estimate {
    /// The mean of `values`, if there are any.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let values: Vec<f64> = values.into_iter().collect();
        let (freedom, count) = (values.len().checked_sub(1)?, values.len() as f64);
        let mean = values.iter().sum::<f64>() / count;
        let variance =
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
        let margin = (freedom > 0).then(|| student(freedom) * (variance / count).sqrt());
        Some(Self { mean, margin })
    }

    /// Whether its interval and that of `other` have a value in common.
    pub(crate) fn overlaps(self, other: Self) -> bool {
        let margins = self.margin.unwrap_or(0.0) + other.margin.unwrap_or(0.0);
        (self.mean - other.mean).abs() <= margins
    }

    pub(crate) fn exactly(mean: f64) -> Self {
        Self { mean, margin: None }
    }
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    Estimate::of(values).map(|estimate| estimate.mean)
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let (low, high) = (values.get(values.len().checked_sub(1)? / 2)?, values[values.len() / 2]);
    Some(low.midpoint(high))
}

/// The least of the `sorted` values that so many percent of them do not exceed.
pub(crate) fn percentile(sorted: &[f64], percent: usize) -> Option<f64> {
    sorted.get((sorted.len() * percent).div_ceil(100).checked_sub(1)?).copied()
}

/// `part` as a percentage of `whole`, unless that is zero.
pub(crate) fn percent(part: usize, whole: usize) -> Option<f64> {
    (whole > 0).then(|| 100.0 * part as f64 / whole as f64)
}

/// Past the table, the first terms of Cornish and Fisher's expansion are right to three digits.
fn student(freedom: usize) -> f64 {
    let inverse = 1.0 / freedom as f64;
    T.get(freedom - 1).copied().unwrap_or(1.96 + 2.372 * inverse + 2.823 * inverse * inverse)
}

/// With the formatter's precision, or else about three digits.
impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let usual = [100.0, 10.0].iter().filter(|&&step| self.mean.abs() < step).count();
        let digits = f.precision().unwrap_or(usual);
        write!(f, "{:.digits$}", self.mean)?;
        self.margin.map_or(Ok(()), |margin| write!(f, " ± {margin:.digits$}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_is_the_middle_value_or_the_mean_of_two() {
        assert_eq!(
            [median([]), median([3.0, 1.0, 9.0]), median([4.0, 1.0])],
            [None, Some(3.0), Some(2.5)]
        );
    }

    #[test]
    fn a_percentile_is_one_of_the_values() {
        let values = Vec::from_iter((1..=200).map(f64::from));
        let found = [percentile(&values, 95), percentile(&values[..3], 99), percentile(&[], 95)];
        assert_eq!(found, [Some(190.0), Some(3.0), None]);
    }

    #[test]
    fn an_interval_is_students() {
        let text =
            |values: &[f64]| Estimate::of(values.to_vec()).map(|estimate| estimate.to_string());
        assert_eq!(text(&[1.0, 2.0, 3.0]).unwrap(), "2.00 ± 2.48");
        assert_eq!((text(&[250.0]).unwrap(), text(&[])), ("250".into(), None));
        assert!((student(20) - 2.086).abs() < 0.002);
    }
}
