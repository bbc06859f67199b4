//! Any line from a client is refused, or is a query that reads the same when it is written again.

#![no_main]

use manet_proto::control::Request;

libfuzzer_sys::fuzz_target!(|line: &[u8]| {
    if let Ok(query) = serde_json::from_slice::<Request>(line) {
        let again = serde_json::to_vec(&query).and_then(|line| serde_json::from_slice(&line));
        assert_eq!(again.ok(), Some(query));
    }
});
