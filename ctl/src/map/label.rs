//! The text beside a node in the picture. Its font has one width, and each line is held to the width
//! that it is planned with, so labels keep apart whatever fonts the viewer has.

use manet_draw::Area;
use manet_proto::NodeId;
use maud::{Markup, html};
use unicode_width::UnicodeWidthStr;

use super::graph::Graph;
use crate::words::{ago, cut};

/// Columns of a name that are shown. The tooltip has all of it.
const NAME_WIDTH: usize = 18;

/// Those of them that show its end, where the names in a mesh tend to differ.
const ENDING_WIDTH: usize = 6;

/// Pixels for the font of a name, and of the lines below it.
const LARGE: f64 = 12.0;
const SMALL: f64 = 10.0;

/// A column's width, a line's height and the height of its baseline from the top, over the font's size.
const COLUMN: f64 = 0.6;
const LINE: f64 = 1.2;
const BASELINE: f64 = 0.93;

/// Pixels to the left and the right of the text, so that two labels do not read as one.
const PADDING: f64 = 3.0;

/// Each line with the size of its font.
pub(super) struct Label(Vec<(String, f64)>);

impl Label {
    pub(super) fn of(graph: &Graph, node: NodeId) -> Self {
        let name = graph.names.of(node).map(|name| shorten(name.trim()));
        let missing = graph.map.missing.iter().find(|missing| missing.address == node);
        let unheard_for = missing.filter(|it| it.witness.is_none()).and_then(|it| it.last_seen_ms);
        let lines = [
            name.filter(|name| name.width() > 0),
            Some(node.to_string()),
            unheard_for.map(|age| format!("last seen {}", ago(age))),
        ];
        Self(lines.into_iter().flatten().zip([LARGE, SMALL, SMALL]).collect())
    }

    pub(super) fn size(&self) -> [f64; 2] {
        let widths = self.0.iter().map(|(text, font)| width(text, *font) + 2.0 * PADDING);
        [widths.fold(0.0, f64::max), self.0.iter().map(|(_, font)| font * LINE).sum()]
    }

    /// Draws it in `area`, which is relative to its node. Beside the node, the lines are flush with that.
    pub(super) fn draw(&self, area: Area) -> Markup {
        let [[left, mut top], [right, _]] = area.corners();
        let line = |(text, font): &(String, f64)| {
            let length = width(text, *font);
            let x = (-length / 2.0).min(right - PADDING - length).max(left + PADDING);
            let y = top + font * BASELINE;
            top += font * LINE;
            html! {
                text.small[*font < LARGE] x=(format!("{x:.1}")) y=(format!("{y:.1}")) font-size=(font)
                    textLength=(format!("{length:.1}")) lengthAdjust="spacingAndGlyphs" { (text) }
            }
        };
        let lines: Vec<Markup> = self.0.iter().map(line).collect();
        html! { @for line in lines { (line) } }
    }
}

fn shorten(name: &str) -> String {
    let mut endings = name.char_indices().map(|(start, _)| &name[start..]);
    match endings.find(|ending| ending.width() <= ENDING_WIDTH) {
        Some(ending) if name.width() > NAME_WIDTH => cut(name, NAME_WIDTH - ENDING_WIDTH) + ending,
        _ => name.into(),
    }
}

/// The pixels that `text` takes in a font of that size.
pub(super) fn width(text: &str, font: f64) -> f64 {
    text.width() as f64 * font * COLUMN
}
