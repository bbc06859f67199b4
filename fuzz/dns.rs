//! Any DNS query gets no answer, or one that every resolver takes.

#![no_main]

#[expect(dead_code, reason = "a part of it serves the forwarder")]
#[path = "../daemon/src/dns/zone.rs"]
mod zone;

use manet_proto::control::NameStatus;
use manet_proto::{Addresses, Text};

libfuzzer_sys::fuzz_target!(|message: &[u8]| {
    let address = "10.77.0.1/16".parse().expect("it is an address");
    let mesh = Addresses { address, prefix6: "fd77::/64".parse().ok() };
    let zone = zone::Zone { domain: "m".into(), mesh };
    let known = [NameStatus { address: mesh.node(), name: Text::new("a"), age_ms: 0 }];
    if let Some(query) = zone.read(message) {
        let nodes = query.subject.among(&known);
        assert!(nodes.is_empty() || query.subject.is_a_node());
        assert!(zone.answer(&query, &nodes).is_some_and(|answer| answer.len() <= 512));
    }
});
