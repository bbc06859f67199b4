//! Any line from gpsd gives nothing, a reason, or a place on Earth.

#![no_main]

#[path = "../daemon/src/agents/gpsd/report.rs"]
mod report;

libfuzzer_sys::fuzz_target!(|line: &[u8]| {
    if let Some(Ok(motion)) = report::read(line) {
        assert!(motion.distance(motion) < 1.0);
    }
});
