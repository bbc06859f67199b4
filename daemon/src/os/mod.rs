//! Thin wrappers around what Linux offers: its clock, packet sockets, socket filters and counters.
//! They know nothing of routing.

pub(crate) mod bpf;
pub(crate) mod buffers;
pub(crate) mod clock;
pub(crate) mod counters;
pub(crate) mod sys;
