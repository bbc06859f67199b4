//! `manetctl trace`: pings a node, and then asks each node on the way what it did with those pings.

mod fault;
mod walk;

use std::time::{Duration, Instant};

use anyhow::Result;
use manet_proto::NodeId;
use manet_proto::control::{NextHop, Ping, Query, Status};
use serde::Serialize;

use self::fault::Fault;
use self::walk::{Hop, walk};
use crate::client::Client;
use crate::exit::Exit;
use crate::page::{Page, Table, Tone, print_json};
use crate::show;
use crate::words::{count, millis, or_dash};

/// Pings that are sent along a route.
const PINGS: usize = 3;

/// Longer than any search takes.
const LONGEST_SEARCH: Duration = Duration::from_secs(10);

#[derive(Serialize)]
struct Trace {
    from: NodeId,
    to: NodeId,
    /// The time that finding a route took, or nothing if there was one already.
    search_ms: Option<f64>,
    pings: usize,
    answers: usize,
    /// The round trip of the quickest ping.
    round_trip_ms: Option<f64>,
    there: Vec<Hop>,
    back: Vec<Hop>,
    fault: Option<Fault>,
}

pub(crate) fn run(client: &Client, to: NodeId, json: bool) -> Result<Exit> {
    let trace = Trace::take(client, to)?;
    if json {
        print_json(&trace)?;
    } else {
        let mut page = Page::new(client.names());
        trace.show(&mut page);
        page.print()?;
    }
    Ok(if trace.fault.is_some() { Exit::Fault } else { Exit::Success })
}

impl Trace {
    fn take(client: &Client, to: NodeId) -> Result<Self> {
        let (status, began) = (client.ask::<Status>(Query::Status)?, Instant::now());
        let from = status.address;
        let mut trace = Self {
            from,
            to,
            search_ms: None,
            pings: 0,
            answers: 0,
            round_trip_ms: None,
            there: Vec::new(),
            back: Vec::new(),
            fault: None,
        };
        let mut has_route = false;
        while trace.pings < PINGS && (has_route || began.elapsed() < LONGEST_SEARCH) {
            let Ping { round_trip_ms } = client.ask(Query::Ping { to, small: false })?;
            let NextHop { route, search, .. } = client.ask(Query::NextHop { to })?;
            let search =
                search.filter(|search| Duration::from_millis(search.age_ms) <= began.elapsed());
            has_route = route.is_some() || round_trip_ms.is_some();
            trace.search_ms = search.map(|search| search.took_ms);
            trace.pings += usize::from(has_route);
            trace.answers += usize::from(round_trip_ms.is_some());
            trace.round_trip_ms =
                round_trip_ms.into_iter().chain(trace.round_trip_ms).reduce(f64::min);
            if !has_route && search.is_some_and(|search| !search.found) {
                break;
            }
        }
        if !has_route {
            trace.fault = Some(Fault::without_route(&client.ask(Query::Map)?, to));
            return Ok(trace);
        }
        trace.there = walk(client, from, to, began, &[]);
        let hint: Vec<NodeId> = trace.there.iter().rev().map(|hop| hop.from).collect();
        trace.back = walk(client, to, from, began, &hint);
        if trace.answers == 0 {
            let small: Ping = client.ask(Query::Ping { to, small: true })?;
            let small_ones_pass = small.round_trip_ms.is_some();
            trace.fault = Some(Fault::along(&trace.there, &trace.back, &status, small_ones_pass));
        }
        Ok(trace)
    }

    fn show(&self, page: &mut Page) {
        page.say(Tone::Heading, format!("From {} to {}", self.from, self.to));
        let search = match (self.search_ms.map(millis), self.there.is_empty()) {
            (Some(time), true) => format!("no route was found in {time}"),
            (Some(time), false) => format!("a route was found in {time}"),
            (None, true) => "none".into(),
            (None, false) => "none was needed: there was a route".into(),
        };
        let quickest = self.round_trip_ms.map(|time| format!(", the quickest in {}", millis(time)));
        let pings = format!("{} of {} answered", self.answers, self.pings);
        page.facts(&[("search", &search), ("pings", &(pings + &quickest.unwrap_or_default()))]);
        let mut table =
            Table::new(&["", "FROM", "TO", "SIGNAL", "LOSS", "RATE", "ROUND TRIP", "LINK"]);
        for (leg, hops) in [("there", &self.there), ("back", &self.back)] {
            for (index, hop) in hops.iter().enumerate() {
                add_row(&mut table, if index == 0 { leg } else { "" }, hop);
            }
        }
        page.table(table);
        match &self.fault {
            Some(fault) => page.finding(&fault.finding),
            None => {
                let (there, back) = (count(self.there.len(), "hop"), self.back.len());
                page.gap();
                page.say(
                    Tone::Good,
                    format!("It works both ways: {there} there, and {back} back."),
                );
            }
        }
    }
}

fn add_row(table: &mut Table, leg: &str, hop: &Hop) {
    let why_none = (Tone::Doubtful, hop.problem.as_deref().unwrap_or("-"));
    let (tone, link) = hop.link.as_ref().map_or(why_none, show::link);
    let [signal, loss, rate, trip] =
        hop.link.as_ref().map_or(["-"; 4].map(String::from), show::measures);
    table.row(tone, &[&leg, &hop.from, &or_dash(hop.to), &signal, &loss, &rate, &trip, &link]);
}
