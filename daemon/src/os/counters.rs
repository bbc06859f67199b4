//! What an interface has received and sent, by the kernel's count.

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) bytes: u64,
    pub(crate) packets: u64,
}

pub(crate) fn of(interface: &str) -> Option<Counters> {
    let table = std::fs::read_to_string("/proc/self/net/dev").ok()?;
    let row = table
        .lines()
        .find_map(|row| row.trim_start().strip_prefix(interface)?.strip_prefix(':'))?;
    // Each direction has eight columns, which begin with its bytes and its packets.
    let both = |column| {
        row.split_whitespace()
            .skip(column)
            .step_by(8)
            .filter_map(|count| count.parse::<u64>().ok())
            .sum()
    };
    Some(Counters { bytes: both(0), packets: both(1) })
}
