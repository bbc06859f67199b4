//! What it means for a run's figures that ns-3 fell behind the clock.

use manet_problem::problem;

/// Above this percentage of time behind the clock, ns-3's own delays show in the figures.
pub(crate) const MOST_LATE: f64 = 10.0;

/// Words for a run that was late for `percent` of its time.
pub(crate) fn lateness(percent: f64) -> String {
    let late = format!("fell behind the clock for {percent:.1}% of the time");
    if percent > MOST_LATE {
        let fix = "Use fewer --jobs, fewer nodes or a quieter machine.";
        problem!("{late}, which spoils these figures.", "{fix}").to_string()
    } else if percent > 0.0 {
        late + "."
    } else {
        "kept up with the clock.".into()
    }
}

/// A line to go below a table of runs that were `late` by these percentages, if any ran on ns-3.
pub(crate) fn footnote(late: impl IntoIterator<Item = f64>) -> String {
    let Some(worst) = late.into_iter().reduce(f64::max) else { return String::new() };
    let which = if worst > 0.0 { "In its worst run," } else { "In every run," };
    format!("\n{which} ns-3 {}", lateness(worst))
}
