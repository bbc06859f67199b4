//! `manetctl --node all`: one command that looks, for every node, as one table.

mod answers;
mod tables;

use std::time::Duration;

use anyhow::Result;
use manet_problem::problem;
use manet_proto::control::{History, Map, Query};
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::answers::Answers;
use crate::cli::Command;
use crate::client::Client;
use crate::doctor::Report;
use crate::exit::Exit;
use crate::names::{ALL, Names, is_all};
use crate::page::{Page, Table, complain, print};
use crate::trace::{self, Trace};
use crate::{events, metrics, show};

/// The map of the nodes to ask, if `node` stands for all. A node that is called so is still found by its name.
pub(crate) fn meant_by(node: &str, client: &Client) -> Result<Option<Map>> {
    if !is_all(node) {
        return Ok(None);
    }
    let map: Map = client.ask(Query::Map)?;
    if let Ok(named) = Names::of_nodes(&map).find(ALL) {
        complain(format_args!("{named} is called \"{ALL}\", so only that node is asked"));
        return Ok(None);
    }
    Ok(Some(map))
}

pub(crate) fn run(client: &Client, map: &Map, command: Command, json: bool) -> Result<Exit> {
    let all = Mesh { client, map, json };
    match command {
        Command::Status => all.list(Query::Status, tables::status),
        Command::Neighbors => all.list(Query::Neighbors, as_for_one(show::neighbors)),
        Command::Routes => all.list(Query::Routes, as_for_one(show::routes)),
        Command::Prefixes => all.list(Query::Prefixes, as_for_one(show::prefixes)),
        Command::Hints => all.list(Query::Hints, as_for_one(show::hints)),
        Command::Sensors => all.list(Query::Sensors, as_for_one(show::sensors)),
        Command::Cluster => all.list(Query::Cluster, tables::cluster),
        Command::Groups => all.list(Query::Groups, tables::groups),
        Command::Stats => all.list(Query::Stats, tables::stats),
        Command::Events { since, follow: false } => all.events(since.map(Into::into)),
        Command::Doctor => {
            let examine = |node: &Client| Ok(Report::of(node, "".as_ref())?.0);
            all.check(examine, |report| !report.problems.is_empty(), tables::problems)
        }
        Command::Trace { to } => {
            let to = trace::address_of(client, &to)?;
            all.check(|node| Trace::take(node, to), Trace::has_fault, |trace| trace.summary())
        }
        Command::Metrics => all.metrics(),
        _ => {
            let problem = problem!(
                "this command has no table for all nodes",
                "Name one node, or leave out --node."
            );
            Err(Exit::Usage.because(problem).into())
        }
    }
}

/// The table that `show` makes for a single node.
fn as_for_one<T>(show: fn(&mut Page, T)) -> impl Fn(T) -> Table {
    move |answer| Page::table_of(|page| show(page, answer))
}

struct Mesh<'a> {
    client: &'a Client,
    map: &'a Map,
    json: bool,
}

impl Mesh<'_> {
    fn gather<T: Send>(&self, ask: impl Fn(&Client) -> Result<T> + Sync) -> Answers<T> {
        Answers::gather(self.client, self.map, ask)
    }

    fn show<T: Serialize>(&self, answers: Answers<T>, table: impl Fn(T) -> Table) -> Result<Exit> {
        if self.json { answers.print_json() } else { answers.print(table) }
    }

    /// Its JSON is the daemons' own, with any fields that are new.
    fn list<T>(&self, query: Query, table: impl Fn(T) -> Table) -> Result<Exit>
    where
        T: DeserializeOwned + Send,
    {
        if self.json {
            self.gather(|node| Ok(node.value(query)?)).print_json()
        } else {
            self.gather(|node| Ok(node.ask(query)?)).print(table)
        }
    }

    fn events(&self, since: Option<Duration>) -> Result<Exit> {
        let answers = self.gather(|node| Ok(node.ask::<History>(events::query(since))?.events));
        self.show(answers, tables::events)
    }

    /// For a command that can find a fault.
    fn check<T: Serialize + Send>(
        &self,
        ask: impl Fn(&Client) -> Result<T> + Sync,
        has_fault: impl Fn(&T) -> bool,
        table: impl Fn(T) -> Table,
    ) -> Result<Exit> {
        let answers = self.gather(ask);
        let is_faulty = answers.nodes.iter().any(|node| has_fault(&node.answer));
        self.show(answers, table).map(|exit| if is_faulty { Exit::Fault } else { exit })
    }

    fn metrics(&self) -> Result<Exit> {
        let answers = self.gather(metrics::Readings::of);
        answers
            .unanswered
            .iter()
            .for_each(|it| complain(format!("{}: {}", it.address, it.problem)));
        let readings = answers.nodes.iter().map(|node| (Some(node.address), &node.answer));
        print(&metrics::text_of(readings)).map(|()| answers.exit())
    }
}
