//! Everything that manetd changes on its host, and how each change is undone. It also follows what
//! the host has of its own: interfaces, rules, and the uplinks that lead out of the mesh.

pub(crate) mod blocking;
mod changes;
mod devices;
mod foreign_rules;
mod journal;
mod lookup;
mod nat;
mod netlink;
mod networks;
mod nftables;
mod plain_filter;
mod radio_state;
mod routes;
mod rules;
mod settings;
mod sysctl;
mod uplinks;
mod wireguard;

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::net::IpAddr;

use anyhow::{Context, Result};
use manet_config::{Config, Policy};
use manet_problem::Problem;
use manet_proto::Addresses;
use tracing::warn;

pub(crate) use self::changes::{Changes, HostChange, Interests};
pub(crate) use self::devices::{Device, name_of};
use self::foreign_rules::ForeignRules;
pub(crate) use self::journal::Journal;
use self::journal::{Change, Entry};
use self::lookup::Arrival;
pub(crate) use self::lookup::Match;
use self::nat::Nat;
pub(crate) use self::netlink::Netlink;
use self::networks::Networks;
use self::plain_filter::PlainFilter;
pub(crate) use self::plain_filter::{Filtered, Use};
use self::routes::Routes;
pub(crate) use self::routes::{NextHop, encrypted_mtu};
use self::settings::Settings;
use self::sysctl::Setting;
pub(crate) use self::uplinks::{INTERNET_SAMPLE, Uplinks};

pub(crate) struct Host {
    pub(crate) netlink: Netlink,
    pub(crate) journal: Journal,
    pub(crate) settings: Settings,
    mesh: Addresses,
    policy: Policy,
    routes: Routes,
    foreign_rules: ForeignRules,
    networks: Networks,
    nat: Nat,
    pub(crate) plain_filter: PlainFilter,
    lacks_wireguard: bool,
}

impl Host {
    /// Opens the state file. Nothing on the host is changed yet.
    pub(crate) fn open(netlink: Netlink, mesh: Addresses, config: &Config) -> Self {
        let (journal, policy) = (Journal::open(&config.state_dir), config.policy);
        let settings = Settings::new(journal.clone(), mesh.prefix6.is_some());
        let (routes, foreign_rules, networks, nat, plain_filter, lacks_wireguard) =
            Default::default();
        Self {
            netlink,
            journal,
            settings,
            mesh,
            policy,
            routes,
            foreign_rules,
            networks,
            nat,
            plain_filter,
            lacks_wireguard,
        }
    }

    /// Clears what a killed run left behind, and makes the settings that no one interface has.
    pub(crate) async fn prepare(&mut self) -> Result<()> {
        if let Err(error) = self.restore().await {
            warn!("not all that the last run left could be undone: {error:#}");
        }
        if self.netlink.device("lo").await?.is_some_and(|lo| !lo.up) {
            warn!("lo is down, so this node cannot reach itself: run `ip link set lo up`");
        }
        self.settings.prepare_host()
    }

    /// Reads all of the host's rules and addresses. From then on, their news is enough.
    pub(crate) async fn survey(&mut self) -> Result<()> {
        self.foreign_rules = ForeignRules::default();
        for rule in self.netlink.rules().await.context("cannot list the routing rules")? {
            self.foreign_rules.note(self.mesh, &rule, true);
        }
        self.networks.forget_overlaps();
        for (index, address) in
            self.netlink.addresses(None).await.context("cannot list the addresses")?
        {
            self.networks.note(self.mesh, index, address, true);
        }
        Ok(())
    }

    pub(crate) fn note(&mut self, change: &HostChange) {
        match *change {
            HostChange::Rule { ref rule, is_there } => {
                self.foreign_rules.note(self.mesh, rule, is_there)
            }
            HostChange::Address { index, address, is_there } => {
                self.networks.note(self.mesh, index, address, is_there)
            }
            _ => {}
        }
    }

    /// Turns NAT on or off, as `config` says.
    pub(crate) fn set_nat(&mut self, config: &Config) -> Result<()> {
        self.nat.configure(config, self.mesh)
    }

    /// The host's networks that overlap the mesh's prefix.
    pub(crate) fn overlaps(&self, config: &Config) -> BTreeSet<Problem> {
        self.networks.overlaps(self.mesh, config)
    }

    /// The route that a program's packet for `address` would take.
    pub(crate) async fn look_up(&self, address: IpAddr) -> Option<Match> {
        self.netlink.look_up(address, None).await
    }

    /// The route that a packet for `address` would take from the tunnel.
    pub(crate) async fn look_up_forwarded(&self, address: IpAddr, tun: &Device) -> Option<Match> {
        let arrival = Arrival { index: tun.index, source: self.mesh.own_like(address)? };
        self.netlink.look_up(address, Some(arrival)).await
    }

