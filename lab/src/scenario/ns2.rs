//! Reads ns-2's movement files, as `setdest`, BonnMotion and SUMO write them. A field is flat, so heights are
//! left out.

use std::ops::Range;
use std::time::Duration;

use manet_config::{Document, Mistake};
use manet_problem::{Problem, problem};

use super::movement::{Move, Walk};
use super::names::MAX_NODES;
use crate::Point;

/// The size of the longest file: about two million moves.
pub(super) const MAX_MEBIBYTES: u64 = 128;

/// Metres, seconds and metres a second are at most this far from zero. SUMO's may be on a national grid.
const LARGEST: f64 = 1e8;

pub(super) struct Trace {
    /// Where each node starts.
    pub(super) places: Vec<Point>,
    pub(super) moves: Vec<(Duration, usize, Move)>,
}

enum Command {
    Set { axis: usize, metres: f64 },
    Walk { walk: Walk, height: Option<f64> },
}

/// When a command is due, unless that is at the start, and its node.
struct Line(Option<Duration>, usize, Command);

#[derive(Clone, Default)]
struct Node {
    start: [Option<f64>; 2],
    /// Where its last command has sent it, with its height.
    last: [f64; 3],
    /// The first line that names it.
    first_line: Option<Range<usize>>,
}

impl Node {
    /// A walk that climbs is slower over the ground, and ends at the same time.
    fn flatten(
        &mut self,
        walk @ Walk { target: [x, y], speed }: Walk,
        height: Option<f64>,
    ) -> Walk {
        let from = self.last;
        self.last = [x, y, height.unwrap_or(from[2])];
        let [east, north, up] = [0, 1, 2].map(|axis| self.last[axis] - from[axis]);
        let ground = east.hypot(north);
        let climbs = up != 0.0 && ground > 0.0;
        if climbs { Walk { speed: speed * ground / ground.hypot(up), ..walk } } else { walk }
    }
}

pub(super) fn read(document: &Document) -> Result<Trace, Mistake> {
    let (mut nodes, mut moves, mut offset) = (Vec::<Node>::new(), Vec::new(), 0);
    for text in document.text().split_inclusive('\n') {
        let span = offset..offset + text.len();
        offset = span.end;
        let line = parse(text).map_err(|problem| document.mistake(Some(span.clone()), problem))?;
        let Some(Line(at, number, command)) = line else { continue };
        nodes.resize(nodes.len().max(number + 1), Node::default());
        let node = &mut nodes[number];
        node.first_line.get_or_insert(span);
        match command {
            Command::Set { axis, metres } => {
                node.last[axis] = metres;
                match (node.start.get_mut(axis), at) {
                    (Some(start @ None), _) | (Some(start), None) => *start = Some(metres),
                    (Some(_), Some(at)) => moves.push((at, number, Move::Jump { axis, metres })),
                    (None, _) => {}
                }
            }
            Command::Walk { walk, height } => {
                moves.push((at.unwrap_or_default(), number, Move::Walk(node.flatten(walk, height))))
            }
        }
    }
    // Some tools number their nodes from 1.
    let first = usize::from(nodes.first().is_some_and(|node| node.first_line.is_none()));
    moves.iter_mut().for_each(|(_, node, _)| *node -= first);
    nodes.resize(nodes.len().max(1), Node::default());
    let place = |(number, Node { start: [x, y], first_line, .. })| {
        let problem = || {
            problem!(
                "node {number} has no place to start from",
                "Add the lines `$node_({number}) set X_ 0` and `$node_({number}) set Y_ 0`."
            )
        };
        x.zip(y).map(Point::from).ok_or_else(|| document.mistake(first_line, problem()))
    };
    let places = nodes.into_iter().enumerate().skip(first).map(place).collect::<Result<_, _>>()?;
    Ok(Trace { places, moves })
}

fn parse(line: &str) -> Result<Option<Line>, Problem> {
    let line = line.split('#').next().unwrap_or_default();
    let is_gap = |c: char| c.is_whitespace() || "\";{}".contains(c);
    let words: Vec<&str> = line.split(is_gap).filter(|word| !word.is_empty()).collect();
    let (at, words) = match words[..] {
        ["$ns_" | "$ns", "at", at, ref rest @ ..] => (Some(at), rest),
        ref all => (None, all),
    };
    let (name, command) = match *words {
        // `$god_` is told the shortest routes, which only ns-2's own statistics use.
        [] | ["$god_", ..] | ["set", "god_", ..] => return Ok(None),
        [name, "set", axis @ ("X_" | "Y_" | "Z_"), metres] => {
            let axis = usize::from(axis.as_bytes()[0] - b'X');
            (name, Command::Set { axis, metres: number(metres, -LARGEST)? })
        }
        [name, "setdest", x, y, ref height @ .., speed] if height.len() <= 1 => {
            let target = [number(x, -LARGEST)?, number(y, -LARGEST)?];
            // BonnMotion divides by a time of zero for a node that jumps.
            let speed = if speed == "Infinity" { LARGEST } else { number(speed, 0.0)? };
            let height = height.first().map(|height| number(height, -LARGEST)).transpose()?;
            (name, Command::Walk { walk: Walk { target, speed }, height })
        }
        _ => {
            let fix =
                "Write `$node_(0) set X_ 10`, or `$ns_ at 2.5 \"$node_(0) setdest X Y SPEED\"`.";
            return Err(Problem::new("this line is neither a place nor a move", fix));
        }
    };
    let time = |at| number(at, 0.0).map(|seconds| Duration::from_micros((seconds * 1e6) as u64));
    Ok(Some(Line(at.map(time).transpose()?, node(name)?, command)))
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
