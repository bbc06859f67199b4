//! The routing protocols of manetd, as plain state machines.
//!
//! A [`Node`] does no I/O, reads no clock and has no global state. Its driver hands it the time
//! and an [`Input`], carries out each [`Output`], and calls again by the node's next deadline.
//! The daemon and the simulator are two such drivers.
//!
//! The modules below are layers. Each may use only those that are listed before it, and
//! `tests/layers` fails if one does otherwise.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

// Values, and the containers for them.
mod types;

mod collections;

// What crosses the air, and what passes between a node and its driver.
pub mod wire;

mod api;

// The time, this node's identity and settings, chance, and the queue of outputs.
mod env;

// One hop.
mod link;

// The whole mesh, without routes.
mod cluster;

mod flood;

// Routes, and how each protocol finds them.
mod route;

mod discovery;

// What a node offers besides routes.
mod services;

// All of these, wired together.
mod node;

pub use strum::IntoEnumIterator;

pub use self::api::*;
pub use self::collections::{Backoff, Quota, RateLimit, RateLimits, Retry, Seen};
pub use self::env::Seed;
pub use self::node::Node;
pub use self::types::*;
