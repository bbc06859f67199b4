//! What docs/installing.md promises of the services and the package.

use crate::Pis;
use crate::guide::{is_network_managers, share_the_lan};
use crate::outside::{Phone, browse};

/// CAP_NET_BIND_SERVICE, CAP_NET_ADMIN and CAP_NET_RAW, as bits.
const CAPABILITIES: u64 = 1 << 10 | 1 << 12 | 1 << 13;

/// A line that prints the process of each service.
const PROCESSES: &str = "systemctl show -P MainPID manetd manetd-host";

pub(crate) fn has_little_privilege([_, relay, _]: &Pis) {
    relay.run(
        "systemd-analyze security --threshold=30 manetd >score; ok=$?; tail -n 14 score; exit $ok",
    );
    let status = relay
        .run("grep -E '^(Uid|CapEff|Seccomp):' /proc/$(systemctl show -P MainPID manetd)/status");
    assert!(
        !status.contains("Uid:\t0")
            && status.contains(&format!("CapEff:\t{CAPABILITIES:016x}"))
            && status.contains("Seccomp:\t2")
    );
    relay.run(
        "sudo journalctl MANETD_KIND=neighbor-up MANETD_NODE=$(manetctl address pi1) | grep 'is up'",
    );
}

pub(crate) fn shares_again_after_a_restart(pis @ [pi1, pi2, _]: &Pis, phone: &Phone) {
    for pi in pis {
        pi.run("sudo systemctl restart manetd");
    }
    for machine in pis.iter().chain([&phone.machine]) {
        machine.until(&browse());
    }
    phone.takes_a_lease();
    phone.machine.logs_in_to(pi1);
    pi2.logs_in_to(pi1);
}

pub(crate) fn reloads_and_outlives_failure([first, relay, _]: &Pis) {
    relay.run("sudo sed -i 's/^#node_name.*/node_name = \"roof\"/' /etc/manetd/manetd.toml && sudo systemctl reload manetd");
    first.until("manetctl neighbors | grep roof");
    // One that hangs is found by the watchdog, and one that does not is left alone.
    for (signal, restarts) in [("KILL", 1), ("STOP", 2)] {
        relay.run(&format!("sudo systemctl kill --signal {signal} manetd"));
        relay.until(&format!(
            "test $(systemctl show -P NRestarts manetd) = {restarts} && systemctl is-active manetd"
        ));
        first.until("manetctl trace pi3");
        relay.logs_in_to(first);
    }
    relay.run("sudo journalctl --unit manetd | grep -i 'watchdog timeout'");
    assert_eq!(first.run("systemctl show -P NRestarts manetd").trim(), "0");
}

/// A new protocol restarts routing, and all changes are stored, within the service's confinement.
pub(crate) fn takes_an_admins_changes([first, relay, last]: &Pis) {
    first.until("sudo manetctl admit");
    first.run("sudo manetctl --node all set protocol=aodv && sudo manetctl rotate-key");
    assert_eq!(first.run("systemctl show -P NRestarts manetd").trim(), "0");
    relay.run("sudo systemctl restart manetd");
    first.until("test $(manetctl --node all status | grep -c ' aodv .* on ') = 3");
    last.logs_in_to(first);
}

pub(crate) fn survives_an_upgrade([first, relay, _]: &Pis) {
    let files = "sudo sha256sum /etc/manetd/*";
    let [old_files, old_processes] = [files, PROCESSES].map(|line| relay.run(line));
    relay.run("dpkg-deb --raw-extract manetd.deb new && sed -i 's/^Version: .*/&.1/' new/DEBIAN/control && echo '# new' >> new/usr/share/manetd/manetd.toml && dpkg-deb --root-owner-group -Znone --build new && sudo dpkg --install new.deb");
    assert_eq!(relay.run(files), old_files);
    relay.run("systemctl is-enabled manetd");
    relay.until_prints("systemctl is-active manetd manetd-host", "active\nactive\n");
    let processes = relay.run(PROCESSES);
    assert!(processes.split_whitespace().all(|new| !old_processes.lines().any(|old| old == new)));
    first.until("manetctl trace pi3");
    relay.logs_in_to(first);
}

pub(crate) fn is_purged_while_it_shares(pis @ [_, pi2, pi3]: &Pis, phone: &Phone) {
    share_the_lan(pi3, phone);
    for pi in pis {
        pi.run("sudo dpkg --purge manetd");
        let left = pi.run(
            "sudo find /etc /run/manetd /var/lib -name '*manetd*' 2>/dev/null; \
            grep -E 'manetd|mesh.internal|10\\.77\\.' /etc/resolv.conf; \
            ip -brief address | grep -E 'manet0|10\\.7[78]\\.'; ip route show table all | grep '10\\.7[78]\\.'; \
            pgrep -l 'manet|dnsmasq'; ps -C wpa_supplicant -o args= | grep wlan; \
            sudo nft list ruleset",
        );
        assert_eq!(left, "", "on {}", pi.name);
        pi.until(&is_network_managers("wlan0"));
    }
    pi3.until(&is_network_managers("wlan1"));
    pi2.run("resolvectl status >status && ! grep mesh.internal status");
    phone.loses_its_network();
}
