//! One radio's part in the contention for the channel.

use std::collections::BTreeMap;
use std::time::Duration;

use super::channel::Signal;
use super::minstrel::Minstrel;
use super::queues::{Frame, Queues};
use super::receiver::Receiver;
use crate::Bitrate;

/// Any rate of 802.11a, for the times that all have in common.
pub(super) const PHY: Bitrate = Bitrate::OFDM[0];

/// A station needs this long to notice a frame, and may start its own meanwhile.
const SENSING_DELAY: Duration = Duration::from_micros(4);

/// The frame that a station is trying to send.
pub(super) struct Turn<T> {
    pub(super) frame: Frame<T>,
    pub(super) failures: u8,
    /// Whether the receiver has the frame already, and so takes later copies for duplicates.
    pub(super) has_arrived: bool,
    pub(super) phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// So many slots of its backoff are left, and the channel is busy.
    Deferring(u32),
    /// The channel is free, and the backoff runs between these times.
    Counting {
        from: Duration,
        until: Duration,
    },
    Sending,
    AwaitingAck,
}

/// What a station has on the air.
pub(super) struct Emission {
    /// The station that it acknowledges, if it is not the turn's frame.
    pub(super) acknowledges: Option<usize>,
    pub(super) rate: Bitrate,
    /// The size of the whole frame.
    pub(super) bytes: usize,
    pub(super) signals: Vec<Signal>,
}

pub(super) struct Station<T> {
    pub(super) receiver: Receiver,
    pub(super) queues: Queues<T>,
    pub(super) turn: Option<Turn<T>>,
    /// A frame with tries left, which waits for voice.
    pub(super) put_off: Option<Turn<T>>,
    pub(super) emission: Option<Emission>,
    /// The channel is kept free for an acknowledgement until then: 802.11's NAV.
    pub(super) reserved_until: Duration,
    pub(super) links: BTreeMap<usize, Minstrel>,
}

impl<T> Station<T> {
    pub(super) fn new() -> Self {
        Self {
            receiver: Receiver::default(),
            queues: Queues::new(),
            turn: None,
            put_off: None,
            emission: None,
            reserved_until: Duration::ZERO,
            links: BTreeMap::new(),
        }
    }

    /// Stops or resumes the backoff, as the channel now is. If it resumes, this says when it ends.
    /// All times are stretched by the `networks` that share the channel.
    pub(super) fn sense(&mut self, now: Duration, networks: u32) -> Option<Duration> {
        let slot = PHY.slot() * networks;
        let turn = self.turn.as_mut()?;
        let is_sending = self.emission.is_some();
        match (turn.phase, is_sending || self.receiver.is_busy()) {
            (Phase::Deferring(slots), false) => {
                let aifs = PHY.sifs() * networks + slot * turn.frame.category.aifs();
                let from = now.max(self.reserved_until) + aifs;
                let until = from + slot * slots;
                turn.phase = Phase::Counting { from, until };
                return Some(until);
            }
            (Phase::Counting { from, until }, true)
                if is_sending || until > now + SENSING_DELAY * networks =>
            {
                let left = (until - from.max(now)).as_micros().div_ceil(slot.as_micros());
                turn.phase = Phase::Deferring(left as u32);
            }
            _ => {}
        }
        None
    }
}
