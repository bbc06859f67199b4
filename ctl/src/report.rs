//! `manetctl report`: all that a bug report needs, in one piece. It has no key, and no position.

use std::fs;
use std::path::Path;

use anyhow::Result;
use manet_config::{Config, Document, Mode, hide_keys};
use manet_proto::control::{History, Query};
use manet_wifi::{Driver, Wireless, holder, iftype};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::client::Client;
use crate::machine::{Device, devices};
use crate::names::Names;
use crate::page::{Page, Tone, print, print_json};
use crate::words::{dbm, list, or_dash};
use crate::{doctor, events, show};

type Facts = Vec<(&'static str, String)>;

/// The report as text and as JSON.
struct Report {
    page: Page,
    json: Map<String, Value>,
}

pub(crate) fn run(client: &Client, path: &Path, json: bool) -> Result<()> {
    let (mut findings, status) = doctor::Report::of(client, path)?;
    let config = Document::read(path, "").map(|it| it.text().to_owned()).unwrap_or_default();
    if config.to_lowercase().contains("position") {
        // A mistake is shown with its line.
        let mistakes = findings.problems.iter_mut().filter(|finding| finding.check == "config");
        for text in mistakes.flat_map(|it| [&mut it.problem, &mut it.fix]) {
            *text = text.replace(|c: char| c.is_ascii_digit(), "#");
        }
    }
    let names = if status.is_some() { client.names() } else { Names::default() };
    let mut report = Report { page: Page::new(names), json: Map::new() };
    report.facts("system", &system());
    let settings = settings(&config);
    report.section("config", json!(settings)).quote(Tone::Plain, settings);
    let configured = Config::load(path).map(|config| config.interfaces).unwrap_or_default();
    for device in devices()? {
        let wireless = Wireless::open(device.index).ok();
        if wireless.is_some() || configured.iter().any(|interface| interface.name == device.name) {
            report.facts(&format!("interface {}", device.name), &interface(&device, wireless));
        }
    }
    if status.is_some() {
        report.answer(client, "status", Query::Status, show::status)?;
        report.answer(client, "neighbors", Query::Neighbors, show::neighbors)?;
        report.answer(client, "routes", Query::Routes, show::routes)?;
        report.answer(client, "prefixes", Query::Prefixes, show::prefixes)?;
        report.answer(client, "stats", Query::Stats, show::stats)?;
        report.answer(
            client,
            "events",
            Query::Events { from: 0, within_ms: None },
            |page, history: History| {
                history
                    .events
                    .iter()
                    .for_each(|event| events::add(page, &events::when(event), event));
            },
        )?;
    }
    findings.show(report.section("doctor", json!(findings)), status.as_ref());
    if json {
        return print_json(&without_keys(report.json.into()));
    }
    print(&hide_keys(&list(report.page.into_lines().into_iter().map(|(_, line)| line), "\n")))
}

/// Keys are found before JSON's escapes can join them to a letter.
fn without_keys(value: Value) -> Value {
    match value {
        Value::String(text) => hide_keys(&text).into(),
        Value::Array(all) => all.into_iter().map(without_keys).collect(),
        Value::Object(all) => all.into_iter().map(|(name, it)| (name, without_keys(it))).collect(),
        other => other,
    }
}

impl Report {
    /// Begins a section, and gives the page to write its text on.
    fn section(&mut self, title: &str, value: Value) -> &mut Page {
        self.json.insert(title.into(), value);
        self.page.gap();
        self.page.quote(Tone::Heading, format!("== {title} =="));
        &mut self.page
    }

    fn facts(&mut self, title: &str, facts: &Facts) {
        let value =
            facts.iter().map(|(name, fact)| (name.replace(' ', "_"), fact.clone())).collect();
        let rows: Vec<_> = facts.iter().map(|(name, fact)| (*name, fact as _)).collect();
        self.section(title, value).facts(&rows);
    }

    fn answer<T: DeserializeOwned>(
        &mut self,
        client: &Client,
        title: &str,
        query: Query,
        show: fn(&mut Page, T),
    ) -> Result<()> {
        let value = client.value(query)?;
        show(self.section(title, value.clone()), serde_json::from_value(value)?);
        Ok(())
    }
}

fn read(path: impl AsRef<Path>) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim_matches(['\0', '\n']).into())
}

