//! The files, memory and processor time that a daemon uses, and the bytes that its host sends.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};

use super::{Mesh, RADIO};

/// The unit of the times in /proc.
const TICK: Duration = Duration::from_millis(10);

impl Mesh {
    /// How many files a node's daemon has open.
    pub fn open_files(&self, node: usize) -> Result<usize> {
        Ok(fs::read_dir(format!("/proc/{}/fd", self.pid(node)?))?.count())
    }

    /// The resident memory of a node's daemon, in KiB.
    pub fn resident_memory(&self, node: usize) -> Result<u64> {
        memory(self.pid(node)?, "VmRSS:")
    }

    /// The part of a daemon's resident memory that is data. The rest is code, which the kernel maps
    /// in as it is first run.
    pub fn data_memory(&self, node: usize) -> Result<u64> {
        memory(self.pid(node)?, "RssAnon:")
    }

    /// All the bytes that a node's interface has sent.
    pub(crate) fn sent_bytes(&self, node: usize) -> Result<u64> {
        let table = self.host(node).enter(|| fs::read_to_string("/proc/thread-self/net/dev"))?;
        let row = table.lines().find_map(|row| row.trim().strip_prefix(RADIO)?.strip_prefix(':'));
        // Eight columns of what was received come first.
        Ok(row
            .and_then(|row| row.split_whitespace().nth(8))
            .context("it has no interface")?
            .parse()?)
    }

    /// The processor time that a node's daemon has used.
    pub fn cpu_time(&self, node: usize) -> Result<Duration> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.pid(node)?))?;
        let times =
            stat.rsplit(')').take(1).flat_map(|rest| rest.split_whitespace().skip(11).take(2));
        Ok(TICK * times.map(str::parse::<u32>).sum::<Result<u32, _>>()?)
    }
}

/// One of the sizes in a process's status, in KiB.
pub(crate) fn memory(process: impl std::fmt::Display, field: &str) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let size = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
    Ok(size.context("the process has no memory")?.parse()?)
}
