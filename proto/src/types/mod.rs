//! The plain values that every layer speaks in: IDs, time, labels, classes of traffic and text.

mod addresses;
mod class;
mod energy;
mod id;
mod key;
mod label;
mod motion;
mod protocol;
mod rate;
mod strategy;
mod text;
mod time;

pub use self::addresses::{Addresses, overlap};
pub use self::class::{Class, Classes};
pub use self::energy::Energy;
pub use self::id::{BootId, Identity, InterfaceId, LinkAddress, Neighbor, NodeId, RouteKey};
pub use self::key::{Encryption, Key};
pub use self::label::{Cost, Label, SeqNo};
pub use self::motion::{Motion, Velocity};
pub use self::protocol::{Protocol, Relay, Role};
pub use self::rate::{Rate, RateSource};
pub use self::strategy::{
    Copies, DelayScheme, Index, Metric, PrdsSettings, Strategy, StrategyName, Term,
};
pub use self::text::{Text, is_plain};
pub(crate) use self::time::{Delay, earliest, millis};
pub use self::time::{Instant, Stamp, TRAFFIC_PERIOD};
