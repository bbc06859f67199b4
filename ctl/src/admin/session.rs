//! Drives one command of an admin, with the daemon's control socket and the roster's file.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use manet_admin::{Command, Output, Response, Session, Verdict};
use manet_proto::control::{AdminMessage, Map, Query};
use manet_proto::{Instant, NodeId};

use super::key::{KeyFile, random};
use super::roster::RosterFile;
use super::show;
use crate::client::Client;
use crate::names::Names;

/// Hands the verdict to `report`, and gives what that makes of it.
pub(super) fn run<T>(
    client: &Client,
    (key, file): (&KeyFile, &RosterFile),
    (command, map, names): (Command, Map, &Names),
    report: impl FnOnce(Verdict) -> Result<T>,
) -> Result<T> {
    let (started, (responder, responses)) = (std::time::Instant::now(), mpsc::channel());
    let (now, mut stored) = (|| Instant::ZERO + started.elapsed(), file.read()?);
    let mut session = Session::new(command, key.key.clone(), stored.clone(), map, random()?, now());
    let mut store = |roster| {
        if roster == stored { Ok(()) } else { file.store(&roster).map(|()| stored = roster) }
    };
    loop {
        while let Some(output) = session.next_output() {
            match output {
                Output::Ask(node, question) => {
                    let (client, responder) = (client.clone(), responder.clone());
                    thread::spawn(move || responder.send((node, ask(&client, node, &question))));
                }
                Output::Store(roster) => store(roster)?,
                Output::Earlier(earlier) => show::earlier(names, &earlier),
                Output::Progress(text) => show::progress(names, &text),
                Output::Done(verdict) => {
                    let reported = report(verdict)?;
                    if let Some(Output::Store(roster)) = session.next_output() {
                        store(roster)?;
                    }
                    return Ok(reported);
                }
            }
        }
        match responses.recv_timeout(session.deadline().map_or(Duration::MAX, |due| due - now())) {
            Ok((node, response)) => session.on_response(now(), node, response),
            Err(_) => session.on_timer(now()),
        }
    }
}

/// The admin's own daemon is gone for a moment when a change restarts it, which counts as silence.
fn ask(client: &Client, node: NodeId, question: &[u8]) -> Response {
    let Some(message) = AdminMessage::new(question) else { return Response::Silent };
    Response::of(
        client.at(node).ask(Query::Admin { message }).map_err(|failure| failure.to_string()),
    )
}
