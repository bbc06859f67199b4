//! Beside Docker, a VPN and a network manager, on a host that they keep busy.

use std::process::Stdio;

use manet_proto::control::PrefixStatus;
use manetlab::netns::{SERVER, SERVER6};

use crate::host::snapshot;
use crate::*;

/// Runs `ip` commands for both families. `VIA` stands for the router of the LAN with this number.
fn in_both_families(mesh: &Mesh, node: usize, lan: u8, commands: &str) {
    for (family, router) in [("-4", format!("192.168.{lan}.1")), ("-6", format!("fd00:{lan}::1"))] {
        mesh.host(node)
            .feed(&format!("ip {family} -batch -"), &commands.replace("VIA", &router))
            .unwrap();
    }
}

const WG_QUICK: &str = "route add default via VIA table 51820
rule add not fwmark 51820 table 51820
rule add table main suppress_prefixlength 0";

const TAILSCALE: &str = "route add default via VIA table 52
rule add priority 5210 fwmark 0x80000/0xff0000 table main
rule add priority 5270 table 52";

/// The rule for the host's own addresses comes late, as the recipe for VRFs has it.
const LATE_LOCAL_RULE: &str = "route add default via VIA table 52
rule add priority 32765 table local
rule delete priority 0
rule add priority 5270 fwmark 7 table 52";

fn own_rules(mesh: &Mesh, node: usize) -> Vec<String> {
    let rules = mesh.host(node).run("ip rule").unwrap();
    rules.lines().filter(|rule| rule.contains("proto 77")).map(words).collect()
}

#[test]
fn a_connection_behind_masquerade_survives_its_routes_coming_changing_and_going() {
    let mut mesh = hosts(Topology::new(6, (0..5).map(|node| (node, (node + 1) % 5))));
    mesh.configure("prefix6 = 'fd77::/64'");
    let mut mesh = first_settled(mesh, 5);
    // The container comes after the daemon.
    mesh.lan(0, 5, 17).unwrap();
    ["ipv4/ip_forward", "ipv6/conf/all/forwarding"]
        .into_iter()
        .for_each(|it| mesh.host(0).set(it, "1").unwrap());
    let nat = "table inet nat { chain out { type nat hook postrouting priority srcnat; iifname to5 masquerade; }; }";
    mesh.host(0).feed("nft -f -", nat).unwrap();
    eventually("the daemon has seen it", || !own_rules(&mesh, 0).is_empty());
    let connections =
        ["10.77.0.3", "fd77::10.77.0.3"].map(|to| connect_to(&mesh, 5, 2, to.parse().unwrap()));
    let talk = || {
        for (client, server) in &connections {
            assert_carries(server, client, 100_000);
            assert_carries(client, server, 100_000);
        }
    };
    talk();
    mesh.set_link(0, 1, None).unwrap();
    talk();
    mesh.set_link(0, 4, None).unwrap();
    eventually("the route has gone", || {
        !mesh.host(0).run("ip route").unwrap().contains("10.77.0.3 ")
    });
    mesh.set_link(0, 1, Some(0.0)).unwrap();
    assert_reaches(&mut mesh, 0, 2);
    talk();
}

#[test]
fn a_vpn_takes_no_packet_of_the_mesh_and_is_an_uplink() {
    for (vpn, comes_first) in [(WG_QUICK, false), (TAILSCALE, false), (TAILSCALE, true)] {
        let mut mesh = line(Protocol::Prds, 3, 1);
        mesh.configure("prefix6 = 'fd77::/64'");
        mesh.uplink(0, 3).and(mesh.uplink(1, 3)).unwrap();
        configure(&mesh, 0, "announce = ['0.0.0.0/0', '::/0']", "");
        configure(&mesh, 2, "reach = ['0.0.0.0/0', '::/0']", "");
        let bring_up = |mesh: &Mesh| {
            for node in [0, 1] {
                in_both_families(
                    mesh,
                    node,
                    100 + node as u8,
                    &format!("{vpn}\nroute delete default table main"),
                );
            }
        };
        if comes_first {
            bring_up(&mesh);
        }
        let mut mesh = first_settled(mesh, 3);
        if !comes_first {
            assert_pings(&mesh, 2, &SERVER.to_string());
            bring_up(&mesh);
        }
        assert_reaches(&mut mesh, 1, 2);
        for to in [
            "10.77.0.1".into(),
            "-Q 0xb8 fd77::10.77.0.1".into(),
            SERVER.to_string(),
            SERVER6.to_string(),
        ] {
            eventually(&format!("{to} answers"), || {
                ping(&mesh, 2, &format!("-W 1 {to}")).contains(" 1 received")
            });
        }
        (0..2).for_each(|node| assert!(!mesh.log(node).contains("WARN"), "{}", mesh.log(node)));
    }
}

