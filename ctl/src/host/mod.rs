//! `manetctl host`: the part of a node that needs root. It points the host's resolver at the daemon, serves the
//! shared LANs, and undoes both when it stops. The daemon faces the network, so the little that is read
//! from its files is checked again.

mod lan;
mod resolv_conf;
mod resolver;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use manet_config::Config;
use manet_problem::problem;
use manet_proto::control::{HostView, Query};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use self::lan::Lans;
use self::resolver::{NameServer, Resolver};
use crate::client::Client;
use crate::page::complain;

/// How soon it follows the daemon, and puts back what another program has undone.
const PERIOD: Duration = Duration::from_secs(1);

/// Between log lines that say the same.
const LOG_SPACING: Duration = Duration::from_secs(3600);

pub(crate) fn run(client: &Client, path: &Path) -> Result<()> {
    ensure!(
        nix::unistd::geteuid().is_root(),
        problem!("only root can set up the resolver and LANs", "Run it with sudo.")
    );
    let (mut signals, (stop, stopped)) =
        (Signals::new([SIGTERM, SIGINT, SIGHUP])?, mpsc::channel());
    std::thread::spawn(move || stop.send(signals.forever().next()));

    let (mut resolver, mut lans) = (Resolver::default(), Lans::default());
    let (mut in_force, mut told) = (None, BTreeMap::new());
    loop {
        let view = client.ask::<HostView>(Query::Host).ok();
        let mut outcomes = Vec::from_iter(view.map(|view| follow(&mut in_force, view, path)));
        let server = in_force.as_ref().and_then(|(view, config)| NameServer::of(config, *view));
        // A daemon that restarts must not take the phones off their network, but it answers no query.
        outcomes.push(resolver.point_at(server.as_ref().filter(|_| view.is_some())));
        let wanted = in_force.as_ref().map_or(&[][..], |(_, config)| &config.lans);
        outcomes.extend(lans.serve(wanted, server.as_ref()));

        told.retain(|_, when: &mut Instant| when.elapsed() < LOG_SPACING);
        for error in outcomes.into_iter().filter_map(Result::err) {
            told.entry(format!("{error:#}")).or_insert_with_key(|message| {
                complain(message);
                Instant::now()
            });
        }
        if stopped.recv_timeout(PERIOD) != Err(RecvTimeoutError::Timeout) {
            return resolver.point_at(None);
        }
    }
}

/// Reads the config whenever the daemon has.
fn follow(in_force: &mut Option<(HostView, Config)>, view: HostView, path: &Path) -> Result<()> {
    match in_force {
        Some((known, _)) if known.config_read == view.config_read => *known = view,
        _ => *in_force = Some((view, Config::load(path)?)),
    }
    Ok(())
}
