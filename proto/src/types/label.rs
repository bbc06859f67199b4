//! Labels order the routes to one destination. A next hop always holds a better label than the
//! node before it, so routes cannot form a loop.

use crate::BootId;

/// A destination's sequence number. It wraps, and compares as in RFC 1982.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SeqNo(pub u32);

impl SeqNo {
    /// Where each run of a node starts: just before the wrap, so that every test crosses it.
    pub(crate) const FIRST: Self = Self(u32::MAX - 4);

    /// Whether this number was issued after `other`.
    pub fn is_newer_than(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() > 0
    }

    pub(crate) fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }
}

/// The cost of a link, or the distance of a route: the sum of its links' costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cost(pub u16);

impl Cost {
    /// That of a good link on a radio.
    pub const RADIO: Self = Self(10);
    /// That of one on a cable. Two such hops are better than one through the air.
    pub const CABLE: Self = Self(4);
    /// The least of a poor link. One that loses half its frames each way needs four tries for a round
    /// trip.
    pub(crate) const POOR: Self = Self(40);

    /// As a message gives it for one link.
    pub(crate) fn byte(self) -> u8 {
        u8::try_from(self.0).unwrap_or(u8::MAX)
    }
}

impl std::ops::Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

/// How fresh and how long a route is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    /// The destination's boot ID when it offered the route.
    pub boot: BootId,
    /// Its number then.
    pub number: SeqNo,
    /// The distance to the destination.
    pub distance: Cost,
}

impl Label {
    /// A newer number, or the same number and a smaller distance. Labels with different boot IDs
    /// do not compare: only the route table can tell which came later.
    pub fn is_better_than(self, other: Self) -> bool {
        let shorter = self.number == other.number && self.distance < other.distance;
        self.boot == other.boot && (self.number.is_newer_than(other.number) || shorter)
    }

    /// The strictly worse label at the other end of a link, unless the distance overflows.
    pub(crate) fn across(self, link: Cost) -> Option<Self> {
        let distance = Cost(self.distance.0.checked_add(link.0.max(1))?);
        Some(Self { distance, ..self })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn label(number: u32, distance: u16) -> Label {
        Label { boot: BootId(1), number: SeqNo(number), distance: Cost(distance) }
    }

    #[test]
    fn numbers_stay_ordered_across_the_wrap() {
        let last = SeqNo(u32::MAX);
        assert!(last.next().is_newer_than(last));
        assert!(!last.is_newer_than(last.next()));
    }

    #[test]
    fn a_newer_number_beats_a_shorter_distance() {
        assert!(label(2, 90).is_better_than(label(1, 10)));
        assert!(label(2, 10).is_better_than(label(2, 20)));
        assert!(!label(2, 10).is_better_than(label(2, 10)));
    }

    #[test]
    fn labels_of_different_boots_do_not_compare() {
        let other_boot = Label { boot: BootId(2), ..label(9, 10) };
        assert!(!other_boot.is_better_than(label(1, 10)));
        assert!(!label(10, 10).is_better_than(other_boot));
    }

    #[test]
    fn crossing_a_link_always_makes_a_label_worse() {
        assert_eq!(label(1, 10).across(Cost(0)), Some(label(1, 11)));
        assert_eq!(label(1, u16::MAX).across(Cost(1)), None);
    }
}
