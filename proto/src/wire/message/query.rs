//! Remote queries, by which one node asks others about themselves, and what the answers hold.

use std::net::IpAddr;

use crate::wire::Path;
use crate::wire::codec::{Field, Reader, Result, fields, in_range};
use crate::{Motion, NodeId, Rate, RateSource, Role, Text};

/// The nodes that a query passes, from its origin on. There is at least one, and none twice.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceRoute {
    origin: NodeId,
    onward: Vec<NodeId>,
}
fields!(SourceRoute: origin, onward; check |way| Path::check(way.nodes()));

impl SourceRoute {
    /// The way of a query that has not left `origin`.
    pub fn new(origin: NodeId) -> Self {
        Self { origin, onward: Vec::new() }
    }

    /// The way on through `nodes`, unless it would loop or be too long.
    pub fn through(mut self, nodes: &[NodeId]) -> Option<Self> {
        self.onward.extend(nodes);
        Path::check(self.nodes()).ok().map(|()| self)
    }

    pub(crate) fn origin(&self) -> NodeId {
        self.origin
    }

    pub(crate) fn last(&self) -> NodeId {
        self.onward.last().copied().unwrap_or(self.origin)
    }

    pub(crate) fn nodes(&self) -> impl DoubleEndedIterator<Item = NodeId> {
        std::iter::once(self.origin).chain(self.onward.iter().copied())
    }

    /// The next node from `node`, away from the origin.
    pub(crate) fn after(&self, node: NodeId) -> Option<NodeId> {
        self.nodes().skip_while(|&other| other != node).nth(1)
    }

    /// The next node from `node`, towards the origin.
    pub(crate) fn before(&self, node: NodeId) -> Option<NodeId> {
        self.nodes().rev().skip_while(|&other| other != node).nth(1)
    }
}

/// A question for one node, or for all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RemoteQuery {
    /// Tells it from its origin's other queries.
    pub number: u32,
    /// How often it has been sent before.
    pub attempt: u8,
    /// Who is to answer, unless all are.
    pub target: Option<NodeId>,
    /// The first part of the answer that the origin lacks.
    pub first_part: u16,
    /// What the control socket is asked. With none, it asks for a [`NodeSummary`].
    pub question: Option<Vec<u8>>,
    /// The whole way, if that ends at the target. Otherwise the query is flooded, and this is its way so far.
    pub way: SourceRoute,
}
fields!(RemoteQuery: number, attempt, target, first_part, question, way);

/// A piece of the answer to a query. It goes back along the query's way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AnswerPart {
    /// The query's number.
    pub number: u32,
    /// From the origin to the node that answers.
    pub way: SourceRoute,
    /// That node answers no queries.
    pub refused: bool,
    /// Which part this is, from zero.
    pub index: u16,
    /// How many parts there are. Zero says that the answer is not ready.
    pub count: u16,
    /// Its share of the answer.
    pub bytes: Vec<u8>,
}

impl AnswerPart {
    /// Bytes of the answer in one part. With the longest way, that still fits a frame.
    pub const SIZE: usize = 800;
}

impl Field for AnswerPart {
    fn put(&self, out: &mut Vec<u8>) {
        self.number.put(out);
        self.way.put(out);
        [self.refused].put(out);
        self.index.put(out);
        self.count.put(out);
        put_long_list(&self.bytes, out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (number, way, [refused]) = (from.take()?, from.take()?, from.take()?);
        let (index, count, bytes) = (from.take()?, from.take()?, take_long_list(from)?);
        in_range(bytes.len() <= Self::SIZE, "the length of an answer's part")?;
        Ok(Self { number, way, refused, index, count, bytes })
    }
}

/// What a node says of itself for a map.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct NodeSummary {
    pub(crate) name: Option<Text>,
    pub(crate) never_relays: bool,
    pub(crate) role: Role,
    pub(crate) level: u8,
    pub(crate) leader: Option<NodeId>,
    pub(crate) links: Vec<LinkSummary>,
    /// Those of the first links, in the same order. The first release sends none.
    pub(crate) rates: Vec<LinkRate>,
    /// The multicast groups that it is a member of.
    pub(crate) groups: Vec<IpAddr>,
    /// Where it is, if it shares that.
    pub(crate) position: Option<Motion>,
}

