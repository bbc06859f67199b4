//! What passes between a node and the program that drives it: settings, inputs and outputs, events,
//! counters, and the messages of the control socket.

mod additions;
pub mod control;
mod event;
mod io;
mod settings;
pub mod stats;

pub use self::additions::Addition;
pub(crate) use self::additions::Features;
pub use self::event::{Event, Fault, LossCause, Mismatch, Outage};
pub use self::io::{Input, MAX_ANSWER, Output, Packet, QueryFailure, QueryId, Station};
pub use self::settings::{
    CobSettings, InterfaceSettings, OwlSettings, Revocation, Settings, Tuning, Walks,
};
