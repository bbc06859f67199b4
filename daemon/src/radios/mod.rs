//! The interfaces that the node routes on. A "radio" is any that is in use, even a cable's.
//!
//! [`Interfaces`] waits for each configured interface, and has its `worker` join its network. It then opens
//! a [`Radio`], whose sockets carry control frames and watch the `traffic` that the kernel forwards,
//! and whose `meter` counts that.

mod interface;
mod interfaces;
mod load;
mod meter;
mod muting;
mod radio;
mod sender;
mod stations;
mod traffic;
mod worker;

pub(crate) use self::interface::Trigger;
pub(crate) use self::interfaces::{Interfaces, MAINTENANCE_PERIOD};
pub(crate) use self::radio::Radio;
pub(crate) use self::traffic::{Arrival, News, Sighting};
pub(crate) use self::worker::Report;
