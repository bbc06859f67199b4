//! The protocols in virtual time. The simulator checks for loops throughout every test here.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod cob;
mod frames;
mod links;
mod net;
mod radios;
mod random;
mod routes;
mod scenarios;
