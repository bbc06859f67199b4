//! The routing protocols of manetd, as plain state machines.
//!
//! A [`Node`] does no I/O, reads no clock and has no global state. Its driver hands it the time
//! and an [`Input`], carries out each [`Output`], and calls again by the node's next deadline.
//! The daemon and the simulator are two such drivers.
//!
//! Each layer knows only those before it: [`wire`], `link`, `sensors`, `route`, `cluster`,
//! `discovery`, `prefixes`, `twins`, `calls`, `node`.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

pub mod control;
pub mod stats;
pub mod wire;

mod calls;
mod cluster;
mod discovery;
mod link;
mod node;
mod prefixes;
mod route;
mod sensors;
mod twins;

mod addresses;
mod class;
mod deadlines;
mod env;
mod event;
mod id;
mod io;
mod key;
mod label;
mod names;
mod rate;
mod recent;
mod seen;
mod settings;
mod strategy;
mod text;
mod time;

pub use addresses::{Addresses, overlap};
pub use calls::{MAX_ANSWER, QueryFailure, QueryId};
pub use class::{Class, Classes};
pub use event::{Event, Fault, LossCause, Mismatch, Outage};
pub use id::{BootId, Identity, InterfaceId, LinkAddress, Neighbor, NodeId, RouteKey};
pub use io::{Energy, Input, Output, Packet, Station, TRAFFIC_PERIOD};
pub use key::Key;
pub use label::{Cost, Label, SeqNo};
pub use node::Node;
pub use rate::{Rate, RateSource};
pub use sensors::{Motion, Velocity};
pub use settings::{
    Addition, CobSettings, InterfaceSettings, OwlSettings, Protocol, Relay, Revocation, Settings,
    Tuning, Walks,
};
pub use strategy::{
    Copies, DelayScheme, Index, Metric, PrdsSettings, Strategy, StrategyName, Term,
};
pub use text::{Text, is_plain};
pub use time::{Instant, Stamp};
