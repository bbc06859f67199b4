//! Puts one question to every node on the map.

use std::sync::Mutex;

use anyhow::Result;
use manet_problem::Problem;
use manet_proto::control::Map;
use manet_proto::{NodeId, Text};
use serde::Serialize;

use crate::client::Client;
use crate::exit::Exit;
use crate::names::Names;
use crate::page::{Page, Table, Tone, print_json};
use crate::words::count;

/// Nodes that are asked at once. The daemon takes eight remote queries, and others may have some too.
const AT_ONCE: usize = 4;

#[derive(Serialize)]
pub(super) struct Answered<T> {
    pub(super) address: NodeId,
    name: Option<Text>,
    pub(super) answer: T,
}

#[derive(Serialize)]
pub(super) struct Unanswered {
    pub(super) address: NodeId,
    name: Option<Text>,
    pub(super) problem: String,
}

/// Both lists are by rising address.
#[derive(Serialize)]
pub(super) struct Answers<T> {
    pub(super) nodes: Vec<Answered<T>>,
    pub(super) unanswered: Vec<Unanswered>,
    #[serde(skip)]
    names: Names,
}

impl<T: Send> Answers<T> {
    pub(super) fn gather(
        client: &Client,
        map: &Map,
        ask: impl Fn(&Client) -> Result<T> + Sync,
    ) -> Self {
        let unanswered = map.missing.iter().map(|node| Unanswered {
            address: node.address,
            name: node.name.clone(),
            problem: node.problem.clone(),
        });
        let mut all =
            Self { nodes: vec![], unanswered: unanswered.collect(), names: Names::on(map) };
        let (waiting, outcomes) = (Mutex::new(map.nodes.iter()), std::sync::mpsc::channel());
        std::thread::scope(|scope| {
            let work = || {
                while let Some(node) = waiting.lock().ok().and_then(|mut nodes| nodes.next()) {
                    _ = outcomes.0.send((node, ask(&client.at(node.address))));
                }
            };
            (0..AT_ONCE).for_each(|_| _ = scope.spawn(work));
        });
        for (node, outcome) in outcomes.1.try_iter() {
            let (address, name) = (node.address, node.name.clone());
            match outcome {
                Ok(answer) => all.nodes.push(Answered { address, name, answer }),
                Err(error) => {
                    let cause = Problem::from_printed(&format!("{error:#}")).summary().to_string();
                    let problem = cause.trim_start_matches(&format!("{address}: ")).into();
                    all.unanswered.push(Unanswered { address, name, problem });
                }
            }
        }
        all.nodes.sort_by_key(|node| node.address);
        all.unanswered.sort_by_key(|node| node.address);
        all
    }
}

impl<T> Answers<T> {
    pub(super) fn exit(&self) -> Exit {
        if self.unanswered.is_empty() { Exit::Success } else { Exit::Unanswered }
    }

    pub(super) fn print_json(&self) -> Result<Exit>
    where
        T: Serialize,
    {
        print_json(self).map(|()| self.exit())
    }

    /// Prints the `table` of each answer as one, with the node in its first column.
    pub(super) fn print(self, table: impl Fn(T) -> Table) -> Result<Exit> {
        let (exit, asked) = (self.exit(), self.nodes.len());
        let mut page = Page::new(self.names);
        let tables = self.nodes.into_iter().map(|node| (node.address, table(node.answer)));
        let joined = Table::joined("NODE", tables);
        if joined.is_empty() {
            page.say(
                Tone::Plain,
                format!("{} answered, with nothing to list.", count(asked, "node")),
            );
        }
        page.table(joined);
        let mut silent = Table::new(&["NO ANSWER FROM", "WHY"]);
        self.unanswered.iter().for_each(|it| silent.row(Tone::Bad, &[&it.address, &it.problem]));
        page.table(silent);
        page.print().map(|()| exit)
    }
}
