//! Changes to a whole mesh from one seat: its settings, and its key. `docs/administration.md` describes them
//! for operators.
//!
//! A [`Session`] is one command of an admin, and an [`Agent`] is the part of a node that takes its orders.
//! Neither does I/O or reads a clock, so the programs and the simulator drive the same code.

#![warn(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod agent;
mod message;
mod sealing;
mod seat;
mod signing;

pub use self::agent::{Action, Agent, Disk, Event, Quotas, StoredIdentity, View};
pub use self::message::reply_text;
pub use self::seat::{
    Command, DEFAULT_TRIAL, Earlier, Fate, NodeVerdict, Output, Response, Roster, Session, Task,
    Verdict,
};
pub use self::signing::{AdminKey, Identity};
