//! Links that are slow, or lose only large frames. Both happen on the bridge, where no host can see why.

use anyhow::Result;

use super::{Mesh, Namespace};

impl Mesh {
    /// Limits each direction of a link to `kbit` kbit/s, behind a queue of `queue` bytes.
    pub fn slow_down(&self, a: usize, b: usize, kbit: u32, queue: usize) -> Result<()> {
        let bridge = self.bridge()?.namespace();
        for (from, to) in [(a, b), (b, a)] {
            // Frames that no rule gives a class pass at full speed.
            if !bridge.run(&format!("tc qdisc show dev port{to}"))?.contains("htb") {
                bridge.run(&format!("tc qdisc add dev port{to} root handle 1: htb"))?;
            }
            let class = format!("1:{:x}", from + 1);
            let commands = format!(
                "class replace dev port{to} parent 1: classid {class} htb rate {kbit}kbit
                qdisc replace dev port{to} parent {class} bfifo limit {queue}"
            );
            bridge.feed("tc -batch -", &commands)?;
            add_rule(bridge, from, to, &format!("meta priority set \"{class}\""))?;
        }
        Ok(())
    }

    /// Makes a link lose every frame with more than `bytes` behind its Ethernet header.
    pub fn lose_large_frames(&self, a: usize, b: usize, bytes: usize) -> Result<()> {
        let (bridge, rule) = (self.bridge()?.namespace(), format!("meta length > {bytes} drop"));
        [(a, b), (b, a)].into_iter().try_for_each(|(from, to)| add_rule(bridge, from, to, &rule))
    }
}

fn add_rule(bridge: &Namespace, from: usize, to: usize, rule: &str) -> Result<()> {
    let rules = format!(
        "add chain bridge air impaired {{ type filter hook forward priority 1; }}
        add rule bridge air impaired iifname port{from} oifname port{to} {rule}"
    );
    bridge.feed("nft -f -", &rules).map(drop)
}
