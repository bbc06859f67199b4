//! `manetctl share`: gives the mesh an uplink or a LAN, or takes it back. Each is one section of the config.

mod lan;
mod section;
mod uplink;

use std::path::Path;

use anyhow::{Context, Result};
use manet_problem::problem;

use self::section::ConfigFile;
use crate::cli::Share;
use crate::client::Client;
use crate::doctor::Report;
use crate::machine::{self, Device, start_command};
use crate::page::{Page, Tone};
use crate::words::list;

/// Doctor's checks that a new uplink or LAN can fail.
const CHECKS: [&str; 5] = ["firewall", "lan", "nat", "tunnel", "uplink"];

pub(crate) fn run(what: &Share, client: &Client, path: &Path) -> Result<()> {
    let (file, mut page) = (ConfigFile::read(&std::path::absolute(path)?)?, Page::default());
    let (done, is_stop) = match what {
        Share::Uplink(options) if options.stop => {
            (uplink::stop(&mut page, client, &file, options), true)
        }
        Share::Uplink(options) => (uplink::start(&mut page, client, &file, options), false),
        Share::Lan(options) if options.stop => (lan::stop(&mut page, client, &file, options), true),
        Share::Lan(options) => (lan::start(&mut page, client, &file, options), false),
    };
    // What was done before a failure is told too.
    page.print().and(done)?;
    if is_stop { Ok(()) } else { tell_obstacles(client, path) }
}

/// What is still in the way is for the operator to change, as a firewall is.
fn tell_obstacles(client: &Client, path: &Path) -> Result<()> {
    let (mut page, (report, status)) = (Page::default(), Report::of(client, path)?);
    let obstacles = report.problems.iter().filter(|it| CHECKS.contains(&it.check.as_str()));
    obstacles.for_each(|finding| page.finding(finding));
    if status.is_none() {
        page.gap();
        page.quote(
            Tone::Plain,
            format!("It takes effect with manetd:\n\n  {}", start_command(path)),
        );
    }
    page.print()
}

fn device_named(name: &str) -> Result<Device> {
    let devices = machine::devices()?;
    let others = devices.iter().map(|device| device.name.as_str());
    let names = list(others.filter(|name| !["lo", manet_config::TUN_NAME].contains(name)), ", ");
    let device = devices.into_iter().find(|device| device.name == name);
    device.with_context(|| problem!("there is no interface {name:?}", "There are: {names}."))
}
