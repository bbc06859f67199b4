//! Checks the flows.

use std::time::Duration;

use itertools::Itertools;
use manet_proto::Class;
use toml::Spanned;

use super::{Checker, Result};
use crate::scenario::file::{self, File, Members, Name};
use crate::scenario::{Ends, Flow, INTERNET_NAME, Load};
use crate::testbed::{PACKET_GAP, PACKET_SIZE};

/// A payload holds the packet's number, and fits an Ethernet frame.
const PAYLOADS: std::ops::RangeInclusive<usize> = 8..=1472;

/// Packets in one flow. Each is kept in memory for the report.
const MAX_PACKETS: f64 = 1e7;

/// Each flow for members has a group of its own, and a node can be in this many.
const MAX_GROUPS: usize = 128;

impl Checker<'_> {
    pub(super) fn all_flows(&self, file: &File) -> Result<Vec<Flow>> {
        let mut for_groups = file.flows.iter().filter(|flow| flow.get_ref().members.is_some());
        if let Some(flow) = for_groups.nth(MAX_GROUPS) {
            return Err(self.mistake(
                flow,
                "there are too many flows with `members`",
                &format!("Use at most {MAX_GROUPS}."),
            ));
        }
        file.flows.iter().map(|flow| self.flows(flow)).flatten_ok().try_collect()
    }

    fn ends(&self, at: &Spanned<file::Flow>) -> Result<Ends> {
        match at.get_ref() {
            file::Flow {
                from: Some(from),
                to: Some(to),
                pairs: None,
                members: None,
                greedy,
                ..
            } => self.unicast(from, to, *greedy),
            file::Flow {
                from: Some(from),
                to: None,
                pairs: None,
                members: Some(members),
                greedy,
                class,
                ..
            } => {
                let (what, fix) =
                    ("multicast is UDP with no class", "Leave out `greedy` and `class`.");
                self.require(!greedy && class.is_none(), at, what, fix)?;
                self.group(from, members)
            }
            file::Flow { from: None, to: None, pairs: Some(_), members: None, .. } => {
                let has_two = self.names.all().len() > 1;
                self.require(has_two, at, "a pair needs two nodes", "Add a node.")?;
                Ok(Ends::Random)
            }
            _ => {
                let fix = "Give it `from` and `to`, `from` and `members`, or else a number of random `pairs`.";
                Err(self.mistake(at, "the flow's ends are not clear", fix))
            }
        }
    }

    fn unicast(&self, from: &Name, to: &Name, is_greedy: bool) -> Result<Ends> {
        let source = self.node(from)?;
        let is_internet = to.get_ref().trim().eq_ignore_ascii_case(INTERNET_NAME);
        match (is_internet, self.nodes.iter().any(|it| it.has_uplink), self.node(to)) {
            (true, true, Err(_)) => {
                let crosses = !is_greedy || !self.nodes[source].has_uplink;
                let fix = "Start it from a node with no uplink.";
                self.require(crosses, from, "this transfer would not cross the mesh", fix)?;
                Ok(Ends::Internet(source))
            }
            (true, false, Err(_)) => {
                let fix = "Give a node one: below a line such as [node.A], write uplink = true";
                Err(self.mistake(to, "no uplink leads to the internet", fix))
            }
            (true, true, Ok(_)) => {
                let what = "this is both a node and what uplinks lead to";
                Err(self.mistake(to, what, "Rename the node."))
            }
            (.., sink) => {
                let (sink, fix) = (sink?, "Name another node.");
                self.require(source != sink, to, "the flow ends where it starts", fix)?;
                Ok(Ends::Nodes(source, sink))
            }
        }
    }

    fn group(&self, from: &Name, at: &Spanned<Members>) -> Result<Ends> {
        let source = self.node(from)?;
        let members: Vec<usize> = match at.get_ref() {
            Members::Names(names) => {
                self.at(at, names.iter().map(|name| self.names.find(name)).collect())?
            }
            Members::Word(word) => {
                let fix = "Write a list, as in [\"B\", \"C\"], or \"all\".";
                self.require(
                    word.trim().eq_ignore_ascii_case("all"),
                    at,
                    "these are no members",
                    fix,
                )?;
                (0..self.names.all().len()).collect()
            }
        };
        let others = members.into_iter().unique().filter(|&member| member != source).collect_vec();
        self.require(
            !others.is_empty(),
            at,
            "the group has no member but its sender",
            "Name another node.",
        )?;
        Ok(Ends::Group(source, others.into()))
    }

    fn flows(&self, at: &Spanned<file::Flow>) -> Result<Vec<Flow>> {
        let flow = at.get_ref();
        let (ends, count) = (self.ends(at)?, flow.pairs.map_or(1, |pairs| pairs.get()));
        let (begin, end) = (flow.begin.0, flow.end.map_or(self.duration, |end| end.0));
        let fix = "Let it begin before it ends, and end within the scenario's `duration`.";
        self.require(begin < end && end <= self.duration, at, "the flow's times do not fit", fix)?;
        let lasts = flow.lasts.map_or(end - begin, |lasts| lasts.0);
        let fits = !lasts.is_zero() && lasts <= end - begin;
        let fix = "Make it above zero, and no longer than from `begin` to `end`.";
        self.require(fits, at, "the flow's `lasts` does not fit", fix)?;
        let load = self.load(at, lasts * count.into() * ends.receivers() as u32)?;
        Ok(vec![Flow { ends, begin, end, lasts, load }; count.into()])
    }

    /// What a flow sends, whose pairs or members last for `in_all` together.
    fn load(&self, at: &Spanned<file::Flow>, in_all: Duration) -> Result<Load> {
        let &file::Flow { rate, bytes, class, greedy, .. } = at.get_ref();
        let class = class.map_or(Class::BEST_EFFORT, |name| name.0);
        if greedy {
            let is_plain = rate.is_none() && bytes.is_none();
            let what = "a greedy flow sends full packets as fast as it can";
            self.require(is_plain, at, what, "Leave out `rate` and `bytes`.")?;
            return Ok(Load::Greedy(class));
        }
        let gap =
            rate.map_or(PACKET_GAP, |rate| Duration::from_micros((1e6 / rate.0).round() as u64));
        let fits = in_all.div_duration_f64(gap) <= MAX_PACKETS;
        self.require(fits, at, "the flow has over ten million packets", "Lower its `rate`.")?;
        let bytes = bytes.unwrap_or(PACKET_SIZE);
        let fix = format!("Set `bytes` from {} to {}.", PAYLOADS.start(), PAYLOADS.end());
        let fits = PAYLOADS.contains(&bytes);
        self.require(fits, at, "the flow's packets cannot have that size", &fix)?;
        Ok(Load::Steady { gap, bytes, class })
    }
}
