//! `manetctl trace`: pings a node, and then asks each node on the way what it did with those pings.

mod fault;
mod outside;
mod walk;

use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use anyhow::Result;
use manet_config::TUN_NAME;
use manet_problem::problem;
use manet_proto::NodeId;
use manet_proto::control::{NextHop, Ping, Query, Status, WayOut};
use serde::Serialize;

use self::fault::Fault;
use self::walk::{Hop, walk};
use crate::client::Client;
use crate::doctor::addresses_of;
use crate::exit::Exit;
use crate::page::{Page, Table, Tone, print_json};
use crate::show;
use crate::uplinks::answers_pings;
use crate::words::{count, millis, or_dash};

/// Pings that are sent along a route.
const PINGS: usize = 3;

/// Longer than any search takes.
const LONGEST_SEARCH: Duration = Duration::from_secs(10);

#[derive(Serialize)]
pub(crate) struct Trace {
    from: NodeId,
    to: IpAddr,
    /// For an address outside the mesh, the interface that leads there, and the exit node that the hops lead to.
    interface: Option<String>,
    exit: Option<NodeId>,
    /// The time that finding a route took, or nothing if there was one already.
    search_ms: Option<f64>,
    pings: usize,
    answers: usize,
    /// The round trip of the quickest ping.
    round_trip_ms: Option<f64>,
    /// The bytes of the largest ping that the mesh takes, if that was tried.
    full_size: Option<usize>,
    there: Vec<Hop>,
    back: Vec<Hop>,
    fault: Option<Fault>,
}

pub(crate) fn run(client: &Client, to: &str, json: bool) -> Result<Exit> {
    let trace = Trace::take(client, address_of(client, to)?)?;
    if json {
        print_json(&trace)?;
    } else {
        let mut page = Page::new(client.names());
        trace.show(&mut page);
        page.print()?;
    }
    Ok(if trace.has_fault() { Exit::Fault } else { Exit::Success })
}

/// `to` is any address, or a node's name.
pub(crate) fn address_of(client: &Client, to: &str) -> Result<IpAddr> {
    to.trim().parse().or_else(|_| Ok(Ipv4Addr::from(client.resolve(to)?).into()))
}

impl Trace {
    fn new(from: NodeId, to: IpAddr) -> Self {
        let (interface, exit, search_ms, round_trip_ms, full_size, there, back, fault) =
            Default::default();
        let (pings, answers) = (0, 0);
        Self {
            from,
            to,
            interface,
            exit,
            search_ms,
            pings,
            answers,
            round_trip_ms,
            full_size,
            there,
            back,
            fault,
        }
    }

    pub(crate) fn has_fault(&self) -> bool {
        self.fault.is_some()
    }

    /// All of it in one row.
    pub(crate) fn summary(&self) -> Table {
        let mut table = Table::new(&["HOPS", "ANSWERS", "ROUND TRIP", "FAULT"]);
        let (answers, trip) = (
            format!("{} of {}", self.answers, self.pings),
            or_dash(self.round_trip_ms.map(millis)),
        );
        let fault = or_dash(self.fault.as_ref().map(|fault| &fault.finding.problem));
        let tone = if self.has_fault() { Tone::Bad } else { Tone::Plain };
        table.row(tone, &[&self.there.len(), &answers, &trip, &fault]);
        table
    }

    pub(crate) fn take(client: &Client, to: IpAddr) -> Result<Self> {
        let status: Status = client.ask(Query::Status)?;
        let mut trace = Self::new(status.address, to);
        match addresses_of(&status)?.node_at(to) {
            Some(node) => trace.follow(client, &status, node)?,
            None => trace.follow_outside(client, &status)?,
        }
        if trace.answers > 0 {
            trace.try_full_size(client)?;
        }
        Ok(trace)
    }

    fn ping(&self, client: &Client) -> Result<Option<f64>> {
        Ok(client
            .ask::<Ping>(Query::Ping { to: self.to, small: false, full: false })?
            .round_trip_ms)
    }

    fn count(&mut self, round_trip_ms: Option<f64>) {
        self.pings += 1;
        self.answers += usize::from(round_trip_ms.is_some());
        self.round_trip_ms = round_trip_ms.into_iter().chain(self.round_trip_ms).reduce(f64::min);
    }

