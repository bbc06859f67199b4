//! Floods notices through the whole mesh, and adds up the distance to their origins on the way.

use std::time::Duration;

use ipnet::IpNet;

use super::{LinkNews, Links, RELAY_JITTER};
use crate::env::Env;
use crate::recent::Recent;
use crate::wire::{Extension, Extensions, Flooded, Message, Path, Receipt, ReceiptWanted};
use crate::{Cost, Identity, Instant, NodeId, Relay};

/// Longer than any copy of a notice is under way.
const LIFETIME: Duration = Duration::from_secs(10);

/// Notices remembered at once.
const CAPACITY: usize = 4096;

/// The cost of a link that is not usable. A notice still counts, since the second of two nodes with
/// one address may have no other.
const UNUSABLE: Cost = Cost(255);

/// Far longer than the frames that have waited through a stall take to read.
const DOUBT: Duration = Duration::from_secs(1);

pub(super) struct Notices {
    /// Until then, only a usable link is believed.
    doubts_until: Instant,
    counter: u16,
    /// The distance that each was passed on with, and the neighbour that it came from.
    passed: Recent<(Identity, u16), (Cost, NodeId)>,
}

impl Notices {
    pub(super) fn new() -> Self {
        Self { doubts_until: Instant::ZERO, counter: 0, passed: Recent::new(LIFETIME, CAPACITY) }
    }

    pub(super) fn doubt(&mut self, now: Instant) {
        self.doubts_until = now + DOUBT;
    }
}

impl Links {
    /// Tells the whole mesh. Some nodes may miss it.
    pub(crate) fn publish(&mut self, env: &mut Env, news: Extension) {
        self.notices.counter = self.notices.counter.wrapping_add(1);
        let notice = Flooded {
            origin: env.me,
            counter: self.notices.counter,
            distance: Cost(0),
            extensions: vec![news],
        };
        self.outbox.broadcast(env, &Message::Flooded(notice));
    }

    pub(super) fn on_notice(&mut self, env: &mut Env, from: NodeId, mut notice: Flooded) {
        let wants_receipt = notice.extensions.one::<ReceiptWanted>().is_some();
        if notice.origin == env.me
            || !env.in_mesh(notice.origin.node)
            || ((wants_receipt || env.now < self.notices.doubts_until) && self.to(from).is_none())
        {
            return;
        }
        let link = self.to(from).map_or(UNUSABLE, |link| link.cost_towards(notice.origin.node));
        notice.distance = notice.distance + link;
        let id = (notice.origin, notice.counter);
        let passed = self.notices.passed.get(id, env.now).copied();
        // The first copy need not have come the shortest way, which matters in the choice of a gateway.
        let is_announcement = notice.extensions.one::<Vec<IpNet>>().is_some();
        if passed.is_none_or(|(passed, _)| is_announcement && notice.distance < passed) {
            self.notices.passed.insert(id, (notice.distance, from), env.now);
            if wants_receipt {
                self.on_receipt(
                    env,
                    Receipt {
                        origin: notice.origin,
                        counter: notice.counter,
                        node: env.me.node,
                        hops: 0,
                    },
                );
            }
            if env.settings.relay != Relay::Never {
                self.broadcast(env, Message::Flooded(notice.clone()), RELAY_JITTER);
            }
        }
        self.news.push_back(LinkNews::Flooded { notice, is_first: passed.is_none() });
    }

    pub(super) fn on_receipt(&mut self, env: &mut Env, receipt: Receipt) {
        if receipt.origin == env.me {
            self.news.push_back(LinkNews::Receipt(receipt.node));
        } else if let Some(&(_, back)) =
            self.notices.passed.get((receipt.origin, receipt.counter), env.now)
            && usize::from(receipt.hops) < Path::MAX_LEN
        {
            self.send(env, back, Message::Receipt(Receipt { hops: receipt.hops + 1, ..receipt }));
        }
    }
}
