//! Tells which of the prefixes in `announce` this host can lead to now.

mod check;
mod routing;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use ipnet::IpNet;
use manet_config::{Announced, Config, INTERNET, TUN_NAME};
use manet_proto::Outage;
use manet_proto::wire::ExitPriority;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use self::check::Check;
pub(crate) use self::routing::INTERNET_SAMPLE;
use self::routing::Routing;
use super::lookup::Arrival;
use super::netlink::Slot;
use super::{Host, HostChange, blocking};

struct Uplink {
    announced: Announced,
    routing: Routing,
    /// The pinging of its addresses, which runs while there is a route.
    check: Option<Check>,
    /// The verdict from before a reload changed the addresses to check.
    passed: Option<bool>,
    /// Where in it the mesh has last sent a packet.
    last_destination: Option<IpAddr>,
}

impl Uplink {
    fn passes(&self) -> Option<bool> {
        if self.announced.checks.is_empty() {
            Some(true)
        } else {
            self.check.as_ref().and_then(Check::passes).or(self.passed)
        }
    }

    /// Whether the mesh may use the way that the host has now. Other addresses of the internet may have routes
    /// of their own.
    fn is_shared(&self) -> bool {
        let only_by = self.announced.only_by.as_ref();
        only_by.is_none_or(|names| self.routing.interfaces().any(|name| names.contains(&name)))
    }

    /// `None` while its check has no verdict.
    fn state(&self) -> Option<(IpNet, Option<Outage>)> {
        let outage = if !self.routing.leads_there {
            Some(Outage::NoRoute)
        } else if !self.is_shared() {
            Some(Outage::NotShared)
        } else if self.passes()? {
            None
        } else {
            Some(Outage::NoAnswer)
        };
        Some((self.announced.prefix, outage))
    }
}

#[derive(Default)]
pub(crate) struct Uplinks {
    all: Vec<Uplink>,
    /// The host's own way to the internet, if it has LANs. They take that way also where it is not announced.
    for_lans: Option<Routing>,
    changed: Arc<Notify>,
    survey: Option<JoinHandle<io::Result<Vec<Slot>>>>,
}

impl Uplinks {
    /// Keeps what is known of each prefix that stays, and says whether any is new.
    pub(crate) fn configure(&mut self, Config { announce, lans, .. }: &Config) -> bool {
        self.for_lans = (!lans.is_empty()).then(|| Routing::new(INTERNET));
        self.all.retain(|uplink| announce.iter().any(|new| new.prefix == uplink.announced.prefix));
        let kept = self.all.len();
        for new in announce {
            match self.all.iter_mut().find(|uplink| uplink.announced.prefix == new.prefix) {
                Some(known) if known.announced == *new => {}
                Some(known) => {
                    known.passed = known.passes();
                    (known.announced, known.check) = (new.clone(), None);
                }
                None => self.all.push(Uplink {
                    announced: new.clone(),
                    routing: Routing::new(new.prefix),
                    check: None,
                    passed: None,
                    last_destination: None,
                }),
            }
        }
        self.all.len() > kept
    }

    fn routings(&self) -> impl Iterator<Item = &Routing> {
        self.all.iter().map(|uplink| &uplink.routing).chain(&self.for_lans)
    }

    /// Only the host's routes that overlap these can change an uplink.
    pub(crate) fn interests(&self) -> Vec<IpNet> {
        self.routings().flat_map(Routing::interests).collect()
    }

    /// Has another thread find the host's routes to parts of the prefixes. From then on, their news is enough.
    pub(crate) fn start_survey(&mut self) {
        let prefixes = self.all.iter().map(|uplink| uplink.announced.prefix);
        let prefixes = prefixes.filter(|prefix| prefix.prefix_len() > 0);
        let mut found: Vec<_> = prefixes.map(|prefix| (prefix, BTreeSet::new())).collect();
        if found.is_empty() {
            return;
        }
        let search = move || {
            let searched = blocking::for_host_routes(|slot| {
                let holders =
                    found.iter_mut().filter(|(prefix, _)| routing::is_inner(slot, *prefix));
                holders.for_each(|(_, inner)| routing::add_inner(inner, slot));
            });
            searched.map(|()| found.into_iter().flat_map(|(_, inner)| inner).collect())
        };
        self.survey = Some(tokio::task::spawn_blocking(search));
    }

    pub(crate) async fn finish_survey(&mut self) -> Result<()> {
        let Some(survey) = &mut self.survey else { return Ok(()) };
        let found = survey.await;
        self.survey = None;
        for slot in found?.context("cannot list the routes")? {
            self.note(&HostChange::HostRoute { slot, is_there: true });
        }
        Ok(())
    }

