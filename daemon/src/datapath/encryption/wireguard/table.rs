//! All of a node's sessions, and the one that it sends with to each peer.

use std::collections::BTreeMap;

use manet_proto::{Instant, Key, NodeId};

use super::session::{Index, Session};

/// Sessions at once, of 10 kB each. Anyone in range can replay an initiation, so those that are not confirmed have a
/// limit of their own.
const MAX_CONFIRMED: usize = 1024;
const MAX_UNCONFIRMED: usize = 128;

#[derive(Default)]
pub(super) struct Table {
    sessions: BTreeMap<Index, Session>,
    current: BTreeMap<NodeId, Index>,
}

impl Table {
    /// It is random, so that it is none that a peer knows from an earlier run.
    pub(super) fn unused_index(&self) -> Option<Index> {
        let drawn = std::iter::from_fn(|| getrandom::u32().ok());
        drawn.map(Index::of).find(|index| !self.sessions.contains_key(index))
    }

    pub(super) fn insert(&mut self, index: Index, session: Session) {
        self.make_room(false, MAX_UNCONFIRMED);
        self.sessions.insert(index, session);
    }

    pub(super) fn get(&mut self, index: Index, now: Instant) -> Option<&mut Session> {
        self.sessions.get_mut(&index).filter(|session| now < session.ends())
    }

    pub(super) fn current(&mut self, peer: NodeId, now: Instant) -> Option<&mut Session> {
        self.get(*self.current.get(&peer)?, now)
    }

    /// The session becomes the one to send with, unless that would be a step back from this node's `first` key.
    pub(super) fn confirm(&mut self, index: Index, first: &Key, now: Instant) {
        self.make_room(true, MAX_CONFIRMED);
        let Some(session) = self.sessions.get_mut(&index) else { return };
        session.is_confirmed = true;
        let (peer, has_first) = (session.peer, session.key == *first);
        if has_first || self.current(peer, now).is_none_or(|old| old.key != *first) {
            self.current.insert(peer, index);
        }
    }

    /// Ends the oldest session of one kind, if there are as many as there may be.
    fn make_room(&mut self, is_confirmed: bool, most: usize) {
        let alike = self.sessions.values().filter(|session| session.is_confirmed == is_confirmed);
        if alike.count() >= most {
            let oldest = self
                .sessions
                .iter()
                .min_by_key(|(_, session)| (session.is_confirmed != is_confirmed, session.began));
            let oldest = oldest.map(|(&index, _)| index);
            self.sessions.retain(|&index, _| Some(index) != oldest);
        }
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&Session) -> bool) {
        self.sessions.retain(|_, session| keep(session));
        self.current.retain(|_, index| self.sessions.contains_key(index));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.sessions.values().map(Session::ends).min()
    }
}
