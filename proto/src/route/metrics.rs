//! Path metrics, which an engine may put on a search. They stay with its route through replies, confirms
//! and refreshes.

use std::time::Duration;

use crate::Motion;
use crate::wire::{Extension, Extensions, PathMetrics};

/// A path's lifetime counts in these.
pub(crate) const LIFETIME_UNIT: Duration = Duration::from_millis(100);

/// The metrics among `extensions`, as a message from this node, which is at `position`, begins them anew.
pub(super) fn anew(position: Option<Motion>, extensions: &Vec<Extension>) -> Vec<Extension> {
    let begin = |metrics: &PathMetrics| PathMetrics { lifetime: None, position, ..metrics.clone() };
    extensions.one().map(begin).map(Extension::PathMetrics).into_iter().collect()
}

/// Whether the relays were chosen on purpose, so that none may be left out.
pub(super) fn is_deliberate(extensions: &Vec<Extension>) -> bool {
    extensions.one::<PathMetrics>().is_some_and(|metrics| metrics.deliberate)
}
