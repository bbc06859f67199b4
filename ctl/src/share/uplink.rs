//! Shares an interface's way to the internet.

use std::time::Duration;

use anyhow::Result;
use manet_config::INTERNET;
use manet_proto::control::{PrefixStatus, Query};
use serde_json::json;

use super::device_named;
use super::section::ConfigFile;
use crate::cli::ShareUplink;
use crate::client::Client;
use crate::machine::wait_until;
use crate::page::{Page, Tone};

/// Longer than an uplink's first check takes.
const FIRST_CHECK: Duration = Duration::from_secs(3);

/// Settings that are not given stay as an earlier run has made them.
pub(super) fn start(
    page: &mut Page,
    client: &Client,
    file: &ConfigFile,
    options: &ShareUplink,
) -> Result<()> {
    let name = &device_named(&options.interface)?.name;
    let old = file.config.uplinks.iter().find(|uplink| uplink.name == *name);
    let priority = options.priority.or(old.and_then(|old| Some(old.priority?.0)));
    let checks = [Some(&options.check), old.map(|old| &old.checks)];
    let checks = checks.into_iter().flatten().find(|checks| !checks.is_empty());
    let nat = old.is_none_or(|old| old.nat);
    let keys = [("nat", json!(nat)), ("priority", json!(priority)), ("check", json!(checks))];
    if file.with("uplink", name, &keys)?.apply(client)? {
        let is_own = |it: &PrefixStatus| it.distance == 0 && it.prefix == INTERNET.to_string();
        wait_until(FIRST_CHECK, || {
            client.ask::<Vec<_>>(Query::Prefixes).is_ok_and(|all| all.iter().any(is_own))
        });
    }
    page.quote(Tone::Good, format!("The mesh may use the internet by {name}."));
    page.quote(Tone::Plain, format!("To undo that: sudo manetctl share uplink {name} --stop"));
    Ok(())
}

pub(super) fn stop(
    page: &mut Page,
    client: &Client,
    file: &ConfigFile,
    options: &ShareUplink,
) -> Result<()> {
    file.without("uplink", &options.interface)?.apply(client)?;
    page.quote(Tone::Plain, format!("{} is no longer shared.", options.interface));
    Ok(())
}
