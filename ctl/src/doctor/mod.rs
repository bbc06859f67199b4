//! `manetctl doctor`: each problem, and its fix. A daemon that runs knows most of them. Without one,
//! the config and the machine are looked at instead.

mod firewall;
mod host;
mod mesh;

use std::path::Path;

use anyhow::Result;
use manet_config::Config;
use manet_problem::problem;
use manet_proto::Relay;
use manet_proto::control::{Finding, Query, Status};
use serde::Serialize;

pub(crate) use self::host::obstacles;
use crate::client::Client;
use crate::exit::{Exit, Failure};
use crate::machine::start_command;
use crate::names::Names;
use crate::page::{Page, Tone, print_json};
use crate::words::count;

#[derive(Default, Serialize)]
struct Report {
    problems: Vec<Finding>,
    /// What could not be looked at, and why.
    unchecked: Vec<String>,
}

pub(crate) fn run(client: &Client, path: &Path, json: bool) -> Result<Exit> {
    let mut report = Report::default();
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
    if json {
        print_json(&report)?;
    } else {
        let names = if status.is_some() { client.names() } else { Names::default() };
        report.page(names, status.as_ref()).print()?;
    }
    Ok(if report.problems.is_empty() { Exit::Success } else { Exit::Fault })
}

impl Report {
    fn examine_running(&mut self, client: &Client, status: &Status, path: &Path) -> Result<()> {
        self.problems = client.ask(Query::Troubles)?;
        mesh::examine(self, client, status)?;
        if client.is_remote() {
            self.unchecked.push(
                "its config and its firewall's rules, which only its own doctor can read".into(),
            );
            return Ok(());
        }
        if path.exists()
            && let Some(config) = self.read_config(path)
        {
            host::examine_key(self, &config, path);
        }
        if status.relay != Relay::Never {
            let interfaces: Vec<&str> =
                status.interfaces.iter().map(|interface| interface.name.as_str()).collect();
            firewall::examine(self, status.prefix.parse()?, &interfaces);
        }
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
        let interfaces: Vec<&str> =
            config.interfaces.iter().map(|interface| interface.name.as_str()).collect();
        if config.relay != Relay::Never {
            firewall::examine(self, config.address.trunc().into(), &interfaces);
        }
        self.unchecked.push("the neighbors, which only a running manetd hears".into());
        Ok(())
    }

    fn read_config(&mut self, path: &Path) -> Option<Config> {
        Config::load(path)
            .inspect_err(|mistake| self.problems.push(mistake.problem().finding("config")))
            .ok()
    }

    fn page(&self, names: Names, status: Option<&Status>) -> Page {
        let mut page = Page::new(names);
        if let Some(Status { address, protocol, neighbors, .. }) = status {
            let neighbors = count(*neighbors, "neighbor");
            page.say(Tone::Heading, format!("{address} runs {protocol}, and has {neighbors}."));
        }
        self.problems.iter().for_each(|finding| page.finding(finding));
        page.gap();
        self.unchecked
            .iter()
            .for_each(|what| page.say(Tone::Plain, format!("Not checked: {what}.")));
        match self.problems.len() {
            0 => page.say(Tone::Good, "No problems found."),
            found => page.say(Tone::Bad, format!("{} found.", count(found, "problem"))),
        }
        page
    }
}
