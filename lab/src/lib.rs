//! The lab runs a [`Scenario`] on a [`Testbed`]: the [`Sim`]ulator, or a [`Mesh`] of real daemons
//! in network namespaces. The project's own tests and benchmark use the same testbeds.
//!
//! Nodes are numbered from zero, and [`address`] gives each one's address.

pub mod administered;
pub mod bench;
pub mod demo;
pub mod guest;
pub mod netns;
pub mod output;
pub mod papers;
pub mod scenario;
pub mod soak;
pub mod study;
pub mod up;

mod addresses;
mod estimate;
mod event_queue;
mod lateness;
mod packets;
mod parallel;
mod phy;
mod report;
mod sim;
mod table;
mod testbed;
mod topology;

pub use addresses::{address, node_at};
pub use estimate::Estimate;
pub use netns::Mesh;
pub use packets::{Arrival, Destination, Sent};
pub use phy::Bitrate;
pub use report::{Counts, Delivery, FlowReport, LimitReached, Outage, Report};
pub use scenario::Scenario;
pub use sim::{Contention, RadioCounts, Sim, oracle_routes, script};
pub use testbed::{ControlTraffic, Driver, LinkFaults, Medium, RadioModel, Testbed, Transmission};
pub use topology::{Edge, Point, Topology};

/// A simulation is mostly small allocations, on many threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
