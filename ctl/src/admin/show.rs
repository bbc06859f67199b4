//! Tells an admin how a command is going, and how it has ended.

use std::collections::BTreeSet;
use std::io::{self, Write};

use anyhow::Result;
use manet_admin::{Earlier, Fate, Verdict};
use manet_problem::Problem;
use manet_proto::control::AdminStatus;
use manet_proto::{NodeId, is_plain};
use serde_json::json;

use crate::exit::Exit;
use crate::names::Names;
use crate::page::Tone::{Bad, Doubtful, Good, Plain};
use crate::page::{Page, Table, print, print_json};
use crate::words::{list, or_dash};

/// Stands for the advice to skip a node, so that problems which differ only in that are printed as one.
const SKIP_THEM: &str = "--skip NODES";

/// A node's own words can hold anything.
fn plain(text: &str) -> String {
    text.replace(|c| !is_plain(c) && c != '\n', "?")
}

/// This goes to standard error, which leaves standard output to the verdict. A change goes on if nobody reads it.
pub(super) fn progress(names: &Names, text: &str) {
    _ = writeln!(io::stderr(), "{}", plain(&names.annotate(text)));
}

pub(super) fn earlier(names: &Names, Earlier { what, have, lack, unknown }: &Earlier) {
    progress(
        &Names::default(),
        &format!("An earlier change is not known to have reached every node: {what}"),
    );
    for (state, nodes) in
        [("have it", have), ("lack it", lack), ("silent, or still on trial", unknown)]
    {
        if !nodes.is_empty() {
            progress(names, &format!("  {state}: {}", list(nodes, ", ")));
        }
    }
    let advice = "  Run it again. On a node that is cut off, run the command that `manetctl invite` prints, with --force.";
    progress(names, advice);
}

pub(super) fn verdict(names: &Names, verdict: Verdict, json: bool) -> Result<Exit> {
    if json {
        let nodes = verdict.nodes.iter().map(|(&address, node)| {
            json!({
                "address": address,
                "name": names.of(address),
                "state": node.fate,
                "identity": node.identity.map(|identity| identity.to_string()),
                "problem": node.problem.as_ref().map(|problem| plain(&problem.summary())),
                "fix": node.problem.as_ref().map(|problem| plain(problem.fix())),
            })
        });
        let failure = verdict.failure.as_ref().map(Problem::summary);
        print_json(&json!({ "failure": failure, "nodes": Vec::from_iter(nodes) }))?;
    } else {
        table(names, &verdict).print()?;
    }
    let is_anyone_away = verdict.nodes.values().any(|node| node.fate == Fate::Away);
    let exit = if is_anyone_away { Exit::Unanswered } else { Exit::Success };
    if let Some(failure) = &verdict.failure {
        crate::page::complain(failure);
        return Ok(Exit::Failure);
    }
    Ok(exit)
}

pub(super) fn forgotten(nodes: &BTreeSet<NodeId>, json: bool) -> Result<Exit> {
    if json {
        print_json(&json!({ "forgotten": nodes }))?;
    } else {
        print(&format!("Forgot {}.", list(nodes, ", ")))?;
    }
    Ok(Exit::Success)
}

fn table(names: &Names, verdict: &Verdict) -> Page {
    let (mut page, mut table) =
        (Page::new(names.clone()), Table::new(&["NODE", "STATE", "IDENTITY"]));
    for (address, node) in &verdict.nodes {
        let tone = match node.fate {
            Fate::Changed | Fate::Admitted => Good,
            Fate::Unchanged | Fate::Skipped | Fate::Excluded => Plain,
            Fate::Away | Fate::GoesBack => Doubtful,
            Fate::Unknown | Fate::AcceptsOldKey => Bad,
        };
        table.row(tone, &[address, &node.fate, &or_dash(node.identity)]);
    }
    page.table(table);
    for (problem, nodes) in grouped_problems(verdict) {
        let problem = problem.replace(SKIP_THEM, &format!("--skip {}", list(&nodes, ",")));
        page.finding(&Problem::from_printed(&problem).finding(&list(&nodes, ", ")));
    }
    page
}

/// Each printed problem once, with the nodes that have it.
fn grouped_problems(verdict: &Verdict) -> Vec<(String, Vec<NodeId>)> {
    let mut groups = Vec::<(String, Vec<NodeId>)>::new();
    for (&address, node) in &verdict.nodes {
        let Some(problem) = &node.problem else { continue };
        let text = plain(&problem.to_string()).replace(&format!("--skip {address}"), SKIP_THEM);
        match groups.iter_mut().find(|(other, _)| *other == text) {
            Some((_, nodes)) => nodes.push(address),
            None => groups.push((text, vec![address])),
        }
    }
    groups
}

/// The part of `manetctl status` that is about admins.
pub(crate) fn status(page: &mut Page, status: &AdminStatus) {
    page.gap();
    page.facts(&[("admins", &status.admins), ("identity", &status.identity)]);
    let rotated = status.key_rotated.then(|| "the mesh's key".into());
    let changed = Vec::from_iter(status.settings.iter().cloned().chain(rotated));
    let lists = [
        (
            Plain,
            "Set by an admin, in place of what this node's files say:",
            Some(&changed).filter(|all| !all.is_empty()),
        ),
        (
            Doubtful,
            "A change awaits its confirmation. With it, admins have set:",
            status.on_trial.as_ref(),
        ),
    ];
    for (tone, heading, lines) in lists {
        let Some(lines) = lines else { continue };
        page.gap();
        page.quote(tone, heading);
        lines.iter().for_each(|line| page.quote(Plain, format!("  {line}")));
    }
    if let Some(problem) = &status.problem {
        page.gap();
        page.quote(Bad, format!("No change from afar is possible: {problem}"));
    }
}
