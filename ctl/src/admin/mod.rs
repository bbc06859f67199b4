//! `manetctl set`, `rotate-key` and `admit`: changes to the mesh, signed with an admin's key.

pub(crate) mod key;
mod roster;
mod session;
pub(crate) mod show;

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use manet_admin::{Command, Task};
use manet_problem::problem;
use manet_proto::NodeId;
use manet_proto::control::{Map, Query};

use self::key::{KEY_FILE, KeyFile};
use self::roster::RosterFile;
use crate::admin_cli::{Change, Skip};
use crate::client::Client;
use crate::exit::{Exit, Failure};
use crate::names::{Names, is_all};

/// The flags that every command has.
pub(crate) struct Flags<'a> {
    pub(crate) node: Option<String>,
    pub(crate) admin_key: Option<PathBuf>,
    pub(crate) config: &'a Path,
    pub(crate) json: bool,
}

pub(crate) fn run(change: Change, client: &Client, flags: Flags) -> Result<Exit> {
    let Flags { node, admin_key, config, json } = flags;
    // Unlike in a query, a node that calls itself "all" does not count: it could divert a change.
    let is_for_all = node.as_deref().is_some_and(is_all);
    if node.is_some() && !is_for_all && !matches!(change, Change::Set { .. }) {
        let problem = problem!("this command is for the whole mesh", "Leave out --node.");
        return Err(Exit::Usage.because(problem).into());
    }
    if let Change::Set { assignments, .. } = &change
        && is_for_all
        && assignments.iter().any(|it| it.key() == "node_name" && it.value().is_some())
    {
        let problem = problem!("all nodes would have the same name", "Name one node with --node.");
        return Err(Exit::Usage.because(problem).into());
    }
    let path = admin_key.unwrap_or_else(|| config.with_file_name(KEY_FILE));
    let key = KeyFile::open(&path)?;
    let file = RosterFile::find(&path, key.key.public(), config)?;
    let roster = file.read()?;
    if let Some(doubt) = file.doubt().filter(|_| roster.is_empty()) {
        // Pins know of no exclusion, so they could vouch for a stolen node.
        if matches!(change, Change::RotateKey { .. }) {
            return Err(doubt.about("no key was changed and no node excluded").into());
        }
        show::progress(&Names::default(), &format!("Note: {doubt}"));
    }
    let map: Map = client.ask(Query::Map)?;
    let directory = Directory { admitted: roster.names().collect(), present: Names::on(&map) };
    let (task, skip) = match change {
        Change::Set { assignments, trial, skip } => {
            let target = match node.as_deref() {
                None => Some(map.origin),
                Some(_) if is_for_all => None,
                Some(name) => Some(directory.resolve(name)?),
            };
            (Task::Set { target, assignments, trial: Duration::from_secs(trial) }, skip)
        }
        Change::RotateKey { without, skip } => {
            (Task::Rotate(directory.resolve_all(&without)?), skip)
        }
        Change::Admit { nodes, forget: false } => {
            (Task::Admit(directory.resolve_all(&nodes)?), Skip::default())
        }
        Change::Admit { nodes, forget: true } => {
            (Task::Forget(directory.resolve_all(&nodes)?), Skip::default())
        }
    };
    let command = Command {
        task,
        skip: directory.resolve_all(&skip.skipped)?,
        skip_unverified: skip.skip_unverified,
    };
    let names = directory.present.or(directory.admitted);
    session::run(client, (&key, &file), (command.clone(), map, &names), |verdict| {
        match &command.task {
            Task::Forget(nodes) if verdict.failure.is_none() => show::forgotten(nodes, json),
            _ => show::verdict(&names, verdict, json),
        }
    })
}

/// The names that nodes had when they were admitted, and those that they give now.
struct Directory {
    admitted: Names,
    present: Names,
}

impl Directory {
    /// The roster comes first. It knows a node that is off, and a stolen node cannot change what it says.
    fn resolve(&self, text: &str) -> Result<NodeId, Failure> {
        if let Ok(address) = text.trim().parse::<Ipv4Addr>() {
            return Ok(address.into());
        }
        match (self.admitted.find(text), self.present.find(text)) {
            (Ok(admitted), Ok(present)) if admitted != present => {
                Err(Exit::Unanswered.because(problem!(
                    "{text:?} is {admitted} on the roster, but {present} now gives that name",
                    "Use an address."
                )))
            }
            (Ok(node), _) | (_, Ok(node)) => Ok(node),
            (Err(_), Err(_)) => self.present.clone().or(self.admitted.clone()).find(text),
        }
    }

    fn resolve_all(&self, texts: &[String]) -> Result<BTreeSet<NodeId>, Failure> {
        texts.iter().map(|text| self.resolve(text)).collect()
    }
}
