//! Whether `manetctl host` has done its work: the LANs are served, and the host's programs get names.

use std::net::{Ipv4Addr, TcpStream, ToSocketAddrs};
use std::path::Path;
use std::time::Duration;

use manet_config::{Config, Lan, Port};
use manet_problem::{Problem, problem};
use manet_proto::control::Status;
use manet_wifi::Wireless;

use super::Report;
use crate::machine::{self, HOST_SERVICE, has_service};

/// The wait for a server on this very host.
const CONNECT_TIME: Duration = Duration::from_secs(1);

pub(super) fn examine(report: &mut Report, config: &Config, status: &Status, path: &Path) {
    let fix = match has_service(path) {
        true => format!(
            "`journalctl -u {HOST_SERVICE}` says why. If it does not run, start it:\nsystemctl start {HOST_SERVICE}"
        ),
        false => format!(
            "Keep this running beside manetd, and see what it says:\nsudo manetctl --config {} host",
            path.display()
        ),
    };
    for lan in &config.lans {
        let problem = unserved(lan).map(|lack| Problem::new(format!("{} {lack}", lan.name), &fix));
        report.problems.extend(problem.map(|problem| problem.finding("lan")));
    }
    // A daemon that is started by hand may be meant to leave the resolver alone.
    if let Some((domain, name)) = status.domain.as_ref().zip(status.name.as_ref())
        && has_service(path)
    {
        let name = format!("{}.{domain}", String::from_iter(name.as_host_name()));
        let own = (Ipv4Addr::from(status.address), 0).into();
        if !(name.as_str(), 0).to_socket_addrs().is_ok_and(|mut found| found.any(|it| it == own)) {
            let problem = problem!("this host's programs cannot look up {name}", "{fix}");
            report.problems.push(problem.finding("names"));
        }
    }
}

/// What a LAN lacks, in words that follow its interface's name.
pub(crate) fn unserved(lan: &Lan) -> Option<String> {
    let devices = machine::devices().unwrap_or_default();
    let Some(device) = devices.iter().find(|device| device.name == lan.name) else {
        return Some("is missing, and so is its LAN".into());
    };
    let router = lan.router();
    if !device.networks.contains(&router) {
        return Some(format!("lacks the address {router} of its LAN"));
    }
    let server = (router.addr(), Port::DNS.number).into();
    if TcpStream::connect_timeout(&server, CONNECT_TIME).is_err() {
        return Some("has no server for DHCP and DNS".into());
    }
    let ssid = &lan.access_point.as_ref()?.ssid;
    let state = Wireless::open(device.index).and_then(|radio| radio.state());
    let is_offered = state.is_ok_and(|state| state.ssid.as_deref() == Some(ssid.as_bytes()));
    (!is_offered).then(|| format!("does not offer the Wi-Fi network {ssid:?}"))
}
