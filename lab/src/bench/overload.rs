//! How a daemon fares under each overload, and under all at once.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::measures::Subject;
use crate::netns::{Overload, Router};
use crate::{Delivery, Mesh, Testbed, Topology};

/// The seconds that each overload lasts.
const SECONDS: usize = 5;

/// The relay of a flow is overloaded: its most memory in MiB, its slowest answer to `manetctl status`
/// in seconds, and the percentage of the flow that arrives.
pub(super) fn overload(subject: &Subject, _seed: u64) -> Result<Vec<f64>> {
    let Router::Manetd(protocol) = subject.router else { bail!("only manetd can be overloaded") };
    // The fake neighbours have no key.
    let mut mesh = Mesh::new(subject.router.clone(), Topology::new(4, [(0, 1), (1, 2), (1, 3)]))?;
    (0..3).try_for_each(|node| mesh.start(node))?;
    mesh.stream(0, 2, Duration::from_secs(2))?;
    let (first, mut memory, mut slowest) = (mesh.sent().len(), 0, Duration::ZERO);
    for overloads in Overload::ALL.chunks(1).chain([&Overload::ALL[..]]) {
        let started = overloads.iter().map(|overload| overload.start(&mesh, protocol, 1, 3));
        let _running = started.collect::<Result<Vec<_>>>()?;
        for _ in 0..2 * SECONDS {
            mesh.stream(0, 2, Duration::from_millis(500))?;
            let asked = Instant::now();
            mesh.manetctl(1, "status")?;
            slowest = slowest.max(asked.elapsed());
            memory = memory.max(mesh.resident_memory(1)?);
        }
    }
    mesh.wait(Duration::from_secs(1))?;
    let delivered = Delivery::of(&mesh.sent()[first..]).percent().unwrap_or_default();
    Ok(vec![memory as f64 / 1024.0, slowest.as_secs_f64(), delivered])
}
