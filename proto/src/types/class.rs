//! Classes of traffic. Under PRDS each has routes of its own, and a packet's DSCP gives its class.

use std::fmt;

/// A class of traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Class(pub(crate) u8);

impl Class {
    /// All traffic that is in no other.
    pub const BEST_EFFORT: Self = Self(0);
    /// Transfers that can wait.
    pub const BULK: Self = Self(1);
    /// Video, live or streamed.
    pub const VIDEO: Self = Self(2);
    /// Calls.
    pub const VOICE: Self = Self(3);
    /// Every class, by its number.
    pub const ALL: [Self; 4] = [Self::BEST_EFFORT, Self::BULK, Self::VIDEO, Self::VOICE];

    /// Its name in configs and output.
    pub fn name(self) -> &'static str {
        match self {
            Self::BULK => "bulk",
            Self::VIDEO => "video",
            Self::VOICE => "voice",
            _ => "best-effort",
        }
    }

    /// The code points that put a packet in this class, after RFC 4594 and RFC 8622. All nodes must
    /// agree on them, or a packet could change its class on the way, and loop.
    pub fn code_points(self) -> &'static [u8] {
        match self {
            Self::BULK => &[1, 8, 10, 12, 14],
            Self::VIDEO => &[24, 26, 28, 30, 32, 34, 36, 38],
            Self::VOICE => &[40, 44, 46],
            _ => &[],
        }
    }

    /// The class of a packet with this DSCP.
    pub fn of_dscp(dscp: u8) -> Self {
        let marked = Self::ALL.into_iter().find(|class| class.code_points().contains(&dscp));
        marked.unwrap_or(Self::BEST_EFFORT)
    }

    pub(crate) fn is_real_time(self) -> bool {
        matches!(self, Self::VIDEO | Self::VOICE)
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How a node's routes serve the classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Classes {
    /// The protocol knows only one.
    One,
    /// Each has its own.
    Separate,
    /// Other nodes may keep them apart, but this node's kernel cannot, so all share one route.
    Shared,
}

impl Classes {
    /// The classes that the node has routes for.
    pub fn routed(self) -> &'static [Class] {
        if self == Self::Separate { &Class::ALL } else { &[Class::BEST_EFFORT] }
    }

    /// The class whose routes carry traffic of `class`.
    pub fn route_of(self, class: Class) -> Class {
        if self == Self::Separate { class } else { Class::BEST_EFFORT }
    }
}
