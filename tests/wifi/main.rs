//! The built programs on mac80211_hwsim radios, under Linux's own Wi-Fi stack. Some tests change
//! what all radios share, so they run one at a time, and only in the guest of `make test-wifi`.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod admin;
mod encryption;
mod joining;
#[path = "../members.rs"]
mod members;
mod network_manager;
mod obstacles;
mod routing;
#[path = "../waiting.rs"]
mod waiting;

// Each module takes these names, and the functions below, with `use crate::*`.
use std::fs;
use std::time::Duration;

use manet_config::Mode;
use manet_proto::Protocol::{self, Cob};
use manetlab::netns::Router;
use manetlab::{Mesh, Testbed, Topology, address};
use serde_json::Value;
use waiting::*;

const MODES: [Mode; 2] = [Mode::Ibss, Mode::Mesh];

/// Hosts whose radios are down, and whose daemons do not run yet.
fn hosts(protocol: Protocol, mode: Mode, topology: Topology) -> Mesh {
    assert!(std::env::var_os(manetlab::guest::MARK).is_some(), "run these with `make test-wifi`");
    println!("in mode {}", mode.name());
    Mesh::on_radios(Router::Manetd(protocol), topology, mode).unwrap()
}

/// Daemons that have joined from their configs alone, and found their neighbours.
fn running(mode: Mode, topology: Topology) -> Mesh {
    settled(hosts(Cob, mode, topology))
}

/// What `iw dev air0` prints for these words.
fn iw(mesh: &Mesh, node: usize, words: &str) -> String {
    mesh.host(node).run(&format!("iw dev air0 {words}")).unwrap()
}

/// Blocks or unblocks every Wi-Fi radio, as `rfkill` does.
fn rfkill(blocked: bool) {
    fs::write("/dev/rfkill", [0, 0, 0, 0, 1, 3, blocked.into(), 0]).unwrap();
}

/// Unblocks the radios when dropped, so that a failure here spoils no other test.
struct Block;

impl Drop for Block {
    fn drop(&mut self) {
        rfkill(false);
    }
}
