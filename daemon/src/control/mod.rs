//! How operators, other nodes and systemd talk to the daemon: through the control socket, remote
//! queries, signals and the config file.

pub(crate) mod advice;
mod handler;
mod mesh_queries;
pub(crate) mod service;
mod setup;
mod socket;

use std::io;

use manet_proto::Input;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;

pub(crate) use self::handler::{PendingQuery, QueryHandler};
pub(crate) use self::mesh_queries::MeshQueries;
use self::service::Watchdog;
pub(crate) use self::setup::Setup;
pub(crate) use self::socket::ControlSocket;

/// The sources of commands, which the routing loop waits on.
pub(crate) struct Controls {
    pub(crate) socket: ControlSocket,
    pub(crate) terminate: Signal,
    pub(crate) interrupt: Signal,
    pub(crate) reload: Signal,
    pub(crate) watchdog: Watchdog,
    /// Answers that are ready for other nodes.
    pub(crate) served: mpsc::Receiver<Input<'static>>,
}

impl Controls {
    pub(crate) fn new(socket: ControlSocket) -> io::Result<(Self, MeshQueries)> {
        let (terminate, interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let reload = signal(SignalKind::hangup())?;
        let (queries, served) = MeshQueries::new(socket.handler.clone());
        let watchdog = Watchdog::new();
        Ok((Self { socket, terminate, interrupt, reload, watchdog, served }, queries))
    }
}
