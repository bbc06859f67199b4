//! The messages of neighbour sensing.

use std::time::Duration;

use crate::wire::Extension;
use crate::wire::codec::{Field, Reader, Result, fields, in_range, wrappers};
use crate::{Cost, Instant, NodeId, Stamp, TRAFFIC_PERIOD};

/// Says that its sender is here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    /// One more than in the hello before, so that a gap shows loss.
    pub counter: u16,
    /// The longest that the next hello will take, in whole milliseconds.
    pub next_within: Duration,
    /// The version of the sender's present report.
    pub report: u16,
    /// What it tells and asks on a fading channel.
    pub extensions: Vec<Extension>,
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
            extensions: Vec::new(),
        })
    }
}

/// How a packet train arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrainResult {
    /// The train.
    pub number: u8,
    /// How many of its probes came.
    pub arrived: u8,
    /// The median time from one to the next, in whole microseconds.
    pub spacing: Duration,
}

impl Field for TrainResult {
    fn put(&self, out: &mut Vec<u8>) {
        self.number.put(out);
        self.arrived.put(out);
        u32::try_from(self.spacing.as_micros()).unwrap_or(u32::MAX).put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (number, arrived, micros): (_, _, u32) = (from.take()?, from.take()?, from.take()?);
        Ok(Self { number, arrived, spacing: Duration::from_micros(micros.into()) })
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

/// Acknowledges a probe, and says how long no data has come from its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoData {
    /// The probe.
    pub probe: Probe,
    /// The time without data.
    pub silence: Silence,
}
fields!(NoData: probe, silence);

/// Asks a lost neighbour when data from the asker last came, or answers that. A third node carries it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LastData {
    /// The node that has lost the link.
    pub asker: NodeId,
    /// The node at its other end.
    pub asked: NodeId,
    /// The answer.
    pub silence: Option<Silence>,
}
fields!(LastData: asker, asked, silence);

/// How long a node has seen no data from a neighbour, in tens of milliseconds. The highest number means
/// that long or longer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Silence(pub u8);
wrappers!(Silence);

impl Silence {
    const UNIT: Duration = Duration::from_millis(10);

    pub(crate) fn of(span: Duration) -> Self {
        Self(span.div_duration_f64(Self::UNIT) as u8)
    }

    /// The time after which no packet can have arrived. A node sees only the first in each period, so
    /// it may have missed those just after its last.
    pub(crate) fn unseen_until(self, now: Instant) -> Instant {
        now.before(Self::UNIT * self.0.into()) + TRAFFIC_PERIOD + Self::UNIT
    }
}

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
    /// The sender's own estimate of its airtime: three steps for each doubling of a fast link's. A
    /// node of the first release gives none.
    pub step: Option<u8>,
}

impl ReportEntry {
    /// The highest step. One more than it fits the five bits above the flags.
    pub const MAX_STEP: u8 = 30;

    /// Whether clusters and first attempts may use the link.
    pub(crate) fn is_good(self) -> bool {
        !self.poor && !self.standby
    }
}

impl Field for ReportEntry {
    fn put(&self, out: &mut Vec<u8>) {
        self.node.put(out);
        self.cost.byte().put(out);
        let step = self.step.map_or(0, |step| step.min(Self::MAX_STEP) + 1);
        let flags = [self.poor, self.long_haul, self.standby].map(u8::from);
        flags.into_iter().rfold(step, |byte, flag| byte << 1 | flag).put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let (node, cost, byte): (_, u8, u8) = (from.take()?, from.take()?, from.take()?);
        let [poor, long_haul, standby] = Reader(&[byte]).take()?;
        let step = (byte >> 3).checked_sub(1);
        Ok(Self { node, cost: Cost(cost.into()), poor, long_haul, standby, step })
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
fields!(ReportPart: version, index, count, entries; default extensions; check |part| {
    in_range(part.index < part.count && part.count <= Self::MAX_COUNT, "the number of a report's part")
});

impl ReportPart {
    /// Parts in the longest report. It bounds what a neighbour can make a node store.
    pub const MAX_COUNT: u8 = 8;
}
