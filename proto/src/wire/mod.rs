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

pub use arc::{Activation, Distance, Landmark, Level, Lookup, Roll, ShortId, Tenure};
pub use call::{AnswerPart, Call, Way};
pub(crate) use call::{LinkRate, LinkSketch, Portrait};
pub use cluster::{Claim, Errand, LeaderInReach, Relaying};
pub use codec::Malformed;
pub use extension::Extension;
pub(crate) use extension::Extensions;
pub use frame::{Body, ETHERTYPE, Header, MAX_BODY, MAX_FRAME, VERSION};
pub use link::{
    Activity, Hello, LastData, Mtu, NoData, Probe, ReportEntry, ReportPart, ReportsWanted, Silence,
    TrainProbe, TrainResult,
};
pub use link_cluster::{Border, Gateway, Location, Passage, Seat};
pub use message::Message;
pub use notice::{Clash, Inquiry, MAX_PREFIXES, NewNeighbor, Notice, Receipt, ReceiptWanted};
pub use owl::{Bearing, Echo, Walk};
pub use path::{Hop, Path};
pub use prds::{Contest, Reluctant, Spare, Trail};
pub use route::{Admit, Budget, Offer, OfferKind, Refresh, Request, RequestId};
pub(crate) use trailer::{Signed, Trailer};
pub use wrap::{Ends, WRAP_OVERHEAD, WRAP_PORT, Wrapped};
