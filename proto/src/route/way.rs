//! One route: its next hop, its label, and what is known of the rest of its way.

use crate::env::Env;
use crate::link::Link;
use crate::wire::{Extension, Mtu};
use crate::{Cost, Instant, Label, Neighbor, NodeId};

/// The extensions of an offer that are kept with its route, and the bytes of each at most. They
/// bound what a neighbour can make the table hold.
const KEPT_EXTENSIONS: usize = 2;
const KEPT_SIZE: usize = 64;

/// A way to a destination.
#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub(crate) label: Label,
    /// The destination issued the label's number later than this, to within a stamp's tick.
    pub(super) issued_after: Instant,
    pub(crate) via: Neighbor,
    /// The next hop's MTU, if it is below the interface's.
    pub(crate) mtu: Option<Mtu>,
    pub(crate) hops: u8,
    /// It crosses a poor link.
    pub(crate) poor: bool,
    /// From the next hop to the destination, as the offer came. Only a hint: routes further along
    /// change without this node's knowing.
    pub(crate) path: Vec<NodeId>,
    /// The cost of the link that leads to each of those nodes.
    pub(crate) costs: Vec<Cost>,
    /// What the protocol added to the offer.
    pub(crate) extensions: Vec<Extension>,
}

impl Route {
    /// The route over `link` and on along `path`, whose later links have these `costs`.
    pub(super) fn over(
        env: &Env,
        link: &Link,
        label: Label,
        issued_after: Instant,
        path: Vec<NodeId>,
        costs: impl Iterator<Item = u8>,
        extensions: &[Extension],
    ) -> Option<Self> {
        let owner = *path.last()?;
        let further = costs.take(path.len() - 1).map(|cost| Cost(cost.into()));
        let kept = extensions.iter().filter(|it| !matches!(it, Extension::Name(_)));
        let is_small = |extension: &&Extension| extension.size() <= KEPT_SIZE;
        Some(Self {
            label,
            issued_after,
            via: link.neighbor(),
            mtu: link.narrower_mtu(env),
            hops: path.len().try_into().ok()?,
            poor: !link.is_sound() || link.is_last_resort(owner),
            costs: std::iter::once(link.cost_towards(owner)).chain(further).collect(),
            path,
            extensions: kept.take(KEPT_EXTENSIONS).filter(is_small).cloned().collect(),
        })
    }
}
