//! The configured interfaces, each of which is in use or waited for.

use std::collections::BTreeMap;
use std::io;
use std::task::Poll;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use manet_config::Config;
use manet_proto::control::{Finding, NeighborStatus, RouteStatus};
use manet_proto::wire::Mtu;
use manet_proto::{Addresses, Cost, Instant, InterfaceId, InterfaceSettings, LinkAddress, Station};
use manet_wifi::Membership;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tracing::{info, warn};

use super::interface::{Interface, Trigger};
use super::meter::Meter;
use super::radio::Radio;
use super::worker::{Condition, Order, Parameters, Report, Worker};
use crate::host::{Device, Host, blocking};
use crate::os::clock;

/// How often a network is checked for, and a failed join tried again.
pub(crate) const MAINTENANCE_PERIOD: Duration = Duration::from_secs(2);

pub(crate) struct Interfaces {
    mesh: Addresses,
    all: BTreeMap<InterfaceId, Interface>,
    next_id: usize,
    /// The workers of interfaces that a reload has removed, by name.
    stopping: BTreeMap<String, JoinHandle<()>>,
    /// Each worker has at most one report of each kind under way.
    reporter: UnboundedSender<(InterfaceId, Report)>,
    reports: UnboundedReceiver<(InterfaceId, Report)>,
}

/// Waits for the workers, so that none but a hung one changes a radio after the host is restored.
impl Drop for Interfaces {
    fn drop(&mut self) {
        let working = std::mem::take(&mut self.all).into_values().map(|it| it.worker.stop());
        let threads: Vec<_> =
            working.chain(std::mem::take(&mut self.stopping).into_values()).collect();
        _ = blocking::unless_hung(|| threads.into_iter().for_each(|thread| _ = thread.join()));
    }
}

impl Interfaces {
    pub(crate) fn new(mesh: Addresses) -> Self {
        let (reporter, reports) = unbounded_channel();
        Self {
            mesh,
            all: BTreeMap::new(),
            next_id: 0,
            stopping: BTreeMap::new(),
            reporter,
            reports,
        }
    }

    /// The interfaces that `config` no longer names, or puts in another network.
    pub(crate) fn obsolete(&self, config: &Config) -> Vec<InterfaceId> {
        let is_wanted = |Interface { config: old, .. }: &Interface| {
            config.interfaces.iter().any(|new| new.name == old.name && new.network == old.network)
        };
        self.all.iter().filter(|(_, old)| !is_wanted(old)).map(|(&id, _)| id).collect()
    }

    /// Gives an interface back as it was found.
    pub(crate) async fn remove(&mut self, id: InterfaceId, host: &mut Host) -> Result<()> {
        let closed = self.close(id, host).await;
        let Some(Interface { config, worker, .. }) = self.all.remove(&id) else { return closed };
        info!(kind = "interface", "no longer routing on {}", config.name);
        worker.order(Order::GiveBack);
        self.stopping.retain(|_, thread| !thread.is_finished());
        self.stopping.insert(config.name, worker.stop());
        closed
    }

