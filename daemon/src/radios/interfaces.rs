//! The configured interfaces, each of which is in use or waited for.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use manet_config::Config;
use manet_problem::{Problem, problem};
use manet_proto::control::Finding;
use manet_proto::wire::{MAX_FRAME, Mtu};
use manet_proto::{Addresses, Cost, InterfaceId, InterfaceSettings, LinkAddress};
use manet_wifi::Obstacle;
use tracing::{info, warn};

use super::radio::Radio;
use super::wifi::Membership;
use crate::host::{Device, Host};

struct Interface {
    config: manet_config::Interface,
    radio: Option<Radio>,
    /// Its network, if manetd is to join one.
    membership: Option<Membership>,
    /// What kept it out of that network at the last try.
    obstacle: Option<Obstacle>,
    /// Why it was last said not to be in use.
    problem: Option<Problem>,
}

pub(crate) struct Interfaces {
    mesh: Addresses,
    all: BTreeMap<InterfaceId, Interface>,
    next_id: usize,
}

impl Interfaces {
    pub(crate) fn new(mesh: Addresses) -> Self {
        Self { mesh, all: BTreeMap::new(), next_id: 0 }
    }

    /// The interfaces that `config` no longer names, or puts in another network.
    pub(crate) fn obsolete(&self, config: &Config) -> Vec<InterfaceId> {
        let is_wanted = |Interface { config: old, .. }: &Interface| {
            config.interfaces.iter().any(|new| new.name == old.name && new.network == old.network)
        };
        self.all.iter().filter(|(_, old)| !is_wanted(old)).map(|(&id, _)| id).collect()
    }

    /// Gives an interface back as it was found.
    pub(crate) async fn remove(
        &mut self,
        id: InterfaceId,
        devices: &[Device],
        host: &mut Host,
    ) -> Result<()> {
        let Some(Interface { config, .. }) = self.all.remove(&id) else { return Ok(()) };
        info!(kind = "interface", "no longer routing on {}", config.name);
        match Device::named(devices, &config.name) {
            Some(device) => host.give_back(device.index).await,
            None => Ok(()),
        }
    }

    /// Takes on the new interfaces of `config`, and the new costs of the others.
    pub(crate) fn configure(&mut self, config: &Config) {
        for new in &config.interfaces {
            if let Some(known) = self.all.values_mut().find(|known| known.config.name == new.name) {
                known.config = new.clone();
                continue;
            }
            let membership =
                new.network.clone().map(|network| Membership::new(network, config.country.clone()));
            let config = new.clone();
            let waiting =
                Interface { config, radio: None, membership, obstacle: None, problem: None };
            self.all.insert(InterfaceId(self.next_id), waiting);
            self.next_id += 1;
        }
    }

    pub(crate) fn settings(&self) -> BTreeMap<InterfaceId, InterfaceSettings> {
        let settings = |Interface { config, radio, .. }: &Interface| {
            let usual = radio.as_ref().map_or(Cost::RADIO, |radio| radio.usual_cost);
            InterfaceSettings {
                name: config.name.clone(),
                cost: config.cost.unwrap_or(usual),
                mtu: radio.as_ref().map_or(Mtu::USUAL, |radio| radio.mtu),
            }
        };
        self.all.iter().map(|(&id, interface)| (id, settings(interface))).collect()
    }

    pub(crate) fn join_networks(&self) -> bool {
        self.all.values().any(|interface| interface.membership.is_some())
    }

    /// Keeps each interface in its network, and says whether one is not in use as it should be.
    pub(crate) async fn maintain(&mut self, devices: &[Device], host: &mut Host) -> bool {
        for interface in self.all.values_mut() {
            let device = Device::named(devices, &interface.config.name);
            interface.obstacle = match interface.membership.as_mut().zip(device) {
                Some((membership, device)) => membership.maintain(device, host).await.err(),
                None => None,
            };
        }
        let is_unused =
            |interface: &Interface| interface.radio.is_none() || interface.obstacle.is_some();
        self.all.values().any(|interface| interface.membership.is_some() && is_unused(interface))
    }

    /// Fails if no interface can ever be used.
    pub(crate) fn ensure_any_usable(&self) -> Result<()> {
        let lasting = |interface: &Interface| {
            interface.obstacle.as_ref().filter(|obstacle| obstacle.is_lasting())?;
            Some(interface.why_not_joined()?.about(&interface.config.name).to_string())
        };
        match self.all.values().map(lasting).collect::<Option<Vec<_>>>() {
            Some(reasons) => bail!("{}", reasons.join("\n")),
            None => Ok(()),
        }
    }

    pub(crate) fn ids(&self) -> Vec<InterfaceId> {
        self.all.keys().copied().collect()
    }

    pub(crate) fn radios(&self) -> impl Iterator<Item = &Radio> {
        self.all.values().filter_map(|interface| interface.radio.as_ref())
    }

    pub(crate) fn radio(&mut self, id: InterfaceId) -> Option<&mut Radio> {
        self.all.get_mut(&id)?.radio.as_mut()
    }

