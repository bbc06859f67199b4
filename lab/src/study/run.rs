//! The result of one run of a study.

use std::fmt;

use manet_problem::problem;
use serde::Serialize;

use crate::Report;

/// Above this percentage of time behind the clock, ns-3's own delays show in the figures.
pub(crate) const MOST_LATE: f64 = 10.0;

/// A report, and how far its testbed can be trusted. Its JSON form has the fields of both.
#[derive(Serialize)]
pub struct Run {
    /// How the scenario went.
    #[serde(flatten)]
    pub report: Report,
    /// On ns-3, the percentage of the run for which ns-3 was behind the clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub late_percent: Option<f64>,
}

/// Words for a run that was late for `percent` of its time.
fn lateness(percent: f64) -> String {
    let late = format!("fell behind the clock for {percent:.1}% of the time");
    if percent > MOST_LATE {
        problem!(
            "{late}, which spoils these figures.",
            "Use fewer --jobs, fewer nodes or a quieter machine."
        )
        .to_string()
    } else if percent > 0.0 {
        late + "."
    } else {
        "kept up with the clock.".into()
    }
}

/// A sentence for several runs, of which the worst was late for `percent` of its time.
pub(crate) fn worst_lateness(percent: f64) -> String {
    format!(
        "{} ns-3 {}",
        if percent > 0.0 { "In its worst run," } else { "In every run," },
        lateness(percent)
    )
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.report.fmt(f)?;
        self.late_percent.map_or(Ok(()), |late| write!(f, "\nns-3         {}", lateness(late)))
    }
}
