//! The IGMP and MLD reports of a LAN's hosts.

#![no_main]

#[path = "../daemon/src/datapath/multicast/reports.rs"]
mod reports;

libfuzzer_sys::fuzz_target!(|packet: &[u8]| {
    // No report names a group in fewer than eight bytes.
    assert!(reports::reported(packet).len() <= packet.len() / 8);
});
