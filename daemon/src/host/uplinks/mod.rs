//! Tells which of the prefixes in `announce` this host can lead to now.

mod check;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use ipnet::IpNet;
use manet_config::Announced;
use manet_proto::{Outage, overlap};
use tokio::sync::Notify;

use self::check::Check;
use super::HostRoute;

struct Uplink {
    announced: Announced,
    /// The indices of the interfaces that its routes leave by.
    interfaces: BTreeSet<u32>,
    /// It has had a route besides the default one, as a LAN has.
    had_own_route: bool,
    /// The pinging of its addresses, which runs while there is a route.
    check: Option<Check>,
    /// The verdict from before a reload changed the addresses to check.
    passed: Option<bool>,
}

impl Uplink {
    /// A default route stands in for a prefix's own only if that never had one. Else a LAN whose cable
    /// is pulled would still be announced.
    fn follow(&mut self, routes: &[HostRoute]) {
        let prefix = self.announced.prefix;
        let is_own = |route: &&HostRoute| {
            !is_default(route.prefix) && !is_default(prefix) && overlap(route.prefix, prefix)
        };
        self.had_own_route |= routes.iter().any(|route| is_own(&route));
        let is_default = |route: &&HostRoute| {
            is_default(route.prefix) && route.prefix.addr().is_ipv4() == prefix.addr().is_ipv4()
        };
        let leads_there =
            |route: &&HostRoute| if self.had_own_route { is_own(route) } else { is_default(route) };
        self.interfaces =
            routes.iter().filter(leads_there).flat_map(|route| route.interfaces.clone()).collect();
    }

    fn passes(&self) -> Option<bool> {
        if self.announced.checks.is_empty() {
            Some(true)
        } else {
            self.check.as_ref().and_then(Check::passes).or(self.passed)
        }
    }

    /// `None` while its check has no verdict.
    fn state(&self) -> Option<(IpNet, Option<Outage>)> {
        let outage = if self.interfaces.is_empty() {
            Some(Outage::NoRoute)
        } else if self.passes()? {
            None
        } else {
            Some(Outage::NoAnswer)
        };
        Some((self.announced.prefix, outage))
    }
}

/// VPNs write the default route as its two halves.
fn is_default(prefix: IpNet) -> bool {
    prefix.prefix_len() <= 1
}

#[derive(Default)]
pub(crate) struct Uplinks {
    all: Vec<Uplink>,
    changed: Arc<Notify>,
}

impl Uplinks {
    /// Keeps what is known of each prefix that stays.
    pub(crate) fn configure(&mut self, announce: &[Announced]) {
        self.all.retain(|uplink| announce.iter().any(|new| new.prefix == uplink.announced.prefix));
        for new in announce {
            match self.all.iter_mut().find(|uplink| uplink.announced.prefix == new.prefix) {
                Some(known) if known.announced == *new => {}
                Some(known) => {
                    known.passed = known.passes();
                    (known.announced, known.check) = (new.clone(), None);
                }
                None => self.all.push(Uplink {
                    announced: new.clone(),
                    interfaces: BTreeSet::new(),
                    had_own_route: false,
                    check: None,
                    passed: None,
                }),
            }
        }
    }

    pub(crate) fn follow(&mut self, routes: &[HostRoute]) -> Result<()> {
        self.all.iter_mut().for_each(|uplink| uplink.follow(routes));
        for Uplink { announced, interfaces, check, passed, .. } in &mut self.all {
            if interfaces.is_empty() || announced.checks.is_empty() {
                (*check, *passed) = (None, None);
            } else if check.is_none() {
                let started = Check::start(announced.checks.clone(), self.changed.clone());
                *check =
                    Some(started.with_context(|| format!("cannot check {}", announced.prefix))?);
            }
        }
        Ok(())
    }

    /// Waits until a check has a new verdict.
    pub(crate) async fn changed(&self) {
        self.changed.notified().await;
    }

    pub(crate) fn states(&self) -> Vec<(IpNet, Option<Outage>)> {
        self.all.iter().filter_map(Uplink::state).collect()
    }

    /// The indices of the interfaces that lead to any of them.
    pub(crate) fn interfaces(&self) -> BTreeSet<u32> {
        self.all.iter().flat_map(|uplink| &uplink.interfaces).copied().collect()
    }

    /// A packet from the mesh goes to `destination`, so a failure there must be found fast.
    pub(crate) fn note_traffic(&self, destination: IpAddr) {
        let used = self.all.iter().filter(|uplink| uplink.announced.prefix.contains(&destination));
        used.filter_map(|uplink| uplink.check.as_ref()).for_each(Check::note_traffic);
    }
}
