//! Names the capabilities that are missing, before anything fails for lack of them.

use anyhow::{Result, bail};
use manet_problem::problem;

/// Each capability's bit, name and use.
const NEEDED: [(u32, &str, &str); 2] =
    [(12, "CAP_NET_ADMIN", "to set routes"), (13, "CAP_NET_RAW", "to send frames")];

pub(crate) fn check() -> Result<()> {
    let Some(held) = effective() else { return Ok(()) };
    let missing = NEEDED.iter().filter(|(bit, ..)| held >> bit & 1 == 0);
    let missing: Vec<String> =
        missing.map(|(_, name, purpose)| format!("{name} ({purpose})")).collect();
    if !missing.is_empty() {
        let missing = missing.join(" and ");
        bail!(problem!(
            "this process lacks {missing}",
            "Run it with sudo, or grant them with `sudo setcap cap_net_admin,cap_net_raw,cap_net_bind_service=ep` on \
             the program."
        ));
    }
    Ok(())
}

fn effective() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let bits = status.lines().find_map(|line| line.strip_prefix("CapEff:"))?;
    u64::from_str_radix(bits.trim(), 16).ok()
}