fn system() -> Facts {
    let release = read("/etc/os-release").unwrap_or_default();
    let name = release.lines().find_map(|line| line.strip_prefix("PRETTY_NAME="));
    let machine =
        read("/proc/device-tree/model").or_else(|| read("/sys/class/dmi/id/product_name"));
    vec![
        ("manetctl", env!("CARGO_PKG_VERSION").into()),
        ("system", or_dash(name.map(|name| name.trim_matches('"')))),
        ("kernel", or_dash(read("/proc/sys/kernel/osrelease"))),
        ("machine", format!("{} ({})", or_dash(machine), std::env::consts::ARCH)),
    ]
}

/// The config's lines that set anything, but for a position.
fn settings(config: &str) -> String {
    let mut is_position = false;
    let is_shown = |line: &&str| {
        let is_hidden = is_position || line.to_lowercase().contains("position");
        is_position = is_hidden && (is_position || line.contains('[')) && !line.contains(']');
        !(is_hidden || line.is_empty() || line.starts_with('#'))
    };
    list(config.lines().map(str::trim).filter(is_shown), "\n")
}

fn interface(device: &Device, wireless: Option<Wireless>) -> Facts {
    let (name, driver) = (&device.name, Driver::of(&device.name));
    let mut facts = vec![
        ("driver", or_dash(Some(driver.to_string()).filter(|name| !name.is_empty()))),
        ("device", or_dash(read(format!("/sys/class/net/{name}/device/modalias")))),
        ("up", device.up.to_string()),
        ("carrier", or_dash(read(format!("/sys/class/net/{name}/carrier")).map(|it| it == "1"))),
    ];
    let Some(wireless) = wireless else { return facts };
    let modes = [Mode::Ibss, Mode::Mesh];
    let supported = modes.into_iter().filter(|&mode| wireless.supports(mode).unwrap_or(false));
    facts.extend([
        ("modes", list(supported.map(Mode::name), ", ")),
        ("blocked", device.is_blocked().to_string()),
        ("held by", or_dash(holder(device.index, name))),
        ("country", or_dash(wireless.country().ok())),
        ("saves power", wireless.saves_power().to_string()),
    ]);
    let Ok(state) = wireless.state() else { return facts };
    let Some(mode) = modes.into_iter().find(|&mode| iftype(mode) == state.iftype) else {
        // The name and the stations of another kind of network say where its user lives.
        facts.push(("mode", format!("nl80211's type {}", state.iftype)));
        return facts;
    };
    let megahertz = |number: Option<u32>| or_dash(number.map(|number| format!("{number} MHz")));
    facts.extend([
        ("mode", mode.name().into()),
        ("ssid", or_dash(state.ssid.map(|ssid| ssid.escape_ascii().to_string()))),
        ("frequency", megahertz(state.frequency)),
        ("width", megahertz(state.width)),
        ("tx power", or_dash(state.tx_power.map(|power| format!("{power} dBm")))),
    ]);
    let cell = |cell: manet_wifi::Cell| {
        format!(
            "{} on {} MHz{}",
            cell.bssid,
            cell.frequency,
            if cell.joined { " (joined)" } else { "" }
        )
    };
    let station = |station: manet_proto::Station| {
        let rate = station.bitrate.map(|rate| format!("{} Mbit/s", rate.mbit()));
        let [signal, rate, failed] = [
            station.signal.map(dbm),
            rate,
            station.failures.map(|count| format!("{count} failed")),
        ]
        .map(or_dash);
        format!("{} ({signal}, {rate}, {failed})", station.address)
    };
    let stations = wireless.stations(&driver).map(|all| list(all.into_iter().map(station), ", "));
    let rate = if driver.may_ignore_multicast_rate() {
        "this driver may ignore it"
    } else {
        "no known fault"
    };
    facts.extend([
        ("cells", list(wireless.cells().unwrap_or_default().into_iter().map(cell), ", ")),
        ("stations", stations.unwrap_or_else(|error| format!("the driver does not tell: {error}"))),
        ("multicast rate", rate.into()),
    ]);
    facts
}
