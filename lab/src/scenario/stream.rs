//! One flow of a scenario, as it is played.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use itertools::Itertools;
use manet_proto::Class;

use super::paths::{Paths, is_too_far};
use super::{Ends, Flow, INTERNET_NAME, Load, STEP, Scenario};
use crate::report::Progress;
use crate::{Destination, FlowReport, Sent, Testbed};

/// A flow, with all that was left to chance decided.
pub(super) struct Stream {
    load: Load,
    pub(super) from: usize,
    pub(super) to: Destination,
    pub(super) times: Range<Duration>,
    /// A tunnel, encryption and multicast each hide how many links a packet has crossed.
    pub(super) shows_hops: bool,
    /// Whether its ends were too many hops apart when it began.
    pub(super) is_too_far: bool,
    receivers: Vec<Receiver>,
    transfer: Option<Transfer>,
}

struct Receiver {
    /// `None` stands for the internet.
    node: Option<usize>,
    /// Each packet's index, and whether it had a path when it was sent.
    packets: Vec<(usize, bool)>,
}

/// How far a greedy flow has got.
struct Transfer {
    number: usize,
    bytes: u64,
    /// When `bytes` was found to have grown.
    grew: Vec<Duration>,
}

impl Stream {
    pub(super) fn new(
        flow: &Flow,
        scenario: &Scenario,
        testbed: &mut dyn Testbed,
        rng: &mut Rng,
    ) -> Result<Self> {
        let mut up_to = |most: Duration| Duration::from_micros(rng.u64(..=most.as_micros() as u64));
        let begin = flow.begin + up_to(flow.end - flow.begin - flow.lasts);
        // Random pairs that all sent at the same instant would collide more than real ones do.
        let phase = match (flow.load, &flow.ends) {
            (Load::Steady { gap, .. }, Ends::Random) => up_to(gap.min(flow.lasts)),
            _ => Duration::ZERO,
        };
        let between = |from, to| (from, Destination::Node(to), vec![Some(to)]);
        let (from, to, receivers) = match flow.ends {
            Ends::Random => {
                let nodes = scenario.nodes.len();
                let from = rng.usize(..nodes);
                between(from, (from + rng.usize(1..nodes)) % nodes)
            }
            Ends::Nodes(from, to) => between(from, to),
            Ends::Group(from, ref members) => {
                (from, testbed.add_group(members)?, members.iter().copied().map(Some).collect())
            }
            Ends::Internet(from) => (from, Destination::Internet, vec![None]),
        };
        Ok(Self {
            load: flow.load,
            from,
            to,
            times: begin + phase..begin + flow.lasts,
            shows_hops: matches!(to, Destination::Node(_)) && !scenario.nodes[from].encrypts(),
            is_too_far: false,
            receivers: receivers
                .into_iter()
                .map(|node| Receiver { node, packets: Vec::new() })
                .collect(),
            transfer: None,
        })
    }

    fn is_multicast(&self) -> bool {
        matches!(self.to, Destination::Group(_))
    }

    /// Sends what is due at the scenario's time `at`, and says when the next packet is due.
    pub(super) fn advance(
        &mut self,
        at: Duration,
        testbed: &mut dyn Testbed,
        paths: &mut Paths,
    ) -> Result<Option<Duration>> {
        if let Destination::Node(to) = self.to
            && at == self.times.start
        {
            self.is_too_far = is_too_far(testbed, self.from, to);
        }
        let (gap, bytes, class) = match self.load {
            Load::Steady { gap, bytes, class } => (gap, bytes, class),
            Load::Greedy(class) => return self.follow_transfer(at, testbed, class),
        };
        let indices = testbed.send_to(self.from, self.to, bytes, class);
        let is_multicast = self.is_multicast();
        for (receiver, index) in self.receivers.iter_mut().zip(indices) {
            let has_path = paths.leads(testbed, self.from, receiver.node, is_multicast);
            receiver.packets.push((index, has_path));
        }
        Ok(Some(at + gap).filter(|&next| next < self.times.end))
    }

    fn follow_transfer(
        &mut self,
        at: Duration,
        testbed: &mut dyn Testbed,
        class: Class,
    ) -> Result<Option<Duration>> {
        let transfer = match &mut self.transfer {
            Some(transfer) => transfer,
            none => {
                let number = testbed.transfer_to(self.from, self.to, class)?;
                none.insert(Transfer { number, bytes: 0, grew: Vec::new() })
            }
        };
        let is_over = at >= self.times.end;
        if is_over {
            testbed.stop_transfer(transfer.number);
        }
        let bytes = testbed.transferred(transfer.number);
        if std::mem::replace(&mut transfer.bytes, bytes) < bytes {
            transfer.grew.push(at);
        }
        Ok((!is_over).then(|| self.times.end.min(at + STEP)))
    }

    /// All its packets, or only those that had a path.
    pub(super) fn packets(&self, testbed: &dyn Testbed, only_connected: bool) -> Vec<Sent> {
        let all = self.receivers.iter().flat_map(|receiver| &receiver.packets);
        let chosen = all.filter(|&&(_, connected)| connected || !only_connected);
        chosen.map(|&(index, _)| testbed.sent()[index]).collect()
    }

    /// One for each receiver. `zero` is the testbed's time at the scenario's.
    pub(super) fn reports(
        &self,
        testbed: &dyn Testbed,
        names: &[String],
        zero: Duration,
    ) -> Vec<FlowReport> {
        let report = |Receiver { node, packets }: &Receiver| {
            let sent = packets.iter().map(|&(index, _)| testbed.sent()[index]).collect_vec();
            let to = node.map_or(INTERNET_NAME, |node| &names[node]);
            let (Load::Steady { class, .. } | Load::Greedy(class)) = self.load;
            let (from, progress) = (&names[self.from], self.progress(&sent, zero));
            let mut report = FlowReport::new(from, to, class, self.is_multicast(), &sent, progress);
            report.delivery.mean_hops.take_if(|_| !self.shows_hops);
            report.mbit_per_s = self.transfer.as_ref().map(|_| report.throughput_mbit_per_s);
            report
        };
        self.receivers.iter().map(report).collect()
    }

    fn progress(&self, sent: &[Sent], zero: Duration) -> Progress {
        let span = self.times.clone();
        if let Load::Steady { gap, bytes, .. } = self.load {
            let arrivals = || sent.iter().filter_map(Sent::arrived_at);
            let ends = sent.first().into_iter().chain(sent.last()).map(|packet| packet.at);
            let times = arrivals().chain(ends).map(|time| time - zero).collect();
            return Progress { times, gap, bytes: (arrivals().count() * bytes) as u64, span };
        }
        let grew = self.transfer.iter().flat_map(|transfer| transfer.grew.iter().copied());
        let bytes = self.transfer.as_ref().map_or(0, |transfer| transfer.bytes);
        Progress {
            times: grew.chain([span.start, span.end]).collect(),
            gap: Duration::ZERO,
            bytes,
            span,
        }
    }
}
