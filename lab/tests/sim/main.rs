//! The protocols in virtual time. The simulator checks for loops throughout every test here.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod aodv;
mod arc;
mod arch;
mod claims;
mod cob;
mod costs;
mod frames;
mod links;
mod net;
mod radios;
mod random;
mod routes;
mod scenarios;