    pub(crate) fn note(&mut self, change: &HostChange) {
        if let &HostChange::HostRoute { slot, is_there } = change {
            self.all.iter_mut().for_each(|uplink| uplink.routing.note(slot, is_there));
        }
    }

    /// Asks the kernel where it would send each prefix's packets.
    pub(crate) async fn follow(&mut self, host: &Host) -> Result<()> {
        if self.all.is_empty() {
            return Ok(());
        }
        // The kernel tells of some changes before it makes them. This call waits until it has.
        let Some(tun) = host.netlink.device(TUN_NAME).await? else { return Ok(()) };
        if let Some(routing) = &mut self.for_lans {
            let source = host.mesh.address.addr().into();
            routing.look(&host.netlink, Arrival { index: tun.index, source }).await;
        }
        for Uplink { announced, routing, check, passed, .. } in &mut self.all {
            let Some(source) = host.mesh.own_like(announced.prefix.addr()) else { continue };
            routing.look(&host.netlink, Arrival { index: tun.index, source }).await;
            if !routing.leads_there || announced.checks.is_empty() {
                (*check, *passed) = (None, None);
            } else if check.is_none() {
                let started = Check::start(announced.checks.clone(), self.changed.clone());
                *check =
                    Some(started.with_context(|| format!("cannot check {}", announced.prefix))?);
            }
        }
        Ok(())
    }

    /// Waits until a check has a new verdict, or a survey is done.
    pub(crate) async fn changed(&mut self) -> Result<()> {
        let (verdict, is_surveying) = (self.changed.clone(), self.survey.is_some());
        tokio::select! {
            () = verdict.notified() => Ok(()),
            surveyed = self.finish_survey(), if is_surveying => surveyed,
        }
    }

    pub(crate) fn states(&self) -> Vec<(IpNet, Option<Outage>)> {
        self.all.iter().filter_map(Uplink::state).collect()
    }

    /// The node's priority: that of the shared uplink which is in use, if that has one.
    pub(crate) fn priority(&self, config: &Config) -> ExitPriority {
        let internet = self.all.iter().filter(|uplink| uplink.announced.prefix == INTERNET);
        let is_in_use = |name: &str| {
            internet.clone().flat_map(|it| it.routing.interfaces()).any(|it| it == name)
        };
        let in_use = config.uplinks.iter().filter(|uplink| is_in_use(&uplink.name));
        in_use.filter_map(|uplink| uplink.priority).min().unwrap_or(config.announce_priority)
    }

    pub(crate) fn lacks_a_route(&self) -> bool {
        self.all.iter().any(|uplink| !uplink.routing.leads_there)
    }

    /// The indices of the interfaces that lead to any of them, or would with a carrier.
    pub(crate) fn interfaces(&self) -> BTreeSet<u32> {
        self.routings().flat_map(|routing| &routing.hops).map(|hop| hop.index).collect()
    }

    /// The interfaces that any of them is on with no router between, each with those prefixes.
    pub(crate) fn lans(&self) -> BTreeMap<u32, Vec<IpNet>> {
        let mut lans = BTreeMap::<_, Vec<_>>::new();
        for Uplink { announced: Announced { prefix, .. }, routing, .. } in &self.all {
            let direct = routing.hops.iter().filter(|hop| hop.gateway.is_none());
            for index in BTreeSet::from_iter(direct.map(|hop| hop.index)) {
                if prefix.prefix_len() > 0 {
                    lans.entry(index).or_default().push(*prefix);
                }
            }
        }
        lans
    }

    /// A packet from the mesh goes to `destination`, so a failure there must be found fast.
    pub(crate) fn note_traffic(&mut self, destination: IpAddr) {
        for uplink in self.all.iter_mut().filter(|it| it.announced.prefix.contains(&destination)) {
            uplink.last_destination = Some(destination);
            uplink.check.iter().for_each(Check::note_traffic);
        }
    }

    /// Each prefix that has a route, with the addresses that can show whether it works. The most telling
    /// come first: those that are checked, the one last used, and the next router.
    pub(crate) fn targets(&self) -> impl Iterator<Item = (IpNet, Vec<IpAddr>)> {
        self.all.iter().filter(|uplink| uplink.routing.leads_there).map(|uplink| {
            let routers = uplink.routing.hops.iter().filter_map(|hop| hop.gateway);
            // No forwarded packet can reach a link-local address.
            let is_local = |it: &IpAddr| matches!(it, IpAddr::V6(it) if it.is_unicast_link_local());
            let routers = routers.filter(|router| !is_local(router)).take(1);
            let checks = uplink.announced.checks.iter().copied();
            (
                uplink.announced.prefix,
                checks.chain(uplink.last_destination).chain(routers).collect(),
            )
        })
    }
}
