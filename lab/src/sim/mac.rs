//! What the simulator's two models of 802.11 have in common.

/// The tries that a unicast frame gets: 802.11's short retry limit.
pub(crate) const TRIES: u8 = 7;

/// What the MAC reports to a station's host.
pub(super) enum MacEvent<T> {
    Heard { node: usize, from: usize, signal: f64, payload: T },
    GaveUp { from: usize, to: usize },
}
