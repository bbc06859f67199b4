//! Reads ns-2's movement files, as BonnMotion and `setdest` write them.

use std::ops::Range;
use std::time::Duration;

use manet_config::{Document, Mistake};
use manet_problem::{Problem, problem};

use super::movement::Walk;
use super::names::MAX_NODES;
use crate::Point;

/// Metres, seconds and metres a second are at most this far from zero.
const LARGEST: f64 = 1e6;

pub(super) struct Trace {
    /// Where each node starts.
    pub(super) places: Vec<Point>,
    pub(super) walks: Vec<(Duration, usize, Walk)>,
}

enum Line {
    Start { node: usize, axis: usize, metres: f64 },
    Walk(Duration, usize, Walk),
    Nothing,
}

/// A node's X and Y, and the first line that names it.
#[derive(Clone, Default)]
struct Start([Option<f64>; 2], Option<Range<usize>>);

pub(super) fn read(document: &Document) -> Result<Trace, Mistake> {
    let (mut starts, mut walks, mut offset) = (Vec::<Start>::new(), Vec::new(), 0);
    for text in document.text().split_inclusive('\n') {
        let span = offset..offset + text.len();
        offset = span.end;
        let line = parse(text).map_err(|problem| document.mistake(Some(span.clone()), problem))?;
        let (Line::Start { node, .. } | Line::Walk(_, node, _)) = line else { continue };
        starts.resize(starts.len().max(node + 1), Start::default());
        starts[node].1.get_or_insert(span);
        match line {
            Line::Start { axis, metres, .. } => starts[node].0[axis] = Some(metres),
            Line::Walk(at, _, walk) => walks.push((at, node, walk)),
            Line::Nothing => {}
        }
    }
    starts.resize(starts.len().max(1), Start::default());
    let place = |(node, Start([x, y], span))| {
        let fix = format!("Add the lines `$node_({node}) set X_ 0` and `$node_({node}) set Y_ 0`.");
        let problem = Problem::new(format!("node {node} has no place to start from"), fix);
        x.zip(y).map(Point::from).ok_or_else(|| document.mistake(span, problem))
    };
    let places = starts.into_iter().enumerate().map(place).collect::<Result<_, _>>()?;
    Ok(Trace { places, walks })
}

fn parse(line: &str) -> Result<Line, Problem> {
    let line = line.split('#').next().unwrap_or_default().replace('"', " ");
    Ok(match line.split_whitespace().collect::<Vec<_>>()[..] {
        // `$god_` is told the shortest routes, which only ns-2's own statistics use.
        [] | ["$god_", ..] | ["$ns_", "at", _, "$god_", ..] | [_, "set", "Z_", _] => Line::Nothing,
        [name, "set", axis @ ("X_" | "Y_"), metres] => Line::Start {
            node: node(name)?,
            axis: (axis == "Y_").into(),
            metres: number(metres, -LARGEST)?,
        },
        ["$ns_", "at", at, name, "setdest", x, y, speed] => {
            let target = [number(x, -LARGEST)?, number(y, -LARGEST)?];
            let walk = Walk { target, speed: number(speed, 0.0)? };
            Line::Walk(Duration::from_micros((number(at, 0.0)? * 1e6) as u64), node(name)?, walk)
        }
        _ => {
            let fix =
                "Write `$node_(0) set X_ 10`, or `$ns_ at 2.5 \"$node_(0) setdest X Y SPEED\"`.";
            return Err(Problem::new("this line is neither a place nor a move", fix));
        }
    })
}

fn node(name: &str) -> Result<usize, Problem> {
    let number = name.strip_prefix("$node_(").and_then(|rest| rest.strip_suffix(')')?.parse().ok());
    let last = MAX_NODES - 1;
    let problem = || problem!("{name:?} is not a node", "Write $node_(0) up to $node_({last}).");
    number.filter(|&number| number <= last).ok_or_else(problem)
}

fn number(text: &str, least: f64) -> Result<f64, Problem> {
    let problem =
        || problem!("{text:?} is not a number from {least} to {LARGEST}", "Write one as in 12.5.");
    text.parse().ok().filter(|number| (least..=LARGEST).contains(number)).ok_or_else(problem)
}
