//! The symbols for nodes, which the picture and its legend share. Each is drawn around the origin.

use manet_proto::control::Role;
use maud::{Markup, html};

/// The colour of a node that is in no cluster.
pub(super) const GREY: &str = "#8a94a3";

/// The golden angle, so that the hues of any number of clusters lie apart.
const HUE_STEP: usize = 137;

/// The colour of the cluster with this number.
pub(super) fn colour(cluster: usize) -> String {
    format!("hsl({},58%,52%)", (210 + cluster * HUE_STEP) % 360)
}

/// A node is `hollow` if its place is only a guess.
pub(super) fn node(role: Role, colour: &str, hollow: bool) -> Markup {
    let shape = match role {
        Role::Leader => html! { circle.leader r="14" {} },
        Role::Gateway => html! { polygon points="0,-12 12,0 0,12 -12,0" {} },
        Role::Member | Role::None => html! { circle r="9" {} },
    };
    html! {
        g fill=(colour) { (shape) }
        @if hollow { circle.hollow r=(if role == Role::Leader { 8.0 } else { 5.5 }) {} }
    }
}

pub(super) fn missing() -> Markup {
    html! { circle.missing r="9" {} }
}

/// A line from a node that is drawn aside, to a dot at its position.
pub(super) fn pin([x, y]: [f64; 2]) -> Markup {
    html! {
        g.pin {
            line x2=(format!("{x:.0}")) y2=(format!("{y:.0}")) {}
            circle cx=(format!("{x:.0}")) cy=(format!("{y:.0}")) r="2" {}
        }
    }
}

pub(super) fn translate([x, y]: [f64; 2]) -> String {
    format!("translate({x:.0} {y:.0})")
}
