//! The trail that PRDS puts on a search, which stays with its route through replies, confirms and
//! refreshes.

use std::time::Duration;

use crate::env::Env;
use crate::wire::{Extension, Extensions, PathMetrics};

/// A trail's lifetime counts in these.
pub(crate) const LIFETIME_UNIT: Duration = Duration::from_millis(100);

/// The trail among `extensions`, as an offer from this node begins it anew.
pub(super) fn for_offer(env: &Env, extensions: &Vec<Extension>) -> Vec<Extension> {
    let anew = |trail: &PathMetrics| PathMetrics {
        lifetime: None,
        position: env.shared_position(),
        ..trail.clone()
    };
    extensions.one().map(anew).map(Extension::PathMetrics).into_iter().collect()
}

/// The same for a refresh, which relays pass on unchanged, and so must not say where its source is.
pub(super) fn for_refresh(extensions: &Vec<Extension>) -> Vec<Extension> {
    let bare =
        |trail: &PathMetrics| PathMetrics { lifetime: None, position: None, ..trail.clone() };
    extensions.one().map(bare).map(Extension::PathMetrics).into_iter().collect()
}

/// Whether the relays were chosen on purpose, so that none may be left out.
pub(super) fn is_deliberate(extensions: &Vec<Extension>) -> bool {
    extensions.one::<PathMetrics>().is_some_and(|trail| trail.deliberate)
}
