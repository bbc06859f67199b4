//! One flow of a scenario, as it is played.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use super::air::Air;
use super::{Flow, Load, STEP};
use crate::testbed::mbit_per_s;
use crate::{FlowReport, Sent, Testbed};

/// A flow, with all that was left to chance decided.
pub(super) struct Stream {
    load: Load,
    pub(super) ends: (usize, usize),
    pub(super) times: Range<Duration>,
    /// Each packet's index, and whether its ends were connected when it was sent.
    packets: Vec<(usize, bool)>,
    transfer: Option<Transfer>,
}

/// How far a greedy flow has got.
struct Transfer {
    number: usize,
    bytes: u64,
    /// When `bytes` last grew.
    grew: Duration,
    longest_gap: Duration,
}

impl Stream {
    pub(super) fn new(flow: Flow, nodes: usize, rng: &mut Rng) -> Self {
        let mut up_to = |most: Duration| Duration::from_micros(rng.u64(..=most.as_micros() as u64));
        let begin = flow.begin + up_to(flow.end - flow.begin - flow.lasts);
        // Random pairs that all sent at the same instant would collide more than real ones do.
        let phase = match flow.load {
            Load::Steady { gap, .. } if flow.ends.is_none() => up_to(gap.min(flow.lasts)),
            _ => Duration::ZERO,
        };
        let ends = flow.ends.unwrap_or_else(|| {
            let from = rng.usize(..nodes);
            (from, (from + rng.usize(1..nodes)) % nodes)
        });
        let times = begin + phase..begin + flow.lasts;
        Self { load: flow.load, ends, times, packets: Vec::new(), transfer: None }
    }

    /// Sends what is due at the scenario's time `at`, and says when the next packet is due.
    pub(super) fn advance(
        &mut self,
        at: Duration,
        testbed: &mut dyn Testbed,
        air: &mut Air,
    ) -> Result<Option<Duration>> {
        let Load::Steady { gap, bytes, class } = self.load else {
            return self.follow_transfer(at, testbed);
        };
        let packet = testbed.send_as(self.ends.0, self.ends.1, bytes, class);
        self.packets.push((packet, air.connects(testbed, self.ends)));
        Ok(Some(at + gap).filter(|&next| next < self.times.end))
    }

    fn follow_transfer(
        &mut self,
        at: Duration,
        testbed: &mut dyn Testbed,
    ) -> Result<Option<Duration>> {
        let transfer = match &mut self.transfer {
            Some(transfer) => transfer,
            none => {
                let number = testbed.start_transfer(self.ends.0, self.ends.1)?;
                none.insert(Transfer { number, bytes: 0, grew: at, longest_gap: Duration::ZERO })
            }
        };
        let is_over = at >= self.times.end;
        if is_over {
            testbed.stop_transfer(transfer.number);
        }
        let bytes = testbed.transferred(transfer.number);
        if std::mem::replace(&mut transfer.bytes, bytes) < bytes {
            transfer.grew = at;
        }
        transfer.longest_gap = transfer.longest_gap.max(at - transfer.grew);
        Ok((!is_over).then(|| self.times.end.min(at + STEP)))
    }

    /// All its packets, or only those that were sent while its ends were connected.
    pub(super) fn packets(&self, testbed: &dyn Testbed, only_connected: bool) -> Vec<Sent> {
        let chosen = self.packets.iter().filter(|&&(_, connected)| connected || !only_connected);
        chosen.map(|&(index, _)| testbed.sent()[index]).collect()
    }

    pub(super) fn report(&self, testbed: &dyn Testbed, names: &[String]) -> FlowReport {
        let (from, to) = (&names[self.ends.0], &names[self.ends.1]);
        match self.transfer {
            Some(Transfer { bytes, longest_gap, .. }) => {
                let rate = mbit_per_s(bytes, self.times.end - self.times.start);
                FlowReport::greedy(from, to, rate, longest_gap)
            }
            None => FlowReport::new(from, to, &self.packets(testbed, false)),
        }
    }
}