    /// Takes on the new interfaces of `config`, and the new costs of the others.
    pub(crate) fn configure(&mut self, config: &Config, host: &Host) -> Result<()> {
        for new in &config.interfaces {
            if let Some(known) = self.all.values_mut().find(|known| known.config.name == new.name) {
                known.config = new.clone();
                continue;
            }
            let id = InterfaceId(self.next_id);
            let worker = Worker::start(Parameters {
                id,
                name: new.name.clone(),
                membership: new
                    .network
                    .clone()
                    .map(|it| Membership::new(it, config.country.clone())),
                journal: host.journal.clone(),
                reports: self.reporter.clone(),
                predecessor: self.stopping.remove(&new.name),
            });
            let worker = worker.with_context(|| format!("{}: cannot start a thread", new.name))?;
            self.all.insert(id, Interface::new(new.clone(), worker));
            self.next_id += 1;
        }
        Ok(())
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

    /// Has each interface kept in its network.
    pub(crate) fn maintain(&mut self, devices: &[Device]) {
        for interface in self.all.values_mut() {
            Device::named(devices, &interface.config.name)
                .into_iter()
                .for_each(|it| interface.maintain(it));
        }
    }

    pub(crate) fn poll_report(
        &mut self,
        cx: &mut std::task::Context,
    ) -> Poll<(InterfaceId, Report)> {
        match self.reports.poll_recv(cx) {
            Poll::Ready(Some(report)) => Poll::Ready(report),
            _ => Poll::Pending,
        }
    }

    /// Says whether the interface's use may change with this.
    pub(crate) fn on_condition(&mut self, id: InterfaceId, condition: Condition) -> bool {
        self.all.get_mut(&id).is_some_and(|interface| interface.on_condition(condition))
    }

    pub(crate) fn read_stations(&mut self, id: InterfaceId) {
        self.all.get_mut(&id).into_iter().for_each(Interface::read_stations);
    }

    /// The stations in a driver's answer that the node may rely on.
    pub(crate) fn on_stations(
        &mut self,
        id: InterfaceId,
        answer: io::Result<Vec<Station>>,
    ) -> Vec<Station> {
        self.all.get_mut(&id).map_or(Vec::new(), |it| it.stations.on_answer(clock::now(), answer))
    }

    /// Says, once, that a driver is late with its stations.
    pub(crate) fn stations_fall_overdue(&mut self, id: InterfaceId) -> bool {
        self.all
            .get_mut(&id)
            .is_some_and(|interface| interface.stations.falls_overdue(clock::now()))
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let answers = self.all.values().filter_map(|interface| interface.stations.deadline());
        self.radios().filter_map(Radio::deadline).chain(answers).min()
    }

    /// Fails if no interface can ever be used.
    pub(crate) fn ensure_any_usable(&self) -> Result<()> {
        let lasting = |interface: &Interface| {
            interface.obstacle().filter(|obstacle| obstacle.is_lasting())?;
            Some(interface.why_not_joined()?.about(&interface.config.name).to_string())
        };
        match self.all.values().map(lasting).collect::<Option<Vec<_>>>() {
            Some(reasons) => bail!("{}", reasons.join("\n")),
            None => Ok(()),
        }
    }

    /// Whether a worker has yet to say anything of an interface that is there.
    pub(crate) fn are_unexamined(&self, devices: &[Device]) -> bool {
        let is_there =
            |interface: &Interface| Device::named(devices, &interface.config.name).is_some();
        self.all.values().any(|interface| interface.condition.is_none() && is_there(interface))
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

    /// All of the node's `links`, with the traffic on each.
    pub(crate) fn metered_links(&mut self, mut links: Vec<NeighborStatus>) -> Vec<NeighborStatus> {
        for (name, meter) in self.meters() {
            meter.show_links(links.iter_mut().filter(|link| link.interface == name));
        }
        links
    }

    /// All of the node's `routes`, with the traffic on each.
    pub(crate) fn metered_routes(&mut self, mut routes: Vec<RouteStatus>) -> Vec<RouteStatus> {
        for (name, meter) in self.meters() {
            meter.show_routes(routes.iter_mut().filter(|route| route.interface == name));
        }
        routes
    }

    fn meters(&mut self) -> impl Iterator<Item = (&str, &mut Meter)> {
        let all = self.all.values_mut();
        all.filter_map(|it| Some((it.config.name.as_str(), it.radio.as_mut()?.meter())))
    }

    pub(crate) fn on_station(&mut self, id: InterfaceId, station: LinkAddress, trigger: Trigger) {
        self.all.get_mut(&id).into_iter().for_each(|it| it.on_station(station, trigger));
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
            |device: &&Device| device.index == radio.index && device.has(self.mesh.address.addr());
        interface.flaw_of(Device::named(devices, &interface.config.name).filter(is_same)).is_some()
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
        let name = interface.config.name.clone();
        let device = Device::named(devices, &name);
        let condition = device.map(|device| (device, interface.condition_of(device)));
        match (condition, interface.flaw_of(device)) {
            (Some((device, None)), _) => interface.maintain(device),
            (Some((device, Some(condition))), None) => {
                let radio = Radio::open(device, self.mesh, condition.is_wireless)
                    .with_context(|| format!("{name}: cannot open its sockets"))?;
                host.adopt(device).await.with_context(|| name.clone())?;
                info!(kind = "interface", "routing on {name}");
                (interface.radio, interface.problem) = (Some(radio), None);
            }
            (_, Some((why, check))) => {
                let finding = Some(why.clone().about(&name).finding(check));
                if std::mem::replace(&mut interface.problem, finding) != interface.problem {
                    warn!(kind = "interface", "waiting for {name}: {why}");
                }
            }
            (None, None) => {}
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
            interface.radio.is_some()
                && interface.condition.as_ref().is_some_and(|it| it.mesh_forwards)
        };
        self.all.values().find(forwards).map(|interface| interface.config.name.as_str())
    }

    /// A finding for each interface that is not in use.
    pub(crate) fn findings(&self) -> impl Iterator<Item = Finding> {
        self.all.values().flat_map(Interface::findings)
    }

    /// The largest packet that every interface in use can carry.
    pub(crate) fn smallest_mtu(&self) -> Option<u32> {
        self.radios().map(|radio| radio.mtu.0.into()).min()
    }
}
