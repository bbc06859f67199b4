//! A station's WMM queues, and how each contends for the channel.

use std::collections::VecDeque;
use std::time::Duration;

use manet_proto::Class;

/// Frames that wait in each queue.
const CAPACITY: usize = 100;

/// A frame that has waited for longer is dropped.
const AGE_LIMIT: Duration = Duration::from_millis(500);

/// WMM's access categories. Broadcasts contend as best effort, from a queue of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sim) enum Category {
    Voice,
    Video,
    Broadcast,
    BestEffort,
    Background,
}

/// The categories that go first, in this order, and those that then take turns.
const FIRST: [Category; 2] = [Category::Voice, Category::Video];
const IN_TURN: [Category; 3] = [Category::Broadcast, Category::BestEffort, Category::Background];

impl From<Class> for Category {
    fn from(class: Class) -> Self {
        match class {
            Class::VOICE => Self::Voice,
            Class::VIDEO => Self::Video,
            Class::BULK => Self::Background,
            _ => Self::BestEffort,
        }
    }
}

impl Category {
    /// The slots of silence, after a SIFS, before the backoff counts.
    pub(super) fn aifs(self) -> u32 {
        match self {
            Self::Voice | Self::Video => 2,
            Self::Broadcast | Self::BestEffort => 3,
            Self::Background => 7,
        }
    }

    /// The contention window after so many failures: the slots that a backoff is drawn from.
    pub(super) fn window(self, failures: u8) -> u32 {
        let (least, most): (u32, u32) = match self {
            Self::Voice => (4, 8),
            Self::Video => (8, 16),
            Self::Broadcast | Self::BestEffort | Self::Background => (16, 1024),
        };
        least.saturating_mul(2_u32.saturating_pow(failures.into())).min(most)
    }
}

pub(in crate::sim) struct Frame<T> {
    pub(in crate::sim) to: Option<usize>,
    /// Bytes after the link-layer header.
    pub(in crate::sim) size: usize,
    pub(in crate::sim) category: Category,
    pub(in crate::sim) payload: T,
}

pub(super) struct Queues<T> {
    /// For each category, its frames and when each came.
    waiting: [VecDeque<(Duration, Frame<T>)>; FIRST.len() + IN_TURN.len()],
    in_turn: [Category; IN_TURN.len()],
}

impl<T> Queues<T> {
    pub(super) fn new() -> Self {
        Self { waiting: Default::default(), in_turn: IN_TURN }
    }

    /// Queues a frame, and says whether there was room.
    pub(super) fn push(&mut self, now: Duration, frame: Frame<T>) -> bool {
        let queue = &mut self.waiting[frame.category as usize];
        let fits = queue.len() < CAPACITY;
        queue.extend(fits.then_some((now, frame)));
        fits
    }

    /// Drops the frames that are too old, and counts them.
    pub(super) fn expire(&mut self, now: Duration) -> usize {
        let expire = |queue: &mut VecDeque<(Duration, Frame<T>)>| {
            let count = queue.iter().take_while(|&&(came, _)| now - came > AGE_LIMIT).count();
            queue.drain(..count).count()
        };
        self.waiting.iter_mut().map(expire).sum()
    }

    pub(super) fn has_voice(&self) -> bool {
        !self.waiting[Category::Voice as usize].is_empty()
    }

    pub(super) fn pop(&mut self) -> Option<Frame<T>> {
        let mut order = FIRST.into_iter().chain(self.in_turn);
        let (_, frame) = order.find_map(|category| self.waiting[category as usize].pop_front())?;
        if let Some(served) = self.in_turn.iter().position(|&category| category == frame.category) {
            self.in_turn[served..].rotate_left(1);
        }
        Some(frame)
    }

    pub(super) fn frames(&self) -> impl Iterator<Item = &Frame<T>> {
        self.waiting.iter().flatten().map(|(_, frame)| frame)
    }
}