    /// Traces to an address of the node `to`.
    fn follow(&mut self, client: &Client, status: &Status, to: NodeId) -> Result<()> {
        let (mut has_route, began) = (false, Instant::now());
        while self.pings < PINGS && (has_route || began.elapsed() < LONGEST_SEARCH) {
            let round_trip_ms = self.ping(client)?;
            let NextHop { route, search, .. } = client.ask(Query::NextHop { to })?;
            let search =
                search.filter(|search| Duration::from_millis(search.age_ms) <= began.elapsed());
            has_route = route.is_some() || round_trip_ms.is_some();
            self.search_ms = search.map(|search| search.took_ms);
            if has_route {
                self.count(round_trip_ms);
            } else if search.is_some_and(|search| !search.found) {
                break;
            }
        }
        if !has_route {
            self.fault = Some(Fault::without_route(&client.ask(Query::Map)?, to));
            return Ok(());
        }
        self.there = walk(client, self.from, to, began, &[]);
        let hint: Vec<NodeId> = self.there.iter().rev().map(|hop| hop.from).collect();
        self.back = walk(client, to, self.from, began, &hint);
        if self.answers == 0 {
            let small: Ping = client.ask(Query::Ping { to: self.to, small: true, full: false })?;
            let small_ones_pass = small.round_trip_ms.is_some();
            self.fault = Some(Fault::along(&self.there, &self.back, status, small_ones_pass));
        }
        Ok(())
    }

    fn follow_outside(&mut self, client: &Client, status: &Status) -> Result<()> {
        let (from, to) = (self.from, self.to);
        self.interface = client.ask::<WayOut>(Query::WayOut { to })?.interface;
        if self.interface.as_deref() != Some(TUN_NAME) {
            self.fault = match &self.interface {
                None => Some(outside::without_route(from, to)),
                Some(_) if answers_pings(client, to) == Some(true) => None,
                Some(other) => Some(outside::elsewhere(from, to, other)),
            };
            return Ok(());
        }
        for _ in 0..PINGS {
            self.count(self.ping(client)?);
        }
        self.exit = client.ask::<WayOut>(Query::WayOut { to })?.exit;
        let Some(exit) = self.exit else {
            self.fault = Some(outside::without_exit(from, to));
            return Ok(());
        };
        let mut inside = Self::new(from, Ipv4Addr::from(exit).into());
        inside.follow(client, status, exit)?;
        (self.search_ms, self.there, self.back) = (inside.search_ms, inside.there, inside.back);
        self.fault =
            (self.answers == 0).then(|| outside::beyond(client, status, exit, to, inside.fault));
        Ok(())
    }

    /// The first ping may only teach the sender of a smaller MTU on the way. A path that also loses usual
    /// pings gives no verdict.
    fn try_full_size(&mut self, client: &Client) -> Result<()> {
        for _ in 0..PINGS {
            let ping: Ping = client.ask(Query::Ping { to: self.to, small: false, full: true })?;
            self.full_size = ping.full_size;
            if ping.round_trip_ms.is_some() {
                return Ok(());
            }
            if self.ping(client)?.is_none() {
                self.full_size = None;
                return Ok(());
            }
        }
        self.fault = self.full_size.map(|bytes| {
            let problem = problem!(
                "pings of a kilobyte get through, but none of {bytes} bytes, so connections will stall",
                "Look for a link that loses large frames, a filter that drops them or their \
                 fragments, and an MTU that a card does not keep to."
            );
            Fault::of(self.from, "size", problem)
        });
        Ok(())
    }

    fn show(&self, page: &mut Page) {
        page.say(Tone::Heading, format!("From {} to {}", self.from, self.to));
        match (self.interface.as_deref(), &self.fault) {
            (Some(TUN_NAME), _) => {}
            (Some(other), None) => {
                let way =
                    format!("It answers. It is reached by {other}, and not through the mesh.");
                return page.say(Tone::Plain, way);
            }
            (Some(_), Some(fault)) => return page.finding(&fault.finding),
            (None, Some(fault)) if self.pings == 0 && fault.finding.check == "reach" => {
                return page.finding(&fault.finding);
            }
            (None, _) => {}
        }
        let search = match (self.search_ms.map(millis), self.there.is_empty()) {
            (Some(time), true) => format!("no route was found in {time}"),
            (Some(time), false) => format!("a route was found in {time}"),
            (None, true) => "none".into(),
            (None, false) => "none was needed: there was a route".into(),
        };
        let quickest = self.round_trip_ms.map(|time| format!(", the quickest in {}", millis(time)));
        let pings = format!("{} of {} answered", self.answers, self.pings);
        let full_size = self
            .full_size
            .filter(|_| self.fault.is_none())
            .map(|bytes| format!(", and one of {bytes} bytes"));
        let pings = [Some(pings), quickest, full_size].into_iter().flatten().collect::<String>();
        let exit = self.exit.as_ref().map(|exit| ("exit node", exit as _));
        page.facts(
            &[("search", &search as _), ("pings", &pings as _)]
                .into_iter()
                .chain(exit)
                .collect::<Vec<_>>(),
        );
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
