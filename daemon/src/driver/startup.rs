//! From the config to a running node, and back to the host as it was.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ipnet::Ipv4Net;
use manet_config::derived_address;
use manet_problem::problem;
use manet_proto::{Addresses, Input, Node, Protocol};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;
use tracing::{info, warn};

use super::questions::MAX_SERVED;
use super::{Driver, Outputs, Overlaps, Questions, Setup};
use crate::clock;
use crate::control::ControlSocket;
use crate::host::{Device, Host, Netlink};
use crate::interfaces::Interfaces;
use crate::log::Log;
use crate::service::{self, Watchdog};
use crate::traffic::Swallowing;
use crate::tun::Tun;
use crate::uplinks::Uplinks;

/// Between looks for the interface that the address is to come from.
const LOOKING_PERIOD: Duration = Duration::from_millis(250);

/// The ways to tell the daemon what to do.
pub(super) struct Orders {
    pub(super) control: ControlSocket,
    pub(super) stop: Stop,
    pub(super) reload: Signal,
    pub(super) watchdog: Watchdog,
    /// Answers that are ready for other nodes.
    pub(super) served: mpsc::Receiver<Input<'static>>,
}

pub(super) struct Stop {
    terminate: Signal,
    interrupt: Signal,
}

impl Stop {
    pub(super) async fn recv(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}

/// Routes until a signal says to stop. However it ends, the host is restored.
pub(crate) async fn run(setup: Setup, log: Log) -> Result<()> {
    let config = &setup.config;
    // Only one daemon can hold each of these, so a second is refused before it changes anything.
    ControlSocket::ensure_free(&config.control_socket)?;
    let (tun, control) = (Tun::create()?, ControlSocket::listen(&config.control_socket)?);
    let stop = Stop {
        terminate: signal(SignalKind::terminate())?,
        interrupt: signal(SignalKind::interrupt())?,
    };
    let (answers, served) = mpsc::channel(MAX_SERVED);
    let questions = Questions::new(control.desk.clone(), answers);
    let mut orders = Orders {
        served,
        control,
        stop,
        reload: signal(SignalKind::hangup())?,
        watchdog: Watchdog::new(),
    };
    let netlink = Netlink::connect().context("cannot open a netlink socket")?;
    let Some(address) = own_address(&setup, &netlink, &mut orders).await? else { return Ok(()) };
    info!("manetd {} runs {} as {address}", env!("CARGO_PKG_VERSION"), config.protocol);
    let mesh = Addresses { address, prefix6: config.prefix6 };
    let mut host = Host::open(netlink, mesh, &config.state_dir);
    let routed = async {
        let mut driver = Driver::start(setup, mesh, &mut host, tun, log, questions).await?;
        let routed = driver.route(orders).await;
        service::stopping();
        driver.handle(Input::Shutdown).await;
        routed
    };
    routed.await.and(host.restore().await).inspect(|()| info!("stopped"))
}

/// Waits for the interface that the address is derived from, if it is. `None` if told to stop.
async fn own_address(
    setup: &Setup,
    netlink: &Netlink,
    orders: &mut Orders,
) -> Result<Option<Ipv4Net>> {
    let config = &setup.config;
    let Some(first) = &setup.derived_from else {
        return Ok(Some(config.address));
    };
    let waiting = problem!(
        "waiting for {first}: this node's address comes from its MAC address",
        "Plug it in, or name one that `ip link` lists."
    );
    let mut said = false;
    loop {
        let devices = netlink.devices().await.context("cannot list the interfaces")?;
        if let Some(radio) = Device::named(&devices, first).and_then(|device| device.hardware) {
            return Ok(Some(derived_address(config.address, radio)));
        }
        if !std::mem::replace(&mut said, true) {
            warn!("{waiting}");
            service::ready(&format!("waiting for {first}"));
        }
        tokio::select! {
            () = orders.stop.recv() => return Ok(None),
            Some(question) = orders.control.next_question() => question.refuse(&waiting),
            () = orders.watchdog.feed() => {}
            () = tokio::time::sleep(LOOKING_PERIOD) => {}
        }
    }
}

impl<'a> Driver<'a> {
    async fn start(
        setup: Setup,
        mesh: Addresses,
        host: &'a mut Host,
        tun: Tun,
        log: Log,
        questions: Questions,
    ) -> Result<Self> {
        let wrap = setup.open_wrap(mesh)?;
        host.prepare().await?;
        let matches_dscp = setup.config.protocol == Protocol::Prds && host.separate_classes().await;
        let (mut interfaces, mut uplinks) = (Interfaces::new(mesh), Uplinks::default());
        interfaces.configure(&setup.config);
        uplinks.configure(&setup.config.announce);
        let seed = getrandom::u64().map_err(|error| anyhow!("cannot draw a boot ID: {error}"))?;
        let node = Node::new(setup.settings(mesh, &interfaces, matches_dscp), seed, clock::now());
        Ok(Self {
            node,
            outputs: Outputs::default(),
            setup,
            mesh,
            matches_dscp,
            host,
            tun,
            interfaces,
            uplinks,
            wrap,
            wrapped_mtu: 0,
            overlaps: Overlaps::default(),
            swallowing: Swallowing::default(),
            questions,
            log,
        })
    }
}
