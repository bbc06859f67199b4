//! Links that are slow, or lose only large frames. Both happen on the bridge, where no host can see why.

use std::fmt::Write;

use anyhow::Result;
use itertools::Itertools;

use super::{Mesh, Namespace};

/// One direction of a link, which carries `kbit` kbit/s behind a queue of `queue` bytes.
pub(super) struct Shape {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) kbit: u32,
    pub(super) queue: usize,
}

impl Mesh {
    /// Limits each direction of a link to `kbit` kbit/s, behind a queue of `queue` bytes.
    pub fn slow_down(&self, a: usize, b: usize, kbit: u32, queue: usize) -> Result<()> {
        let shapes = [(a, b), (b, a)].map(|(from, to)| Shape { from, to, kbit, queue });
        shape(self.bridge()?.namespace(), &shapes)
    }

    /// Makes a link lose every frame with more than `bytes` behind its Ethernet header.
    pub fn lose_large_frames(&self, a: usize, b: usize, bytes: usize) -> Result<()> {
        let rules = [(a, b), (b, a)].map(|link| (link, format!("meta length > {bytes} drop")));
        add_rules(self.bridge()?.namespace(), rules)
    }
}

pub(super) fn shape(bridge: &Namespace, shapes: &[Shape]) -> Result<()> {
    if shapes.is_empty() {
        return Ok(());
    }
    let (present, mut commands) = (bridge.run("tc qdisc show")?, String::new());
    // Frames that no rule gives a class pass at full speed.
    for to in shapes.iter().map(|shape| shape.to).unique() {
        if !present.contains(&format!("htb 1: dev port{to} ")) {
            writeln!(commands, "qdisc add dev port{to} root handle 1: htb")?;
        }
    }
    let class_of = |from: usize| format!("1:{:x}", from + 1);
    for &Shape { from, to, kbit, queue } in shapes {
        let class = class_of(from);
        writeln!(
            commands,
            "class replace dev port{to} parent 1: classid {class} htb rate {kbit}kbit"
        )?;
        writeln!(commands, "qdisc replace dev port{to} parent {class} bfifo limit {queue}")?;
    }
    bridge.feed("tc -batch -", &commands)?;
    let rule =
        |it: &Shape| ((it.from, it.to), format!("meta priority set \"{}\"", class_of(it.from)));
    add_rules(bridge, shapes.iter().map(rule))
}

fn add_rules(
    bridge: &Namespace,
    rules: impl IntoIterator<Item = ((usize, usize), String)>,
) -> Result<()> {
    let mut all =
        String::from("add chain bridge air impaired { type filter hook forward priority 1; }\n");
    for ((from, to), rule) in rules {
        writeln!(all, "add rule bridge air impaired iifname port{from} oifname port{to} {rule}")?;
    }
    bridge.feed("nft -f -", &all).map(drop)
}
