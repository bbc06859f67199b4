//! `manetctl` sets up a node, and asks a running `manetd` about itself and its mesh.

mod admin;
mod admin_cli;
mod all_nodes;
mod cli;
mod client;
mod doctor;
mod events;
mod exit;
mod files;
mod groups;
mod host;
mod init;
mod machine;
mod map;
mod metrics;
mod names;
mod network_manager;
mod page;
mod passphrase;
mod report;
mod share;
mod show;
mod takeover;
mod top;
mod trace;
mod uplinks;
mod words;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::{CommandFactory, Parser};
use manet_config::{Config, key_line};
use manet_problem::problem;
use manet_proto::control::{Query, Reloaded};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::cli::{Arguments, Command};
use crate::client::Client;
use crate::exit::{Exit, Failure};
use crate::page::{Page, print, print_json};

fn main() -> ExitCode {
    let exit = run(Arguments::parse()).unwrap_or_else(|error| {
        if error.downcast_ref().map(io::Error::kind) == Some(ErrorKind::BrokenPipe) {
            return Exit::Success;
        }
        page::complain(format_args!("{error:#}"));
        error.downcast_ref().map_or(Exit::Failure, |failure: &Failure| failure.exit)
    });
    ExitCode::from(exit as u8)
}

fn run(Arguments { node, json, socket, config, admin_key, command }: Arguments) -> Result<Exit> {
    check_flags(&command, node.is_some(), json)?;
    let mut client = socket.map_or_else(|| Client::of_config(&config), Client::new);
    if let Some(node) = node.as_ref().filter(|_| !matches!(command, Command::Change(_))) {
        if let Some(map) = all_nodes::meant_by(node, &client)? {
            return all_nodes::run(&client, &map, command, json);
        }
        client = client.at(client.resolve(node)?);
    }
    let client = &client;
    match command {
        Command::Status => list(client, Query::Status, json, show::status)?,
        Command::Neighbors => list(client, Query::Neighbors, json, show::neighbors)?,
        Command::Routes => list(client, Query::Routes, json, show::routes)?,
        Command::Cluster => list(client, Query::Cluster, json, show::cluster)?,
        Command::Prefixes => list(client, Query::Prefixes, json, show::prefixes)?,
        Command::Groups => groups::run(client, json)?,
        Command::Hints => list(client, Query::Hints, json, show::hints)?,
        Command::Sensors => list(client, Query::Sensors, json, show::sensors)?,
        Command::Stats => list(client, Query::Stats, json, show::stats)?,
        Command::Map { .. } if json => print_json(&client.value(Query::Map)?)?,
        Command::Map { format } => map::print(&client.ask(Query::Map)?, format)?,
        Command::Trace { to } => return trace::run(client, &to, json),
        Command::Doctor => return doctor::run(client, &config, json),
        Command::Report => report::run(client, &config, json)?,
        Command::Events { since, follow } => {
            events::run(client, since.map(Into::into), follow, json)?
        }
        Command::Top => top::run(client)?,
        Command::Metrics => print(&metrics::text(client)?)?,
        Command::Address { name } => {
            print_field("address", &client.resolve(&name)?.to_string(), json)?
        }
        Command::Init(options) => init::run(&options, &config)?,
        Command::Invite => {
            let config = Config::load(&config)?;
            print_field("command", &init::invitation(&config, false)?, json)?;
            init::requirements(&config).filter(|_| !json).into_iter().for_each(page::complain);
        }
        Command::Share(what) => share::run(&what, client, &config)?,
        Command::Host => host::run(client, &config)?,
        Command::Reload => reload(client, json)?,
        Command::Change(change) => {
            return admin::run(
                change,
                client,
                admin::Flags { node, admin_key, config: &config, json },
            );
        }
        Command::Keygen { admin: true } => admin::key::keygen(json)?,
        Command::Keygen { admin: false } => print_field("key", &key_line(&init::new_key()?), json)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "manetctl", &mut script);
            print(&String::from_utf8(script)?)?;
        }
        Command::Manual { dir } => clap_mangen::generate_to(Arguments::command(), &dir)
            .with_context(|| dir.display().to_string())?,
    }
    Ok(Exit::Success)
}

/// Refuses the global flags that `command` cannot honour.
fn check_flags(command: &Command, is_remote: bool, json: bool) -> Result<(), Failure> {
    use Command::*;
    let problem = match command {
        Init(_)
        | Invite
        | Share(_)
        | Host
        | Reload
        | Keygen { .. }
        | Completions { .. }
        | Manual { .. }
            if is_remote =>
        {
            problem!(
                "--node works only with commands that look, and with `set`",
                "Run this one on that node."
            )
        }
        Report if is_remote => problem!("a report is about this machine", "Run it on that node."),
        Init(_) | Share(_) | Host | Top | Metrics | Completions { .. } | Manual { .. } if json => {
            problem!("this command has no JSON", "Leave out --json.")
        }
        _ => return Ok(()),
    };
    Err(Exit::Usage.because(problem))
}

/// Prints the answer to one query. Its JSON is the daemon's own, with any fields that are new.
fn list<T: DeserializeOwned>(
    client: &Client,
    query: Query,
    json: bool,
    show: fn(&mut Page, T),
) -> Result<()> {
    if json {
        return print_json(&client.value(query)?);
    }
    let answer = client.ask(query)?;
    let mut page = Page::new(client.names());
    show(&mut page, answer);
    page.print()
}

fn print_field(name: &str, value: &str, json: bool) -> Result<()> {
    if json { print_json(&json!({ name: value })) } else { print(value) }
}

fn reload(client: &Client, json: bool) -> Result<()> {
    let reloaded: Reloaded = client.ask(Query::Reload)?;
    if json {
        print_json(&reloaded)?;
    } else {
        let mut page = Page::default();
        show::reloaded(&mut page, &reloaded);
        page.print()?;
    }
    match reloaded.problem {
        Some(problem) => bail!("not all of that could be done: {problem}"),
        None => Ok(()),
    }
}
