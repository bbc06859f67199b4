//! Nodes that relay never, or only as a last resort. Such a node offers the protocols one link, and
//! keeps its others on standby. No way leads through a node with one link, whatever the protocol.
//! A link on standby still carries the node's own traffic, and a search's last attempt may cross it.

use super::{Link, Links};
use crate::env::Env;
use crate::{NodeId, Relay};

impl Links {
    /// Puts every link on standby but those to one neighbour, unless this node always relays.
    pub(super) fn choose_standby(&mut self, env: &mut Env) {
        let only = (env.settings.relay != Relay::Always).then(|| self.best_way_in());
        for key in self.keys(|_| true) {
            self.update(env, key, |link, _| {
                link.stand_by(only.is_some_and(|only| only != Some(key.0)))
            });
        }
    }

    /// The neighbour that searches should come through. The present one stays while it is as good.
    fn best_way_in(&self) -> Option<NodeId> {
        let rank = |link: &&Link| {
            let is_dead_end = link.report().entries.len() <= 1;
            (link.relay(), is_dead_end, link.cost(), link.stands_by())
        };
        self.usable().min_by_key(rank).map(|link| link.node())
    }
}