#[test]
fn its_own_address_stays_its_own_though_the_kernels_rule_for_that_is_moved() {
    let mut mesh = line(Cob, 2, 1);
    mesh.configure("prefix6 = 'fd77::/64'");
    mesh.uplink(0, 2).unwrap();
    in_both_families(&mesh, 0, 100, LATE_LOCAL_RULE);
    let mut mesh = first_settled(mesh, 2);
    assert_reaches(&mut mesh, 1, 0);
    assert_pings(&mesh, 1, "fd77::10.77.0.1");
}

#[test]
fn its_rules_go_back_when_the_vpn_goes() {
    let mesh = line(Cob, 1, 1);
    mesh.uplink(0, 1).unwrap();
    let mesh = first_settled(mesh, 1);
    eventually("it has its rules", || own_rules(&mesh, 0).len() == 6);
    let before = own_rules(&mesh, 0);
    in_both_families(&mesh, 0, 100, TAILSCALE);
    eventually("they are ahead", || own_rules(&mesh, 0).last().unwrap().starts_with("5206:"));
    mesh.host(0).ip("rule delete priority 5210\nrule delete priority 5270").unwrap();
    eventually("they are back", || own_rules(&mesh, 0) == before);
}

#[test]
fn an_uplink_is_judged_by_what_the_kernel_would_do() {
    let mesh = line(Cob, 1, 2);
    mesh.uplink(0, 1).and(mesh.lan(0, 2, 4)).unwrap();
    mesh.host(0).ip("route add 172.20.9.0/24 via 192.168.4.2").unwrap();
    configure(&mesh, 0, "announce = ['0.0.0.0/0', '172.16.0.0/12']", "");
    let mesh = first_settled(mesh, 1);
    let await_announced = |expected: [bool; 2]| {
        eventually(&format!("it announces {expected:?}"), || {
            let rows: Vec<PrefixStatus> = mesh.ask(0, "prefixes").unwrap();
            rows.iter().map(|row| row.problem.is_none()).eq(expected)
        });
    };
    await_announced([true, true]);
    for (change, expected) in [
        ("rule add priority 50 iif manet0 prohibit", [false, false]),
        ("rule delete priority 50", [true, true]),
        ("route add 0.0.0.0/0 dev manet0 table 8\nrule add priority 50 table 8", [false, false]),
        ("rule delete priority 50", [true, true]),
        ("route add unreachable 0.0.0.0/1\nroute add unreachable 128.0.0.0/1", [false, true]),
        (
            "route add default via 192.168.100.1 table 9\nrule add priority 60 iif manet0 table 9",
            [true, false],
        ),
        ("route add 172.31.0.0/16 via 192.168.4.2 table 9", [true, true]),
        ("link set to2 down", [true, false]),
    ] {
        mesh.host(0).ip(change).unwrap();
        await_announced(expected);
    }
}

#[test]
fn the_operator_chooses_its_tables_and_priorities() {
    let mesh = line(Protocol::Prds, 3, 1);
    mesh.lan(1, 3, 4).unwrap();
    configure(&mesh, 1, "table = 1000\nrule_priority = 200\nannounce = ['192.168.4.0/24']", "");
    configure(&mesh, 0, "reach = ['192.168.4.0/24']", "");
    let before = snapshot(&mesh, 1);
    let mut mesh = first_settled(mesh, 3);
    ["10.77.0.3", "-Q 0xb8 10.77.0.3", "192.168.4.2"]
        .into_iter()
        .for_each(|to| assert_pings(&mesh, 0, to));
    let routes = mesh.host(1).run("ip route show table all proto 77").unwrap();
    assert!(
        routes.lines().all(|route| (1000..1005).any(|it| route.contains(&format!("table {it}")))),
        "{routes}"
    );
    let rules = own_rules(&mesh, 1);
    assert!(
        rules.iter().all(|rule| (200..205).any(|it| rule.starts_with(&format!("{it}:")))),
        "{rules:?}"
    );
    mesh.stop(1).unwrap();
    assert_eq!(snapshot(&mesh, 1), before);
}

