//! Starts the daemon, from its command line and config to a running node, and leaves the host as it
//! was when that stops.

pub(crate) mod arguments;
mod privilege;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::FutureExt;
use ipnet::Ipv4Net;
use manet_config::derived_address;
use manet_problem::problem;
use manet_proto::Addresses;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use crate::admin::Administration;
use crate::control::{ControlSocket, Controls, Setup, service};
use crate::datapath::{DataPath, Tun};
use crate::driver::Driver;
use crate::host::{Device, Host, Netlink};
use crate::log::Log;

/// Between looks for the interface that the address is to come from.
const LOOKING_PERIOD: Duration = Duration::from_millis(250);

/// Routes with the config at this path, until a signal says to stop.
pub(crate) fn run(config: &Path) -> Result<()> {
    let mut setup = Setup::load(config)?;
    privilege::check()?;
    let log = Log::start(setup.config.log_level);
    let (mut admin, mut stops) = (Administration::new(config), Vec::new());
    // An admin's change may restart the node. Each run has its own runtime, so no task outlives it.
    loop {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let ended = runtime.block_on(async {
            for kind in
                [SignalKind::terminate(), SignalKind::interrupt()].into_iter().skip(stops.len())
            {
                stops.push(signal(kind)?);
            }
            let log = log.for_run(setup.config.log_level);
            route(setup, log, &mut admin).await
        });
        // A signal may have come while the routing loop no longer listened.
        if stops.iter_mut().any(|stop| stop.recv().now_or_never().is_some()) {
            return ended;
        }
        let Some(next) = admin.next_setup(ended)? else { return Ok(()) };
        setup = next;
    }
}

/// However routing ends, the host is restored.
async fn route(setup: Setup, log: Log, admin: &mut Administration) -> Result<()> {
    let config = &setup.config;
    // Only one daemon can hold each of these, so a second is refused before it changes anything.
    ControlSocket::ensure_free(&config.control_socket)?;
    let tun = Tun::create()?;
    let (mut controls, queries) = Controls::new(ControlSocket::listen(&config.control_socket)?)?;
    let netlink = Netlink::connect().context("cannot open a netlink socket")?;
    let Some(address) = own_address(&setup, &netlink, &mut controls).await? else { return Ok(()) };
    info!("manetd {} runs {} as {address}", env!("CARGO_PKG_VERSION"), config.protocol);
    let mesh = Addresses { address, prefix6: config.prefix6 };
    controls.socket.handler.set_own_address(mesh.node());
    let mut host = Host::open(netlink, mesh, config);
    let routed = async {
        let datapath = DataPath::new(mesh, tun);
        Driver::start(setup, mesh, &mut host, datapath, log, queries, admin)
            .await?
            .run(controls)
            .await
    };
    routed.await.and(host.restore().await).inspect(|()| info!("stopped"))
}

/// Waits for the interface that the address is derived from, if it is. `None` if told to stop.
async fn own_address(
    setup: &Setup,
    netlink: &Netlink,
    controls: &mut Controls,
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
        if let Some(radio) = netlink.device(first).await?.as_ref().and_then(Device::hardware) {
            return Ok(Some(derived_address(config.address, radio)));
        }
        if !std::mem::replace(&mut said, true) {
            warn!("{waiting}");
            service::ready(&format!("waiting for {first}"));
        }
        tokio::select! {
            _ = controls.terminate.recv() => return Ok(None),
            _ = controls.interrupt.recv() => return Ok(None),
            Some(pending) = controls.socket.next_query() => pending.refuse(&waiting),
            () = controls.watchdog.feed() => {}
            () = tokio::time::sleep(LOOKING_PERIOD) => {}
        }
    }
}
