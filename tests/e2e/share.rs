//! `manetctl share` on cables. The package's test has it on a radio, and with systemd.

use manetlab::netns::SERVER;

use crate::machines::{Machine, WEB};
use crate::*;

/// Gives `exit` a cable to `internet`, with no NAT.
fn plug_in(mesh: &Mesh, exit: usize, internet: usize) {
    mesh.uplink(exit, internet).unwrap();
    mesh.host(exit).run("nft flush ruleset").unwrap();
}

#[track_caller]
fn await_source(mesh: &Mesh, client: usize, server: usize, at: impl Into<IpAddr>, source: &str) {
    let mut exchange = open_exchange(mesh, client, server, at);
    eventually(&format!("node {server} answers {source}"), || {
        exchange.once(Duration::from_millis(500)).is_some_and(|seen| seen.to_string() == source)
    });
}

#[test]
fn two_lans_get_the_internet_each_other_and_every_node_with_no_edit_and_it_can_all_be_undone() {
    const INTERNET: usize = 4;
    let mesh = line(Cob, 4, 3);
    (0..4).for_each(|node| configure(&mesh, node, "", ""));
    plug_in(&mesh, 0, INTERNET);
    mesh.cable(0, 5).and(mesh.cable(3, 6)).unwrap();
    let exit = Machine::new(&mesh, 0, "nameserver 192.168.100.1\n");
    let [relay, other, router, internet, near, far] =
        [1, 2, 3, INTERNET, 5, 6].map(|node| Machine::new(&mesh, node, ""));
    let _running = ([&exit, &relay, &other, &router].map(Machine::boot), internet.serve_names());
    await_output(&mesh, 0, "trace n4", 0, &["works both ways"]);
    let files = || [&exit, &router].map(|it| [it.config(), it.resolv_conf()]);
    let before = files();

    exit.run("manetctl share uplink to4");
    exit.run("manetctl share lan to5");
    router.run("manetctl share lan to6");
    let (near_address, far_address) = (near.join("to0"), far.join("to3"));

    for phone in [&near, &far] {
        phone.await_name(WEB, SERVER);
        phone.await_name("n2", address(1));
        await_source(&mesh, phone.node, INTERNET, SERVER, "192.168.100.2");
    }
    await_source(&mesh, 6, 1, address(1), "10.77.0.4");
    await_source(&mesh, 6, 5, near_address, &far_address.to_string());
    await_source(&mesh, 5, 6, far_address, &near_address.to_string());
    for (to, at) in [(INTERNET, SERVER), (1, address(1))] {
        let (client, server) = connect_to(&mesh, 6, to, at.into());
        assert_carries(&client, &server, 300_000);
        assert_carries(&server, &client, 300_000);
    }
    [&exit, &router].iter().for_each(|it| assert_has(&it.run("manetctl doctor"), &["No problems"]));

    for (machine, what) in [(&exit, "uplink to4"), (&exit, "lan to5"), (&router, "lan to6")] {
        machine.run(&format!("manetctl share {what} --stop"));
    }
    eventually("the files are as they were", || files() == before);
    for machine in [&exit, &router] {
        assert_eq!(machine.run("nft list ruleset"), "");
        assert!(!machine.run("ip address").contains("10.78."));
        let listening = machine.run("ss --no-header --numeric --listening --udp --tcp");
        assert!([":53 ", ":67 ", ":7707 "].iter().all(|port| !listening.contains(port)));
    }
}

#[test]
fn a_lan_takes_a_subnet_that_no_other_node_has_and_leaves_one_that_turns_out_to_be_taken() {
    let mesh = line(Cob, 2, 1);
    mesh.cable(0, 2).unwrap();
    configure(&mesh, 0, "", "");
    configure(&mesh, 1, "announce = ['10.78.1.0/24']", "");
    mesh.host(1).ip("address add 10.78.1.1/24 dev lo").unwrap();
    let [router, other] = [0, 1].map(|node| Machine::new(&mesh, node, ""));
    let _first = router.boot();
    assert_has(&router.run("manetctl share lan to2"), &["10.78.1.0/24"]);

    let _second = other.boot();
    await_output(&mesh, 0, "doctor", 5, &["has a LAN with the subnet 10.78.1.0/24 too"]);
    assert_has(&router.run("manetctl share lan to2"), &["10.78.2.0/24"]);
    assert_eq!(router.config().matches("[[lan]]").count(), 1);
    eventually("only the new one is served", || {
        let addresses = router.run("ip address");
        addresses.contains("10.78.2.1/24") && !addresses.contains("10.78.1.1")
    });
}

