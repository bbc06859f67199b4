//! The protocols in virtual time. The simulator checks for loops throughout every test here.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod admin;
mod aodv;
mod arc;
mod arch;
mod calm;
mod chaos;
mod claims;
mod classes;
mod cob;
mod costs;
mod duplicate_addresses;
mod fading;
mod formats;
mod frames;
mod gossip;
mod keys;
mod limits;
mod link_cluster;
mod links;
mod maps;
mod medium;
mod multicast;
mod names;
mod net;
mod owl;
mod prds;
mod radios;
mod random;
mod relaying;
mod remote_queries;
mod reports;
mod resending;
mod rfc3561;
mod routes;
mod scenario_nodes;
mod scenarios;
mod seeds;
mod uplinks;
mod wire;
