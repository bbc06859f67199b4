//! Any bytes are refused as a frame, or read as messages that survive being sent on.

#![no_main]

use manet_proto::wire::{Body, Header};

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    let Ok((header, body)) = Header::decode(frame) else { return };
    let Ok(read) = Body::decode(body, header.sender.node) else { return };
    let mut again = Vec::new();
    read.messages.iter().for_each(|message| message.encode(&mut again));
    assert_eq!(
        Body::decode(&again, header.sender.node).map(|body| body.messages),
        Ok(read.messages)
    );
});
