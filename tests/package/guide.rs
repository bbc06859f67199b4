//! The steps of docs/getting-started.md.

use manetlab::netns::SERVER;

use crate::Pis;
use crate::machine::Machine;
use crate::outside::{HomeRouter, Phone, browse};

const PAGE: &str = include_str!("../../docs/getting-started.md");

/// Gives `command` back if a line of the page is just that, so that the two cannot drift apart.
#[track_caller]
fn from_page(command: &str) -> &str {
    let is_there = PAGE.lines().any(|line| line.trim_start_matches("$ ") == command);
    assert!(is_there, "the page does not have `{command}`");
    command
}

/// A line that succeeds while NetworkManager has a radio, and could join a network with it.
pub(crate) fn is_network_managers(radio: &str) -> String {
    format!("nmcli --terse device | grep '^{radio}:wifi:disconnected'")
}

pub(crate) fn install(pis: &Pis) {
    for pi in pis {
        pi.run("sudo apt-get install --yes ./manetd.deb");
    }
}

pub(crate) fn start_the_mesh([pi1, pi2, pi3]: &Pis) {
    let printed = pi1.run(from_page("sudo manetctl init --country DE --take"));
    let join = printed.lines().find(|line| line.contains("manetctl init --key")).unwrap();
    pi2.run(join);
    // Unless it is told to take the radio, it says who has it, and so does the daemon.
    assert!(pi3.run(&join.replace(" --take", "")).contains("in use by NetworkManager"));
    pi3.until("manetctl doctor | grep 'in use by NetworkManager'");
    assert_eq!(pi2.run("sudo manetctl invite 2>note").trim(), join.trim());
    pi2.run("grep 'This mesh encrypts' note");
    pi3.run(join);

    pi1.until("manetctl map | grep '3 nodes and 2 links'");
    pi1.until(from_page("manetctl trace pi3"));
    pi1.run(from_page("manetctl map"));
    pi1.until("sudo manetctl doctor && sudo manetctl --node pi3 doctor");
}

pub(crate) fn log_in_by_name([pi1, pi2, pi3]: &Pis) {
    pi1.until_prints(from_page("ssh pi3 hostname"), "pi3\n");
    for (from, to) in [(pi1, pi3), (pi2, pi3), (pi3, pi1)] {
        from.logs_in_to(to);
    }
    pi2.run("resolvectl query pi1.mesh.internal && ! grep manetd /etc/resolv.conf");
}

/// NetworkManager writes resolv.conf anew when the cable brings a lease.
pub(crate) fn names_outlast_a_new_lease(pi1: &Machine) {
    pi1.until("nmcli --terse device | grep '^eth0:ethernet:connected'");
    pi1.until(&format!("grep 'nameserver {}' /etc/resolv.conf", HomeRouter::ADDRESS));
    pi1.until_prints("ssh pi3 hostname", "pi3\n");
    pi1.until(&browse());
}

/// A line that prints all that `share` may change on a host. The filter for plain data has counters, and is left out.
const SETTINGS: &str = "sudo find /etc/manetd /etc/NetworkManager -type f -exec sha256sum {} + | sort; \
    cat /etc/resolv.conf; sudo nft list ruleset | sed '/^table netdev manetd/,/^}/d'; \
    ip -4 -brief address | sort; \
    grep . /proc/sys/net/ipv4/conf/*/forwarding; \
    nmcli --terse --fields DEVICE,STATE device | grep -E '^(eth|wlan)' | sort; \
    ps -C dnsmasq,wpa_supplicant -o comm=";

pub(crate) fn settings(pi: &Machine) -> String {
    pi.run(SETTINGS)
}

pub(crate) fn share_the_uplink(pis @ [pi1, _, pi3]: &Pis) {
    pi3.run(&has_no_internet());
    pi1.run(from_page("sudo manetctl share uplink eth0"));
    pi1.run("sudo nft list table inet manetd | grep masquerade");
    for pi in pis {
        pi.until(&browse());
    }
    assert!(pi3.run(from_page("manetctl prefixes")).contains("(pi1)"));
}

fn has_no_internet() -> String {
    format!("! curl --silent --max-time 10 --output /dev/null http://{SERVER}/")
}

pub(crate) fn let_the_phone_in(pis @ [pi1, _, pi3]: &Pis, phone: &Phone) {
    share_the_lan(pi3, phone);
    phone.machine.until(&browse());
    // The phone's own router too, which in its /etc/hosts has a loopback address.
    for pi in [pi1, pi3] {
        phone.machine.logs_in_to(pi);
    }
    let doctor = from_page("sudo manetctl doctor");
    for pi in pis {
        pi.until(&format!(
            "{doctor} >report; ok=$?; cat report; ! grep -q 'Not checked' report && exit $ok"
        ));
    }
}

/// The phone's owner knows only what the command prints.
pub(crate) fn share_the_lan(pi3: &Machine, phone: &Phone) {
    let printed = pi3.run(from_page("sudo manetctl share lan wlan1 --ssid camp"));
    let [ssid, passphrase] = ["Wi-Fi network", "passphrase"].map(|label| {
        printed.lines().find_map(|line| line.trim().strip_prefix(label)).unwrap().trim()
    });
    assert_eq!(ssid, "camp");
    phone.join(ssid, passphrase);
    phone.machine.run("ip -4 address show wlan1 | grep 'inet 10\\.78\\.'");
}

pub(crate) fn stop_sharing_the_lan(pi3: &Machine, phone: &Phone, before: &str) {
    pi3.run(from_page("sudo manetctl share lan wlan1 --stop"));
    phone.loses_its_network();
    pi3.until_prints(SETTINGS, before);
    pi3.until(&browse());
}

pub(crate) fn stop_sharing_the_uplink([pi1, _, pi3]: &Pis, before: &str) {
    pi1.run(from_page("sudo manetctl share uplink eth0 --stop"));
    pi1.until_prints(SETTINGS, before);
    pi3.run(&has_no_internet());
    pi1.until(&browse());
    pi3.logs_in_to(pi1);
}

pub(crate) fn give_the_radio_back(pi1: &Machine) {
    let section = PAGE.split_once("### The mesh's radio").unwrap().1;
    let commands = section.lines().filter(|line| line.starts_with("sudo "));
    commands.for_each(|command| _ = pi1.run(command));
    pi1.until(&is_network_managers("wlan0"));
    pi1.until("cmp /etc/resolv.conf /run/NetworkManager/resolv.conf");
    pi1.until(&browse());
}