#[test]
fn thousands_of_routes_interfaces_and_rules_come_and_go_without_a_loss() {
    let mesh = line(Cob, 3, 1);
    mesh.uplink(1, 3).unwrap();
    configure(&mesh, 1, "announce = ['0.0.0.0/0']", "");
    let mut mesh = first_settled(mesh, 3);
    assert_reaches(&mut mesh, 0, 2);
    let lines =
        |count: u32, line: fn(u32) -> String| (0..count).map(line).collect::<Vec<_>>().join("\n");
    losing_nothing(open_exchange(&mesh, 0, 2, address(2)), || {
        for commands in [
            lines(20_000, |it| format!("route add 100.64.{}.{}/32 dev to3", it / 256, it % 256)),
            lines(100, |it| {
                format!(
                    "link add c{it} up group 5 type veth\naddress add 172.20.{it}.1/24 dev c{it}"
                )
            }),
            lines(1000, |it| format!("rule add priority {} fwmark {it} table 9", 10_000 + it)),
            "route flush root 100.64.0.0/10\nlink delete group 5".into(),
        ] {
            mesh.host(1).ip(&commands).unwrap();
        }
    });
    let log = mesh.log(1);
    assert!(!log.contains("WARN") && log.matches("routing on air0").count() == 1, "{log}");
}

#[test]
fn forwarding_stays_on_for_a_program_that_has_come_to_need_it() {
    for (before, meanwhile, after) in [
        (None, None, "0"),
        (None, Some("ipv4/ip_forward"), "1"),
        (None, Some("ipv4/conf/to2/forwarding"), "1"),
        (Some("ipv4/conf/to2/forwarding"), None, "0"),
        (Some("ipv4/conf/to2/forwarding"), Some("ipv4/ip_forward"), "1"),
    ] {
        let mesh = line(Cob, 1, 2);
        mesh.uplink(0, 1).and(mesh.lan(0, 2, 17)).unwrap();
        mesh.host(0).set("ipv4/ip_forward", "0").unwrap();
        configure(&mesh, 0, "announce = ['0.0.0.0/0']", "");
        before.into_iter().for_each(|setting| mesh.host(0).set(setting, "1").unwrap());
        let mut mesh = first_settled(mesh, 1);
        await_log(&mesh, 0, "announcing");
        meanwhile.into_iter().for_each(|setting| mesh.host(0).set(setting, "1").unwrap());
        mesh.stop(0).unwrap();
        let uplink = mesh.host(0).run("cat /proc/sys/net/ipv4/conf/to1/forwarding").unwrap();
        assert_eq!(uplink.trim(), after, "{before:?}, then {meanwhile:?}");
    }
}

#[test]
fn networkd_has_its_removals_undone_and_heeds_the_settings_that_manetd_names() {
    if has_one_user() {
        return eprintln!("skipped: networkd needs a user of its own");
    }
    let mesh = line(Cob, 1, 1);
    mesh.lan(0, 1, 4).unwrap();
    let mut mesh = first_settled(mesh, 1);
    // It sees its own files alone, and with /sys read-only it waits for no udev.
    let run_networkd = |mesh: &Mesh, settings: &str, address: &str| {
        let script = format!(
            "mount -t tmpfs run /run; mount -t tmpfs etc /etc/systemd; mount -o bind,ro /sys /sys
            mkdir -p /etc/systemd/network /run/systemd
            echo '{settings}' > /etc/systemd/networkd.conf
            printf '[Match]\\nName=late\\n[Network]\\nAddress={address}/24' > /etc/systemd/network/lan.network
            exec /lib/systemd/systemd-networkd"
        );
        let mut command = mesh.host(0).command("unshare");
        let networkd = spawn(command.args(["--mount", "sh", "-ec", &script]).stderr(Stdio::null()));
        let state = format!("/proc/{}/root/run/systemd/netif/state", networkd.0.id());
        eventually("it has started", || fs::exists(&state).unwrap());
        // It removes what is not its own whenever it sets an interface up.
        _ = mesh.host(0).ip("link delete late");
        mesh.host(0).ip("link add late type veth peer name peer\nlink set peer up").unwrap();
        eventually("it has set the interface up", || {
            mesh.host(0).run("ip address").unwrap().contains(address)
        });
    };
    eventually("manetd has its rules", || own_rules(&mesh, 0).len() == 6);
    run_networkd(&mesh, "", "192.168.5.7");
    await_log(&mesh, 0, "has put them back");
    eventually("they are back", || own_rules(&mesh, 0).len() == 6);

    let advice = ctl(&mesh, 0, "doctor").1;
    let settings =
        advice.lines().map(str::trim).filter(|it| *it == "[Network]" || it.starts_with("Manage"));
    mesh.stop(0).and(mesh.start(0)).unwrap();
    eventually("manetd has its rules", || own_rules(&mesh, 0).len() == 6);
    run_networkd(&mesh, &Vec::from_iter(settings).join("\n"), "192.168.5.8");
    assert!(!ctl(&mesh, 0, "doctor").1.contains("routes-removed"));
}