    pub(crate) fn on_heard(&mut self, id: InterfaceId, station: LinkAddress) {
        if let Some(Interface { membership: Some(membership), .. }) = self.all.get_mut(&id) {
            membership.on_heard(station);
        }
    }

    /// Whether the device with this index is in use.
    pub(crate) fn uses(&self, index: u32) -> bool {
        self.radios().any(|radio| radio.index == index)
    }

    /// Whether the interface is in use, though `devices` shows that it can no longer be.
    pub(crate) fn is_stale(&self, id: InterfaceId, devices: &[Device]) -> bool {
        let Some(interface @ Interface { radio: Some(radio), .. }) = self.all.get(&id) else {
            return false;
        };
        let is_same =
            |device: &Device| device.index == radio.index && device.has(self.mesh.address.addr());
        !interface.fit_device(devices).is_ok_and(is_same)
    }

    /// Starts to use the interface if it can be, and says whether that is news.
    pub(crate) async fn open(
        &mut self,
        id: InterfaceId,
        devices: &[Device],
        host: &mut Host,
    ) -> Result<bool> {
        let Some(interface) = self.all.get_mut(&id).filter(|interface| interface.radio.is_none())
        else {
            return Ok(false);
        };
        let name = &interface.config.name;
        match interface.fit_device(devices) {
            Ok(device) => {
                let radio = Radio::open(device, self.mesh)
                    .with_context(|| format!("{name}: cannot open its sockets"))?;
                host.adopt(device).await.with_context(|| name.clone())?;
                info!(kind = "interface", "routing on {name}");
                (interface.radio, interface.problem) = (Some(radio), None);
            }
            Err(why) if interface.problem.as_ref() != Some(&why) => {
                warn!(kind = "interface", "waiting for {name}: {why}");
                interface.problem = Some(why);
            }
            Err(_) => {}
        }
        Ok(interface.radio.is_some())
    }

    pub(crate) async fn close(&mut self, id: InterfaceId, host: &mut Host) -> Result<()> {
        match self.all.get_mut(&id).and_then(|interface| interface.radio.take()) {
            Some(radio) => host.release(radio.index).await,
            None => Ok(()),
        }
    }

    /// Takes the MTUs in `devices`, and says whether one has changed.
    pub(crate) fn follow_mtus(&mut self, devices: &[Device]) -> bool {
        let mut changed = false;
        for radio in self.all.values_mut().filter_map(|interface| interface.radio.as_mut()) {
            let device = devices.iter().find(|device| device.index == radio.index);
            let mtu = device.map_or(radio.mtu, Device::mtu);
            changed |= std::mem::replace(&mut radio.mtu, mtu) != mtu;
        }
        changed
    }

    /// The name of an interface whose 802.11s mesh forwards by itself. That can happen only if
    /// another program joined the mesh.
    pub(crate) fn forwarding_mesh(&self) -> Option<&str> {
        let forwards = |interface: &&Interface| {
            interface.membership.is_none()
                && interface.radio.as_ref().is_some_and(Radio::mesh_forwards)
        };
        self.all.values().find(forwards).map(|interface| interface.config.name.as_str())
    }

    /// A finding for each interface that is not in use.
    pub(crate) fn findings(&self) -> impl Iterator<Item = Finding> {
        self.all.values().filter_map(|Interface { config, obstacle, problem, .. }| {
            let check = obstacle.as_ref().map_or("interface", Obstacle::check);
            Some(problem.clone()?.about(&config.name).finding(check))
        })
    }

    /// The largest packet that every interface in use can carry.
    pub(crate) fn smallest_mtu(&self) -> Option<u32> {
        self.radios().map(|radio| radio.mtu.0.into()).min()
    }
}

impl Interface {
    fn why_not_joined(&self) -> Option<Problem> {
        let network = self.membership.as_ref()?.title();
        Some(self.obstacle.as_ref()?.problem().about(format_args!("cannot join {network}")))
    }

    /// Its device, or why that cannot be routed on.
    fn fit_device<'a>(&self, devices: &'a [Device]) -> Result<&'a Device, Problem> {
        let name = &self.config.name;
        let device = Device::named(devices, name).ok_or_else(|| Obstacle::Missing.problem())?;
        let mtu = device.mtu;
        if let Some(membership) = &self.membership
            && !(membership.has_joined(device) && device.up)
        {
            let network = membership.title();
            let not_yet = problem!("it is not yet in {network}", "Give it a few seconds.");
            Err(self.why_not_joined().unwrap_or(not_yet))
        } else if !device.is_ethernet {
            Err(problem!(
                "it does not carry Ethernet frames",
                "Name a radio, or a cable's interface."
            ))
        } else if !device.up {
            Err(Obstacle::Down(name.clone()).problem())
        } else if (mtu as usize) < MAX_FRAME {
            Err(problem!(
                "its MTU is {mtu}, and must be at least {MAX_FRAME}",
                "Run `ip link set {name} mtu 1500`."
            ))
        } else {
            Ok(device)
        }
    }
}
