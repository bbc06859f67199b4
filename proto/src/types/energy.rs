//! The charge of a node's battery.

/// The share of its battery that a node has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Energy(pub(crate) u8);

impl Energy {
    /// That of a node on mains.
    pub const FULL: Self = Self(100);

    /// This many percent, and at most full.
    pub fn percent(percent: u8) -> Self {
        Self(percent).min(Self::FULL)
    }
}
