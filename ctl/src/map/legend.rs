//! What the picture's symbols mean, and its scale.

use manet_proto::NodeId;
use manet_proto::control::Role;
use maud::{Markup, html};

use super::graph::Graph;
use super::label;
use super::plan::Plan;
use super::symbols::{self, GREY, translate};

/// Its size in pixels, before a large picture enlarges it.
pub(super) const WIDTH: f64 = 720.0;
pub(super) const HEIGHT: f64 = 3.0 * ROW;
const ROW: f64 = 24.0;

const FONT: f64 = 11.0;

/// Pixels for an entry's symbol, and from its text to the next entry.
const SYMBOL: f64 = 30.0;
const GAP: f64 = 14.0;

/// Pixels that the scale bar takes at most.
const LONGEST_BAR: f64 = 150.0;

/// `zoom` is how much it will be enlarged, which the scale bar must make up for.
pub(super) fn legend(graph: &Graph, plan: &Plan, zoom: f64) -> Markup {
    let small = |symbol: Markup| html! { g transform="scale(.7)" { (symbol) } };
    let mut nodes = Vec::new();
    if graph.map.nodes.iter().any(|node| node.leader.is_some()) {
        let roles = [Role::Leader, Role::Gateway, Role::Member];
        nodes.extend(roles.map(|role| (small(symbols::node(role, GREY, false)), role.to_string())));
        let swatches = html! {
            circle cx="-5" r="5" fill=(symbols::colour(0)) {}
            circle cx="5" r="5" fill=(symbols::colour(1)) {}
        };
        nodes.push((swatches, "a colour for each cluster".into()));
    } else {
        nodes.push((small(symbols::node(Role::None, GREY, false)), "node".into()));
    }
    nodes.push((small(symbols::missing()), "missing".into()));

    let mut lines = Vec::from(["good", "poor", "unusable"].map(|quality| {
        (html! { path class=(quality) d="M-12 0H12" {} }, format!("{quality} link"))
    }));
    if plan.nodes.values().any(|node| node.moved_from.is_some()) {
        let pin = html! { g transform="translate(10 0)" { (symbols::pin([-20.0, 0.0])) } };
        lines.push((pin, "position of a node that is drawn aside".into()));
    }

    let mut places = Vec::new();
    let is_guessed = |node: &NodeId| plan.nodes[node].is_guessed;
    if graph.map.nodes.iter().any(|node| is_guessed(&node.address)) {
        let text = match graph.positions.keys().any(is_guessed) {
            true => "no position, or far off: placed by its links",
            false => "no position: placed by its links",
        };
        let hollow = small(symbols::node(Role::Member, GREY, true));
        places.push((hollow, text.into()));
    }
    html! {
        g.legend font-size=(FONT) {
            @for (number, entries) in [nodes, lines, places].into_iter().enumerate() {
                g transform=(translate([0.0, ROW * (number as f64 + 0.5)])) { (row(entries)) }
            }
            g transform=(translate([WIDTH, HEIGHT - ROW / 2.0])) text-anchor="end" {
                @match plan.scale {
                    Some(scale) => (compass_and_bar(scale / zoom)),
                    None => text y="4" { "Not to scale: places follow from the links." },
                }
            }
        }
    }
}

fn row(entries: Vec<(Markup, String)>) -> Markup {
    let placed = entries.into_iter().scan(SYMBOL / 2.0, |next, (symbol, text)| {
        let x = *next;
        *next += SYMBOL + label::width(&text, FONT) + GAP;
        Some((x, symbol, text))
    });
    html! {
        @for (x, symbol, text) in placed {
            g transform=(translate([x, 0.0])) { (symbol) text x=(SYMBOL / 2.0 + 2.0) y="4" { (text) } }
        }
    }
}

/// Both end at the origin. `scale` is in pixels for a metre.
fn compass_and_bar(scale: f64) -> Markup {
    let metres = round_down(LONGEST_BAR / scale);
    let length = match metres {
        ..1.0 => format!("{:.0} mm", metres * 1e3),
        1.0..1000.0 => format!("{metres:.0} m"),
        _ => format!("{:.0} km", metres / 1e3),
    };
    let (end, pixels) = (-44.0, metres * scale);
    html! {
        text y="4" { "N" }
        polygon.north points="-17,-9 -12,7 -17,3 -22,7" {}
        g.scale {
            path d=(format!("M{end} -4v8h{:.1}v-8", -pixels)) {}
            text x=(format!("{:.0}", end - pixels - 6.0)) y="4" { (length) }
        }
    }
}

/// To 1, 2 or 5 times a power of ten.
fn round_down(number: f64) -> f64 {
    let power = 10_f64.powf(number.log10().floor());
    [5.0, 2.0].into_iter().map(|step| step * power).find(|&it| it <= number).unwrap_or(power)
}
