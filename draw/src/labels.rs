//! Finds room for the nodes of a picture and their labels, so that none overlaps another. A label
//! always touches its node. If it has no room on any side, the node moves as little as it takes.

use std::collections::HashMap;
use std::f64::consts::TAU;

/// Room is given out in squares of so many pixels.
const CELL: f64 = 4.0;

/// The places that are tried on each ring around a node's own, and how much each ring is wider than the
/// last. Rings grow, so that thousands of nodes in one place still need few tries.
const TRIES: u8 = 24;
const RING_GROWTH: f64 = 1.1;
const FIRST_RING: f64 = 8.0;

/// The sides of a node that its label may be on, the best first.
const SIDES: [[f64; 2]; 8] = [
    [0.0, 1.0],
    [0.0, -1.0],
    [1.0, 0.0],
    [-1.0, 0.0],
    [1.0, 1.0],
    [-1.0, 1.0],
    [1.0, -1.0],
    [-1.0, -1.0],
];

/// To take a cell where a later node wants to be is as bad as to cover so many cells of links.
const DISPLACEMENT: u32 = 50;

/// Pixels that the labels of others keep from a node, so that it is clear whose a label is.
const CLEARANCE: f64 = 12.0;

/// A node that is to be drawn. All lengths are in pixels, and `y` grows downwards.
pub struct Wish {
    /// Where it belongs.
    pub place: [f64; 2],
    /// The width and the height of its label.
    pub label: [f64; 2],
}

/// Where a node is drawn.
#[derive(Clone, Copy)]
pub struct Spot {
    /// The square that its symbol fits in.
    pub node: Area,
    /// Its label's.
    pub label: Area,
}

/// An upright rectangle.
#[derive(Clone, Copy)]
pub struct Area {
    /// Its middle.
    pub centre: [f64; 2],
    /// Its width and height.
    pub size: [f64; 2],
}

type Cell = [i32; 2];

impl Area {
    /// Its top left and bottom right corners.
    pub fn corners(self) -> [[f64; 2]; 2] {
        [-0.5, 0.5].map(|half| [0, 1].map(|axis| self.centre[axis] + half * self.size[axis]))
    }

    fn cells(self) -> impl Iterator<Item = Cell> {
        let [[left, top], [right, bottom]] = self.corners().map(cell_at);
        (top..=bottom).flat_map(move |y| (left..=right).map(move |x| [x, y]))
    }

    fn widened(self, margin: f64) -> Self {
        Self { size: self.size.map(|length| length + 2.0 * margin), ..self }
    }

    fn beside(self, side: [f64; 2], size: [f64; 2]) -> Self {
        let offset = |axis: usize| side[axis] * self.size[axis].midpoint(size[axis]);
        Self { centre: [0, 1].map(|axis| self.centre[axis] + offset(axis)), size }
    }
}

fn cell_at(point: [f64; 2]) -> Cell {
    point.map(|pixels| (pixels / CELL).floor() as i32)
}

#[derive(Clone, Copy, Default)]
struct Use {
    is_taken: bool,
    /// How much a label there would hide.
    cost: u32,
}

#[derive(Default)]
struct Sheet(HashMap<Cell, Use>);

/// A spot for each of the `nodes`, whose symbols fit in `radius`. Earlier ones have the first choice.
/// Labels keep off the `links` between nodes where they can.
pub fn arrange(nodes: &[Wish], links: &[(usize, usize)], radius: f64) -> Vec<Spot> {
    let symbol = |centre| Area { centre, size: [2.0 * radius; 2] };
    let mut sheet = Sheet::default();
    links.iter().for_each(|&(a, b)| sheet.draw_line(nodes[a].place, nodes[b].place));
    for cell in nodes.iter().flat_map(|node| symbol(node.place).cells()) {
        sheet.0.entry(cell).or_default().cost += DISPLACEMENT;
    }
    let place = |wish: &Wish| {
        let mut tries = around(wish.place).map(symbol);
        let spot = tries.find_map(|node| sheet.spot(node, wish.label))?;
        for cell in spot.node.widened(CLEARANCE).cells().chain(spot.label.cells()) {
            sheet.0.entry(cell).or_default().is_taken = true;
        }
        Some(spot)
    };
    // The rings never end, so each node finds room.
    nodes.iter().map_while(place).collect()
}

/// `centre`, and then places on ever wider rings around it.
fn around(centre @ [x, y]: [f64; 2]) -> impl Iterator<Item = [f64; 2]> {
    let rings = std::iter::successors(Some(FIRST_RING), |radius| Some(radius * RING_GROWTH));
    let ring = move |radius: f64| {
        (0..TRIES).map(move |step| {
            let (sin, cos) = (TAU * f64::from(step) / f64::from(TRIES)).sin_cos();
            [x + radius * cos, y + radius * sin]
        })
    };
    std::iter::once(centre).chain(rings.flat_map(ring))
}

impl Sheet {
    fn draw_line(&mut self, [x1, y1]: [f64; 2], [x2, y2]: [f64; 2]) {
        let steps = ((x2 - x1).hypot(y2 - y1) / CELL).ceil() as u32;
        for along in (0..steps).map(|step| f64::from(step) / f64::from(steps)) {
            let cell = cell_at([x1 + along * (x2 - x1), y1 + along * (y2 - y1)]);
            self.0.entry(cell).or_default().cost += 1;
        }
    }

    /// What there would be under `area`, unless some of it is taken.
    fn cost(&self, area: Area) -> Option<u64> {
        let uses = area.cells().filter_map(|cell| self.0.get(&cell));
        uses.map(|cell| (!cell.is_taken).then_some(u64::from(cell.cost))).sum()
    }

    fn spot(&self, node: Area, label: [f64; 2]) -> Option<Spot> {
        self.cost(node.widened(CLEARANCE))?;
        // A node's own place is no reason to prefer one side.
        let apart = node.widened(CELL);
        let rated = SIDES.into_iter().filter_map(|side| {
            let (label, clear) = (node.beside(side, label), apart.beside(side, label));
            self.cost(label)?;
            Some((self.cost(clear)?, label))
        });
        rated.min_by_key(|&(cost, _)| cost).map(|(_, label)| Spot { node, label })
    }
}
