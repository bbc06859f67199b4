//! Asks the whole mesh who is there.

use std::time::Duration;

use smart_default::SmartDefault;

use super::Flooder;
use crate::collections::{Backoff, Recent, Retry};
use crate::env::Env;
use crate::link::Links;
use crate::wire::{Extension, ReceiptWanted};
use crate::{Instant, NodeId};

/// No flood reaches every node, so a roll-call asks once more.
const RETRIES: u8 = 1;

/// The waits for receipts after those floods.
const WAITS: Backoff = Backoff::doubling(Duration::from_millis(300), Duration::MAX);

/// The least time from the start of one roll-call to that of the next.
const SPACING: Duration = Duration::from_secs(3);

/// How long a receipt says that its node is there, and for how many nodes.
const MEMORY: Duration = Duration::from_secs(60);
const MAX_PRESENT: usize = 16_384;

#[derive(SmartDefault)]
pub(crate) struct RollCall {
    running: Option<Retry>,
    not_before: Instant,
    #[default(Recent::new(MEMORY, MAX_PRESENT))]
    present: Recent<NodeId, ()>,
}

impl RollCall {
    /// Begins a roll-call, unless the last is too recent.
    pub(crate) fn start(&mut self, env: &mut Env, links: &mut Links, flooder: &mut Flooder) {
        if env.now >= self.not_before {
            self.running = Some(Retry::start(WAITS, env.now));
            self.not_before = env.now + SPACING;
            flooder.publish(env, links, Extension::ReceiptWanted(ReceiptWanted));
        }
    }

    pub(crate) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub(crate) fn on_receipt(&mut self, node: NodeId, now: Instant) {
        self.present.insert(node, (), now);
    }

    pub(crate) fn has_answered(&self, node: NodeId, now: Instant) -> bool {
        self.present.get(node, now).is_some()
    }

    pub(crate) fn forget(&mut self, node: NodeId) {
        self.present.remove(node);
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.running.map(Retry::due)
    }

    pub(crate) fn on_timer(&mut self, env: &mut Env, links: &mut Links, flooder: &mut Flooder) {
        if let Some(retry) = self.running.take_if(|retry| retry.due() <= env.now)
            && retry.retries < RETRIES
        {
            self.running = Some(retry.again(env.now));
            flooder.publish(env, links, Extension::ReceiptWanted(ReceiptWanted));
        }
    }
}