#[test]
fn only_shared_interfaces_are_offered_each_with_its_priority() {
    let mesh = line(Cob, 2, 2);
    configure(&mesh, 0, "", "");
    configure(&mesh, 1, "reach = ['0.0.0.0/0']", "");
    plug_in(&mesh, 0, 2);
    mesh.cable(0, 3).unwrap();
    let by_phone = "address add 192.168.7.2/24 dev to3\nroute add default via 192.168.7.1 metric 9";
    mesh.host(0).ip(by_phone).unwrap();
    let [exit, client] = [0, 1].map(|node| Machine::new(&mesh, node, ""));
    let _running = [exit.boot(), client.boot()];
    exit.run("manetctl share uplink to2 --priority 200");
    await_output(&mesh, 1, "--json prefixes", 0, &["\"priority\": 200"]);

    mesh.host(0).ip("link set to2 down").unwrap();
    await_output(&mesh, 0, "prefixes", 0, &["an interface that is not shared"]);
    exit.run("manetctl share uplink to3 --priority 50");
    await_output(&mesh, 1, "--json prefixes", 0, &["\"priority\": 50"]);
}

#[test]
fn a_firewall_in_the_way_is_named_and_its_fix_lets_a_phone_in() {
    let mesh = line(Cob, 1, 2);
    configure(&mesh, 0, "", "");
    plug_in(&mesh, 0, 1);
    mesh.cable(0, 2).unwrap();
    let wall = "table inet wall { chain input { type filter hook input priority 0; policy drop; \
                iif lo accept; ct state established accept; }; chain forward { \
                type filter hook forward priority 0; policy drop; }; }";
    mesh.host(0).feed("nft -f -", wall).unwrap();
    let router = Machine::new(&mesh, 0, "nameserver 192.168.100.1\n");
    let [internet, phone] = [1, 2].map(|node| Machine::new(&mesh, node, ""));
    let _running = (router.boot(), internet.serve_names());

    let printed = router.run("manetctl share lan to2");
    assert_has(&printed, &["DHCP requests", "DNS queries"]);
    run_fixes(&mesh, 0, &printed);
    phone.join("to0");
    phone.await_name(WEB, SERVER);
    await_source(&mesh, 2, 1, SERVER, "192.168.100.2");
    assert!(!router.attempt("manetctl doctor").1.contains("firewall:"));
}

#[test]
fn what_cannot_be_shared_is_refused_and_changes_nothing() {
    let mesh = line(Cob, 1, 2);
    configure(&mesh, 0, "", "");
    plug_in(&mesh, 0, 1);
    mesh.cable(0, 2).unwrap();
    let machine = Machine::new(&mesh, 0, "");
    let windows = format!("{}# the end\n", machine.config()).replace('\n', "\r\n");
    fs::write(mesh.dir(0).join("config"), &windows).unwrap();
    let _running = machine.boot();
    mesh.host(0).run("nft add table inet manetd").unwrap();
    for (what, says) in [
        ("lan wlan9", "there is no interface \"wlan9\""),
        ("lan air0", "air0 carries the mesh already"),
        ("uplink air0", "air0 carries the mesh already"),
        ("lan to1", "is in the network 192.168.100.0/24 already"),
        ("lan to2 --ssid camp", "to2 is not a radio"),
        ("lan to2 --stop", "to2 is not shared"),
        ("uplink to1 --check ::1", "only IPv4"),
        ("uplink to1", "nothing was changed: cannot make the nftables table"),
    ] {
        let (code, printed) = machine.attempt(&format!("manetctl share {what}"));
        assert!(code == 1 && printed.contains(says), "{what}: {printed}");
        assert_eq!(machine.config(), windows);
    }
    mesh.host(0).run("nft flush ruleset").unwrap();
    machine.run("manetctl share uplink to1");
    assert!(machine.config().ends_with("\r\n\r\n[[uplink]]\r\nname = \"to1\"\r\nnat = true\r\n"));
    machine.run("manetctl share uplink to1 --stop");
    assert_eq!(machine.config(), windows);
}