    /// Makes an interface relay. It needs the node's address too, or the reverse-path filter drops
    /// what it receives.
    pub(crate) async fn adopt(&mut self, device: &Device) -> Result<()> {
        self.settings.prepare_radio(device)?;
        let address = self.mesh.address.addr();
        let added = self.netlink.add_address(device.index, address.into()).await;
        let added = added.context("cannot add the address")?;
        if added {
            self.journal.record(device.index, Change::Address { address });
        }
        Ok(())
    }

    /// Undoes [`Settings::forward_on`] for every interface but these.
    pub(crate) async fn forward_only_on(&mut self, indices: &BTreeSet<u32>) -> Result<()> {
        let chosen = |index, setting: Setting| !indices.contains(&index) && setting.makes_forward();
        self.settings.stop_keeping(chosen);
        self.undo(|entry| entry.setting().is_some_and(|setting| chosen(entry.index, setting))).await
    }

    /// Undoes what [`adopt`](Self::adopt) did.
    pub(crate) async fn release(&mut self, index: u32) -> Result<()> {
        self.settings.stop_keeping(|other, _| other == index);
        self.undo(|entry| {
            entry.index == index
                && matches!(entry.change, Change::Setting { .. } | Change::Address { .. })
        })
        .await
    }

    /// Undoes every change, by this run or an earlier one.
    pub(crate) async fn restore(&mut self) -> Result<()> {
        let cleared = self.clear_routes().await.context("cannot remove manetd's routes");
        let cleared = cleared.and(self.remove_wireguard().await);
        self.settings.stop_keeping(|_, _| true);
        self.undo(|_| true).await.and(cleared)
    }

    /// Undoes the `chosen` changes, from the last. It goes on past a failure, so that as little as possible
    /// is left. A change that cannot be undone stays, to be tried again when the daemon stops or next starts.
    async fn undo(&self, chosen: impl Fn(&Entry) -> bool) -> Result<()> {
        let forwarders = LazyCell::new(|| self.settings.other_forwarders());
        let (mut result, mut undone) = (Ok(()), Vec::new());
        for entry in self.journal.entries().into_iter().rev().filter(chosen) {
            let outcome = match entry.change {
                // A program such as Docker has come to need it since.
                Change::Setting { setting, others, .. }
                    if setting.is_for_forwarding() && *forwarders > others =>
                {
                    Ok(())
                }
                Change::Setting { setting, was, .. } => settings::undo(entry.index, setting, was),
                Change::Address { address } => {
                    let removed = self.netlink.remove_address(entry.index, address).await;
                    removed.with_context(|| format!("cannot remove {address}"))
                }
                Change::Radio(_) | Change::Country { .. } => {
                    let entry = entry.clone();
                    let answer = blocking::unless_hung(move || radio_state::undo(&entry));
                    answer.context("cannot give a radio back").flatten()
                }
            };
            result = result.and(outcome.map(|()| undone.push(entry)));
        }
        self.journal.forget(&undone);
        result
    }
}

#[cfg(test)]
mod tests {
    use manet_config::{Document, EXAMPLE};
    use nix::sched::{CloneFlags, unshare};

    use super::journal::RadioState;
    use super::sysctl::Forwarders;
    use super::*;

    #[tokio::test]
    async fn a_change_that_cannot_be_undone_is_kept_for_the_next_try() {
        const LOOPBACK: u32 = 1;
        unshare(CloneFlags::CLONE_NEWNET).expect("`make test` lends the privilege");
        let dir = tempfile::tempdir().unwrap();
        let mesh = Addresses { address: "10.77.0.1/16".parse().unwrap(), prefix6: None };
        let example = Config::parse(&Document::new("example", EXAMPLE)).unwrap();
        let config = Config { state_dir: dir.path().into(), ..example };
        let mut host = Host::open(Netlink::connect().unwrap(), mesh, &config);
        // The loopback interface has no Wi-Fi mode to go back to.
        let radio = RadioState { iftype: 2, up: true, saved_power: false, tx_power_set: false };
        let setting =
            Change::Setting { setting: Setting::RpFilter, was: 1, others: Forwarders::None };
        host.journal.record(LOOPBACK, setting);
        host.journal.record(LOOPBACK, Change::Radio(radio));

        assert!(host.restore().await.is_err());

        assert_eq!(Setting::RpFilter.read("lo").unwrap(), 1);
        let left = Entry { index: LOOPBACK, change: Change::Radio(radio) };
        assert_eq!(Journal::open(dir.path()).entries(), [left]);
    }
}
