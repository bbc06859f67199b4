//! What the daemons of a run did, all together.

use anyhow::Result;
use manet_proto::stats::{Discoveries, Repairs};
use serde::Serialize;

use crate::{ControlTraffic, Testbed};

/// Counters, summed over the daemons. All but `control` and `airtime_s` leave out what a daemon did before its last
/// start.
#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Counts {
    /// All that was sent besides the flows.
    pub control: ControlTraffic,
    /// The time that all radios spent sending, data too, where frames take any.
    pub airtime_s: Option<f64>,
    /// The searches that were started.
    pub discoveries: Discoveries,
    /// The repairs of routes in use.
    pub repairs: Repairs,
    /// Requests transmitted.
    pub requests: u64,
    /// Messages transmitted to find, mend and end routes, the requests among them.
    pub routing_messages: u64,
    /// Hellos transmitted.
    pub hellos: u64,
    /// How often a node became a leader, or ceased to be one.
    pub leader_changes: u64,
}

impl Counts {
    /// The counts as they stand on `testbed`.
    pub fn of(testbed: &dyn Testbed) -> Result<Self> {
        let airtime_s = testbed.airtime()?.map(|time| time.as_secs_f64());
        let mut counts = Self { control: testbed.control_traffic()?, airtime_s, ..Self::default() };
        for node in 0..testbed.topology().count() {
            let Some(stats) = testbed.stats(node)? else { continue };
            let (sent, all) = (stats.sent, &mut counts.discoveries);
            all.started += stats.discoveries.started;
            all.found += stats.discoveries.found;
            all.failed += stats.discoveries.failed;
            all.fallback += stats.discoveries.fallback;
            let (own, all) = (stats.repairs, &mut counts.repairs);
            all.started += own.started;
            all.found += own.found;
            all.failed += own.failed;
            all.took_us += own.took_us;
            all.switched += own.switched;
            counts.requests += sent.request;
            counts.hellos += sent.hello;
            counts.routing_messages += sent.request
                + sent.reply
                + sent.confirm
                + sent.refresh
                + sent.error
                + sent.activation
                + sent.location;
            counts.leader_changes += stats.leadership.gained + stats.leadership.yielded;
        }
        Ok(counts)
    }

    /// What has been added to `before`.
    pub(crate) fn since(self, before: &Self) -> Self {
        let added = |count: fn(&Self) -> u64| count(&self).saturating_sub(count(before));
        let (frames, bytes) = (added(|it| it.control.frames), added(|it| it.control.bytes));
        Self {
            control: ControlTraffic { frames, bytes },
            airtime_s: self.airtime_s.map(|time| time - before.airtime_s.unwrap_or_default()),
            discoveries: Discoveries {
                started: added(|it| it.discoveries.started),
                found: added(|it| it.discoveries.found),
                failed: added(|it| it.discoveries.failed),
                fallback: added(|it| it.discoveries.fallback),
            },
            repairs: Repairs {
                started: added(|it| it.repairs.started),
                found: added(|it| it.repairs.found),
                failed: added(|it| it.repairs.failed),
                took_us: added(|it| it.repairs.took_us),
                switched: added(|it| it.repairs.switched),
            },
            requests: added(|it| it.requests),
            routing_messages: added(|it| it.routing_messages),
            hellos: added(|it| it.hellos),
            leader_changes: added(|it| it.leader_changes),
        }
    }
}
