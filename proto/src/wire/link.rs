//! The messages of neighbour sensing.

use std::time::Duration;

use super::codec::{Field, Malformed, Reader, Result, fields};
use super::{Extension, MAX_FRAME};
use crate::{Cost, NodeId, Relay, Stamp};

/// Says that its sender is here. Its size does not depend on the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hello {
    /// One more than in the hello before, so that a gap shows loss.
    pub counter: u16,
    /// The longest that the next hello will take, in whole milliseconds.
    pub next_within: Duration,
    /// The version of the sender's present report.
    pub report: u16,
}

impl Field for Hello {
    fn put(&self, out: &mut Vec<u8>) {
        self.counter.put(out);
        u16::try_from(self.next_within.as_millis()).unwrap_or(u16::MAX).put(out);
        self.report.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        Ok(Self {
            counter: from.take()?,
            next_within: Duration::from_millis(from.take::<u16>()?.into()),
            report: from.take()?,
        })
    }
}

/// Asks the receiver to acknowledge the messages that follow it in the frame, if any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe {
    /// Changes with each new probe over a link, and stays the same when one is repeated.
    pub serial: u8,
    /// When this copy was sent.
    pub stamp: Stamp,
}
fields!(Probe: serial, stamp);

/// One usable link of a report's sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReportEntry {
    /// The node at its other end.
    pub node: NodeId,
    /// Its cost.
    pub cost: Cost,
    /// Whether the sender sees it lose too many frames, or fade.
    pub poor: bool,
    /// Whether the sender hears that node too weakly for them to share a cluster.
    pub long_haul: bool,
    /// Whether an end that does not always relay keeps it out of searches.
    pub standby: bool,
}

impl ReportEntry {
    /// Whether clusters and first attempts may use the link.
    pub(crate) fn is_good(self) -> bool {
        !self.poor && !self.standby
    }
}

impl Field for ReportEntry {
    fn put(&self, out: &mut Vec<u8>) {
        self.node.put(out);
        self.cost.byte().put(out);
        [self.poor, self.long_haul, self.standby].put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (node, cost, [poor, long_haul, standby]): (_, u8, _) =
            (from.take()?, from.take()?, from.take()?);
        Ok(Self { node, cost: Cost(cost.into()), poor, long_haul, standby })
    }
}

/// Bytes in the largest packet that an interface takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mtu(pub u16);

impl Mtu {
    /// That of a node whose report names none.
    pub const USUAL: Self = Self(1500);
}

impl Field for Mtu {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let mtu: u16 = from.take()?;
        (usize::from(mtu) >= MAX_FRAME).then_some(Self(mtu)).ok_or(Malformed::Range("an MTU"))
    }
}

/// A report that says nothing of this is from a node that always relays.
impl Field for Relay {
    fn put(&self, out: &mut Vec<u8>) {
        [*self == Self::Never].put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let [never] = from.take()?;
        Ok(if never { Self::Never } else { Self::LastResort })
    }
}

/// As much of a node's report as fits in a frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReportPart {
    /// The version of the whole report.
    pub version: u16,
    /// Which part this is, from zero.
    pub index: u8,
    /// How many parts there are.
    pub count: u8,
    /// Some of the sender's links.
    pub entries: Vec<ReportEntry>,
    /// Some of what its protocol adds.
    pub extensions: Vec<Extension>,
}

impl ReportPart {
    /// Parts in the longest report. It bounds what a neighbour can make a node store.
    pub const MAX_COUNT: u8 = 8;
}

impl Field for ReportPart {
    fn put(&self, out: &mut Vec<u8>) {
        self.version.put(out);
        self.index.put(out);
        self.count.put(out);
        self.entries.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (version, index, count) = (from.take()?, from.take()?, from.take()?);
        if index >= count || count > Self::MAX_COUNT {
            return Err(Malformed::Range("the number of a report's part"));
        }
        Ok(Self { version, index, count, entries: from.take()?, extensions: Vec::new() })
    }
}
