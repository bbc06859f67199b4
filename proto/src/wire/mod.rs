//! Bytes to typed messages and back. Bytes are checked once, here: nothing past this layer can be
//! malformed. `docs/wire-format.md` gives the layouts.

mod arc;
mod call;
mod cluster;
mod codec;
mod extension;
mod frame;
mod link;
mod link_cluster;
mod message;
mod notice;
mod owl;
mod path;
mod prds;
mod route;
#[cfg(test)]
mod tests;
mod trailer;
mod wrap;

pub use arc::{Activation, Distance, Landmark, LeaderState, Level, Lookup, MemberList, ShortId};
pub use call::{AnswerPart, RemoteQuery, SourceRoute};
pub(crate) use call::{LinkRate, LinkSummary, NodeSummary};
pub use cluster::{Assignment, Claim, LeaderInReach, Relaying};
pub use codec::Malformed;
pub use extension::Extension;
pub(crate) use extension::Extensions;
pub use frame::{Body, ETHERTYPE, Header, MAX_BODY, MAX_FRAME, VERSION};
pub use link::{
    Activity, Hello, LastData, Mtu, NoData, Probe, ReportEntry, ReportPart, ReportsWanted, Silence,
    TrainProbe, TrainResult,
};
pub use link_cluster::{Border, ClusterTransit, Gateway, Location, TreePosition};
pub use message::Message;
pub use notice::{Clash, Flooded, Inquiry, MAX_PREFIXES, NewNeighbor, Receipt, ReceiptWanted};
pub use owl::{DistanceHint, Echo, Walk};
pub use path::{Hop, Path};
pub use prds::{PathMetrics, PriorityRules, Reluctant, Spare};
pub use route::{Admit, Budget, Offer, OfferKind, Refresh, Request, RequestId};
pub(crate) use trailer::{Signed, Trailer};
pub use wrap::{Ends, TUNNEL_OVERHEAD, TUNNEL_PORT, Tunneled};
