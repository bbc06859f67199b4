//! What an interface has received and sent, by the kernel's count.

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) bytes: u64,
    pub(crate) packets: u64,
}

pub(crate) fn of(interface: &str) -> Option<Counters> {
    let table = std::fs::read_to_string("/proc/self/net/dev").ok()?;
    let mut rows = table.lines().map(str::trim_start);
    let row = rows.find_map(|row| row.strip_prefix(interface)?.strip_prefix(':'))?;
    let counts: Vec<u64> = row.split_whitespace().map_while(|count| count.parse().ok()).collect();
    // Each direction has eight columns, which begin with its bytes and its packets.
    let both = |column| counts.iter().skip(column).step_by(8).sum();
    Some(Counters { bytes: both(0), packets: both(1) })
}
