//! The lab runs a [`Scenario`] on a [`Testbed`]: the [`Sim`]ulator, or a [`Mesh`] of real daemons
//! in network namespaces. The project's own tests and benchmark use the same testbeds.
//!
//! Nodes are numbered from zero, and [`address`] gives each one's address.

pub mod bench;
pub mod demo;
pub mod guest;
pub mod netns;
pub mod scenario;
pub mod soak;

mod agenda;
mod report;
mod sim;
mod table;
mod testbed;
mod topology;

pub use netns::Mesh;
pub use report::{FlowReport, Report};
pub use scenario::Scenario;
pub use sim::{Sim, script};
pub use testbed::{Arrival, ControlTraffic, Medium, Sent, Testbed, address, node_at};
pub use topology::{Edge, Point, Topology};
