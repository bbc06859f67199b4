//! A whole node, fed sequences of frames, packets and waits.

#![no_main]

use std::fs;

use manet_proto::Protocol;
use manetlab::script;

/// Starts the corpus with what a node hears under each protocol.
fn sow() {
    let corpus = concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/node");
    fs::create_dir_all(corpus).expect("the corpus can be made");
    for protocol in Protocol::ALL {
        let script = script::recorded(protocol).expect("the mesh runs");
        fs::write(format!("{corpus}/{protocol}"), script).expect("the corpus can be written");
    }
}

libfuzzer_sys::fuzz_target!(init: sow(), |bytes: &[u8]| drop(script::play(bytes)));