impl NodeSummary {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.name.put(&mut out);
        [self.never_relays].put(&mut out);
        self.role.put(&mut out);
        self.level.put(&mut out);
        self.leader.put(&mut out);
        put_long_list(&self.links, &mut out);
        // An empty list is written only to keep the place of what follows it.
        let needs_groups = !self.groups.is_empty() || self.position.is_some();
        if !self.rates.is_empty() || needs_groups {
            put_long_list(&self.rates, &mut out);
        }
        if needs_groups {
            self.groups.put(&mut out);
        }
        if self.position.is_some() {
            self.position.put(&mut out);
        }
        out
    }

    /// What follows the position is left for later releases.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self> {
        let from = &mut Reader(bytes);
        let (name, [never_relays]) = (from.take()?, from.take()?);
        Ok(Self {
            name,
            never_relays,
            role: from.take()?,
            level: from.take()?,
            leader: from.take()?,
            links: take_long_list(from)?,
            rates: take_long_list(from).unwrap_or_default(),
            groups: from.take().unwrap_or_default(),
            position: from.take().unwrap_or_default(),
        })
    }
}

/// A node that a summary's maker hears.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct LinkSummary {
    pub(crate) node: NodeId,
    /// Zero unless the link is usable.
    pub(crate) cost: u8,
    /// In percent.
    pub(crate) loss: u8,
    /// In dB below a milliwatt, or zero if it is not known.
    pub(crate) weakness: u8,
    pub(crate) poor: bool,
    /// Why it is not usable.
    pub(crate) problem: Option<Text>,
}
fields!(LinkSummary: node, cost, loss, weakness [poor] problem);

/// The throughput that a link is estimated to have, and the evidence for that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LinkRate {
    pub(crate) rate: Option<Rate>,
    pub(crate) source: Option<RateSource>,
}

/// Zero stands for no rate, and a number that no source has for no source.
impl Field for LinkRate {
    fn put(&self, out: &mut Vec<u8>) {
        self.rate.map_or(0, |rate| rate.0).put(out);
        self.source.map_or(u8::MAX, |source| source as u8).put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (kbit, number): (u32, u8) = (from.take()?, from.take()?);
        Ok(Self { rate: (kbit > 0).then_some(Rate(kbit)), source: RateSource::from_repr(number) })
    }
}

impl Field for Role {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(*self as u8);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        Ok(Self::from_repr(from.take()?).unwrap_or_default())
    }
}

/// Any bytes make a text, and it never takes more of them than it came in: U+FFFD is not plain.
impl Field for Text {
    fn put(&self, out: &mut Vec<u8>) {
        Vec::from(self.as_str()).put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        Ok(Self::new(&String::from_utf8_lossy(&from.take::<Vec<u8>>()?)))
    }
}

/// A count in two bytes, then the items.
pub(super) fn put_long_list(items: &[impl Field], out: &mut Vec<u8>) {
    let count = u16::try_from(items.len()).unwrap_or(u16::MAX);
    count.put(out);
    items.iter().take(count.into()).for_each(|item| item.put(out));
}

pub(super) fn take_long_list<T: Field>(from: &mut Reader) -> Result<Vec<T>> {
    (0..from.take::<u16>()?).map(|_| from.take()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A member with no name and one good link, as the first release describes it.
    const RELEASED: [u8; 16] = [0, 0, 1, 0, 0, 0, 1, 10, 0, 0, 2, 10, 0, 0, 0, 0];

    fn with_tail(tail: &[u8]) -> NodeSummary {
        NodeSummary::decode(&[&RELEASED, tail].concat()).unwrap()
    }

    #[test]
    fn rates_follow_the_released_fields() {
        let tail = [0, 1, 0, 0, 0x19, 0x64, 2];
        let summary = with_tail(&tail);
        let rate = LinkRate { rate: Some(Rate(6500)), source: Some(RateSource::Probes) };
        assert_eq!(summary, NodeSummary { rates: vec![rate], ..with_tail(&[]) });
        assert_eq!(summary.encode(), [&RELEASED[..], &tail].concat());
        assert_eq!(with_tail(&[]).encode(), RELEASED);
    }

    #[test]
    fn a_position_follows_them_too_behind_two_empty_lists() {
        let tail = [0, 0, 0, 1, 0, 0, 0, 1, 0xff, 0xff, 0xff, 0xfe, 1, 0, 12, 0];
        let position = Motion::new(1e-7, -2e-7, Some(12.0), None);
        assert_eq!(with_tail(&tail), NodeSummary { position, ..with_tail(&[]) });
        assert_eq!(with_tail(&tail).encode(), [&RELEASED[..], &tail].concat());
        assert_eq!(with_tail(&tail[..9]), with_tail(&[]), "one that is cut short is left out");
    }

    #[test]
    fn a_later_releases_source_and_fields_leave_the_rate_readable() {
        let rates = with_tail(&[0, 1, 0, 0, 0, 9, 200, 1, 2, 3]).rates;
        assert_eq!(rates, [LinkRate { rate: Some(Rate(9)), source: None }]);
    }
}
