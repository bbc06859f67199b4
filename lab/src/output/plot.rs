//! Plots, as SVG.

use std::ops::Range;

use anyhow::Result;
use itertools::Itertools;
use plotters::prelude::*;

use crate::Estimate;

const SIZE: (u32, u32) = (560, 340);

/// The part of that width which a legend takes.
const LEGEND: u32 = 130;

/// Okabe and Ito's colours, which most colour-blind eyes tell apart, and two more.
const COLOURS: [RGBColor; 9] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(90, 90, 90),
    RGBColor(120, 70, 30),
    RGBColor(110, 60, 190),
];

/// A series with more points than this is only a line.
const MOST_MARKED: usize = 20;

/// The room beyond the points at each end of an axis, as a share of their spread.
const MARGIN: f64 = 0.06;

/// The horizontal axis.
#[derive(Clone)]
pub(crate) enum Across {
    /// A quantity, with this title.
    Numbers(String),
    /// These names, at 0, 1 and so on.
    Names(String, Vec<String>),
}

pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) points: Vec<(f64, Estimate)>,
}

impl Series {
    /// The series of those `points` that have a value.
    pub(crate) fn new(name: &str, points: impl Iterator<Item = (f64, Option<Estimate>)>) -> Self {
        Self { name: name.into(), points: points.filter_map(|(x, y)| Some((x, y?))).collect() }
    }
}

pub(crate) struct Plot {
    pub(crate) title: String,
    pub(crate) across: Across,
    pub(crate) series: Vec<Series>,
}

impl Plot {
    pub(crate) fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        let whole = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        whole.fill(&WHITE)?;
        let has_legend = self.series.iter().any(|series| !series.name.is_empty());
        let (left, right) = whole.split_horizontally(SIZE.0 - if has_legend { LEGEND } else { 0 });
        self.draw_chart(&left)?;
        let legend = self.series.iter().zip(COLOURS.iter().cycle()).filter(|_| has_legend);
        for ((series, colour), y) in legend.zip((50..).step_by(20)) {
            right.draw(&Rectangle::new([(0, y), (10, y + 10)], colour.filled()))?;
            right.draw(&Text::new(series.name.as_str(), (15, y), ("sans-serif", 15)))?;
        }
        whole.present()?;
        drop((whole, left, right));
        Ok(svg)
    }

    fn draw_chart(&self, area: &DrawingArea<SVGBackend, plotters::coord::Shift>) -> Result<()> {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let ends = points().flat_map(|(_, y)| {
            let margin = y.margin.unwrap_or(0.0).min(y.mean.abs());
            [y.mean - margin, y.mean + margin]
        });
        let (title, across, names) = match &self.across {
            Across::Numbers(title) => (title, around(points().map(|point| point.0)), None),
            Across::Names(title, names) => (title, -0.5..names.len() as f64 - 0.5, Some(names)),
        };
        let label = |&x: &f64| match names {
            Some(names) if (x - x.round()).abs() < 1e-6 => {
                names.get(x.round() as usize).cloned().unwrap_or_default()
            }
            Some(_) => String::new(),
            None => short(x),
        };
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, ("sans-serif", 19))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(52)
            .build_cartesian_2d(across, around(ends))?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .disable_x_mesh()
            .bold_line_style(BLACK.mix(0.08))
            .label_style(("sans-serif", 15))
            .x_desc(title)
            .x_labels(names.map_or(7, |names| names.len() + 1))
            .y_labels(7)
            .x_label_formatter(&label)
            .y_label_formatter(&|&y| short(y))
            .draw()?;
        for (Series { name, points }, colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            // No line is drawn from one name on the axis to the next, unless the series has a name.
            if names.is_none() || !name.is_empty() {
                let line = points.iter().map(|&(x, y)| (x, y.mean));
                chart.draw_series(LineSeries::new(line, colour.stroke_width(2)))?;
            }
            let mark = |&(x, Estimate { mean, margin }): &(f64, Estimate)| {
                let margin = margin.unwrap_or(0.0);
                ErrorBar::new_vertical(x, mean - margin, mean, mean + margin, colour.filled(), 8)
            };
            chart.draw_series(points.iter().filter(|_| points.len() <= MOST_MARKED).map(mark))?;
        }
        Ok(())
    }
}

/// An axis that just holds `values`, so that their differences fill the plot. It adds no negative numbers.
fn around(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (least, most) = values.minmax().into_option().unwrap_or_default();
    // A lone value stands near the top, or 100% would get an axis to 106.
    let least = if most > least { least } else { most - MARGIN * most.abs() };
    let room = if most > least { MARGIN * (most - least) } else { MARGIN };
    (if least < 0.0 { least - room } else { (least - room).max(0.0) })..most + room
}

/// `number` as text, without the rounding errors of floating point.
fn short(number: f64) -> String {
    ((number * 1e6).round() / 1e6).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_starts_near_its_least_value_and_is_never_empty() {
        let axis = |values: &[f64]| {
            let Range { start, end } = around(values.iter().copied());
            [start, end].map(short)
        };
        assert_eq!(axis(&[98.0, 99.0]), ["97.94", "99.06"]);
        assert_eq!(
            [axis(&[100.0]), axis(&[0.0]), axis(&[])],
            [["93.64", "100.36"], ["0", "0.06"], ["0", "0.06"]]
        );
    }
}
