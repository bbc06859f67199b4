//! `manetctl doctor`: each problem, and its fix. A daemon that runs knows most of them. Without one,
//! the config and the machine are looked at instead.

mod firewall;
mod host;
mod mesh;
mod services;
mod uplinks;

use std::path::Path;

use anyhow::Result;
use ipnet::{Ipv4Net, Ipv6Net};
use manet_config::Config;
use manet_problem::problem;
use manet_proto::control::{Finding, Query, Status};
use manet_proto::{Addresses, Relay};
use serde::Serialize;

pub(crate) use self::host::obstacles;
pub(crate) use self::services::unserved;
use self::uplinks::Evidence;
use crate::client::Client;
use crate::exit::{Exit, Failure};
use crate::machine::start_command;
use crate::names::Names;
use crate::page::{Page, Tone, print_json};
use crate::words::count;

#[derive(Default, Serialize)]
pub(crate) struct Report {
    pub(crate) problems: Vec<Finding>,
    /// What may be meant, and may not.
    notes: Vec<String>,
    /// What could not be looked at, and why.
    unchecked: Vec<String>,
}

pub(crate) fn run(client: &Client, path: &Path, json: bool) -> Result<Exit> {
    let (report, status) = Report::of(client, path)?;
    if json {
        print_json(&report)?;
    } else {
        let mut page = Page::new(if status.is_some() { client.names() } else { Names::default() });
        report.show(&mut page, status.as_ref());
        page.print()?;
    }
    Ok(if report.problems.is_empty() { Exit::Success } else { Exit::Fault })
}

impl Report {
    /// Also gives the daemon's status, if it runs.
    pub(crate) fn of(client: &Client, path: &Path) -> Result<(Self, Option<Status>)> {
        let mut report = Self::default();
        let status = match client.ask::<Status>(Query::Status) {
            Ok(status) => {
                report.examine_running(client, &status, path)?;
                Some(status)
            }
            Err(failure) if client.is_remote() => return Err(failure.into()),
            Err(failure) => {
                report.examine_stopped(failure, path)?;
                None
            }
        };
        Ok((report, status))
    }

    fn examine_running(&mut self, client: &Client, status: &Status, path: &Path) -> Result<()> {
        self.problems = client.ask(Query::Troubles)?;
        mesh::examine(self, client, status)?;
        let evidence = uplinks::examine(self, client, status)?;
        if client.is_remote() {
            self.unchecked.push(
                "its config and its firewall's rules, which only its own doctor can read".into(),
            );
            return Ok(());
        }
        let config = path.exists().then(|| self.read_config(path)).flatten();
        if let Some(config) = &config {
            host::examine_key(self, config, path);
            services::examine(self, config, status, path);
        }
        host::examine_next_boot(
            self,
            status.interfaces.iter().map(|interface| interface.name.as_str()),
        );
        let node = firewall::Node {
            mesh: addresses_of(status)?.prefixes().collect(),
            interfaces: status.interfaces.iter().map(|interface| interface.name.as_str()).collect(),
            relays: status.relay != Relay::Never,
            services: config.as_ref().map(firewall::for_services).unwrap_or_default(),
            evidence,
        };
        firewall::examine(self, &node);
        Ok(())
    }

    fn examine_stopped(&mut self, failure: Failure, path: &Path) -> Result<()> {
        let Some(config) = self.read_config(path) else {
            self.unchecked
                .push("all else, since the config says where the daemon and its radios are".into());
            return Ok(());
        };
        let problem = match failure.exit {
            Exit::NotRunning => {
                let start =
                    format!("Once any problems below are fixed, start it: {}", start_command(path));
                problem!("manetd is not running", "{start}")
                    .and("If it stops again, its log says why: journalctl -u manetd")
            }
            _ => failure.problem,
        };
        self.problems.push(problem.finding("daemon"));
        host::examine_key(self, &config, path);
        self.problems.extend(obstacles(&config)?);
        host::examine_next_boot(
            self,
            config.interfaces.iter().map(|interface| interface.name.as_str()),
        );
        let announced = config.announce.iter().map(|announced| (announced.prefix, None)).collect();
        let node = firewall::Node {
            mesh: Addresses { address: config.address, prefix6: config.prefix6 }
                .prefixes()
                .collect(),
            interfaces: config.interfaces.iter().map(|interface| interface.name.as_str()).collect(),
            relays: config.relay != Relay::Never,
            services: firewall::for_services(&config),
            evidence: Evidence {
                announced,
                reaches_any: !config.reach.is_empty(),
                tunnel_works: None,
            },
        };
        firewall::examine(self, &node);
        self.unchecked.push("the neighbors, which only a running manetd hears".into());
        Ok(())
    }

    fn read_config(&mut self, path: &Path) -> Option<Config> {
        Config::load(path)
            .inspect_err(|mistake| self.problems.push(mistake.problem().finding("config")))
            .ok()
    }

    pub(crate) fn show(&self, page: &mut Page, status: Option<&Status>) {
        if let Some(Status { address, protocol, neighbors, .. }) = status {
            let neighbors = count(*neighbors, "neighbor");
            page.say(Tone::Heading, format!("{address} runs {protocol}, and has {neighbors}."));
        }
        self.problems.iter().for_each(|finding| page.finding(finding));
        page.gap();
        self.notes.iter().for_each(|note| page.say(Tone::Plain, format!("Note: {note}.")));
        self.unchecked
            .iter()
            .for_each(|what| page.say(Tone::Plain, format!("Not checked: {what}.")));
        match self.problems.len() {
            0 => page.say(Tone::Good, "No problems found."),
            found => page.say(Tone::Bad, format!("{} found.", count(found, "problem"))),
        }
    }
}

/// The mesh's addresses, as a node's status tells them.
pub(crate) fn addresses_of(status: &Status) -> Result<Addresses> {
    let length = status.prefix.parse::<Ipv4Net>()?.prefix_len();
    let prefix6 =
        status.address6.map(|own| Ipv6Net::new_assert(own, Addresses::MAX_PREFIX6).trunc());
    Ok(Addresses { address: Ipv4Net::new(status.address.into(), length)?, prefix6 })
}
