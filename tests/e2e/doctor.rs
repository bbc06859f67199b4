//! `manetctl doctor` names each problem and its fix. Those of radios are among the Wi-Fi tests.

use crate::*;

fn await_problems(mesh: &Mesh, node: usize, parts: &[&str]) {
    await_output(mesh, node, "doctor", 5, parts);
}

#[test]
fn a_sound_node_has_no_problems_and_a_lone_one_is_told_so() {
    let mut mesh = running(Cob, Topology::chain(2));
    await_output(&mesh, 0, "doctor", 0, &["has 1 neighbor. No problems found."]);
    mesh.stop(1).unwrap();
    await_problems(&mesh, 0, &["alone: no other node is in range"]);
}

#[test]
fn each_neighbor_that_differs_is_named_with_the_difference() {
    let mut mesh = hosts(Topology::new(8, (1..8).map(|leaf| (0, leaf))));
    let other_key = mesh.key_file("other", &mesh.manetctl(0, "keygen").unwrap()).unwrap();
    configure(&mesh, 1, &other_key, "");
    edit_config(&mesh, 2, "\"cob\"", "\"owl\"");
    edit_config(&mesh, 3, "10.77.0.4/16", "10.78.0.4/16");
    edit_config(&mesh, 4, "/16", "/24");
    configure(&mesh, 5, "prefix6 = 'fd77::/64'", "");
    mesh.host(6).ip("link set air0 mtu 1400").unwrap();
    let mut topology = mesh.topology().clone();
    topology.direct(0, 7, None);
    mesh.set_topology(topology).unwrap();
    mesh.start_all().unwrap();

    let problems = [
        "key: 10.77.0.2 is in range, but it has a key",
        "protocol: 10.77.0.3 is in range, but it runs owl Give both the same `protocol`",
        "prefix: 10.78.0.4 is in range, but its address is outside",
        "prefix: 10.77.0.5 (n5) has the prefix 10.77.0.0/24",
        "prefix: 10.77.0.6 (n6) has the IPv6 prefix fd77::/96, and 10.77.0.1 (n1) has no IPv6",
        "mtu: 10.77.0.7 (n7) has an MTU of 1400, and this node of 1500",
        "one-way: the link to 10.77.0.8",
        "7 problems found.",
    ];
    await_problems(&mesh, 0, &problems);
    let report: Value = serde_json::from_str(&ctl(&mesh, 0, "--json doctor").1).unwrap();
    assert!(report["problems"].as_array().unwrap().iter().all(|problem| problem["fix"] != ""));
}

#[test]
fn nodes_with_one_address_and_their_neighbor_all_name_the_clash() {
    let mut mesh = hosts(Topology::chain(3));
    edit_config(&mesh, 2, "10.77.0.3/16", "10.77.0.1/16");
    mesh.start_all().unwrap();
    (0..3).for_each(|node| await_problems(&mesh, node, &["address-clash:", "another `address`"]));
}

#[test]
fn a_firewall_is_found_by_its_rules_or_by_what_it_drops_until_it_is_fixed() {
    let mut mesh = running(Cob, Topology::chain(3));
    block(&mesh, 1, "forward");
    await_problems(&mesh, 1, &["firewall: the chain forward of the table inet wall drops"]);
    mesh.stream(0, 2, Duration::from_secs(4)).unwrap();
    await_output(&mesh, 0, "--node n2 doctor", 5, &["firewall: this node relays nothing"]);

    run_fixes(&mesh, 1, &ctl(&mesh, 1, "doctor").1);
    assert_reaches(&mut mesh, 0, 2);
    await_output(&mesh, 1, "doctor", 0, &["No problems"]);
}

#[test]
fn a_program_that_turns_forwarding_off_is_found_out() {
    let mesh = settled(hosts(Topology::chain(2)));
    mesh.host(0).set("ipv4/conf/air0/forwarding", "0").unwrap();
    await_log(&mesh, 0, "put it back");
    let problems = ["forwarding: something changed", "conf/air0/forwarding", "/etc/sysctl.d"];
    await_problems(&mesh, 0, &problems);
}

#[test]
fn with_no_daemon_the_config_the_key_and_the_host_are_looked_at() {
    let mesh = hosts(Topology::chain(1));
    await_problems(&mesh, 0, &["config:", "no such file", "manetctl init"]);
    edit_config(&mesh, 0, "address", "adress");
    await_problems(&mesh, 0, &["Did you mean `address`?"]);

    let bad_key = mesh.key_file("bad", "nonsense").unwrap();
    configure(&mesh, 0, &bad_key, "[[interface]]\nname = 'wlan9'");
    mesh.host(0).ip("link set air0 down").unwrap();
    block(&mesh, 0, "forward");
    let problems = [
        "daemon: manetd is not running",
        "line 1 is not a key",
        "air0: it is down",
        "wlan9: there is no such interface",
        "firewall:",
        "5 problems",
    ];
    await_problems(&mesh, 0, &problems);
}

#[test]
fn a_radio_in_a_bridge_is_named_with_the_way_out() {
    let mut mesh = running(Cob, Topology::chain(3));
    mesh.host(1).ip("link add br-lan up type bridge\nlink set air0 master br-lan").unwrap();
    await_problems(&mesh, 1, &["bridge: air0: it is a port of br-lan"]);
    run_fixes(&mesh, 1, &ctl(&mesh, 1, "doctor").1);
    assert_reaches(&mut mesh, 0, 2);
    await_output(&mesh, 1, "doctor", 0, &["No problems"]);
}

#[test]
fn a_duplicate_mac_address_is_named_but_not_a_node_with_a_new_address() {
    let mut mesh = running(Cob, Topology::chain(3));
    mesh.kill(2).unwrap();
    edit_config(&mesh, 2, "10.77.0.3/16", "10.77.0.9/16");
    mesh.start(2).unwrap();
    await_log(&mesh, 1, "neighbor 10.77.0.9 is up");
    assert!(!ctl(&mesh, 1, "doctor").1.contains("mac-clash"));

    let set_mac = |node, mac| mesh.host(node).ip(&format!("link set air0 address {mac}")).unwrap();
    [0, 2].into_iter().for_each(|node| _ = set_mac(node, "02:00:00:00:07:07"));
    await_problems(
        &mesh,
        1,
        &["mac-clash: 10.77.0.1", "have the same MAC address, 02:00:00:00:07:07"],
    );
    set_mac(2, "02:00:00:12:34:56");
    await_output(&mesh, 1, "doctor", 0, &["No problems"]);

    set_mac(1, "02:00:00:12:34:56");
    await_problems(&mesh, 1, &["mac-clash: this node and another in range"]);
}

#[test]
fn a_setting_that_is_not_in_force_is_named_until_it_is() {
    let mut mesh = running(Cob, Topology::chain(2));
    configure(&mesh, 0, "table = 77\nrelay = 'last-resort'", "");
    await_problems(&mesh, 0, &["wait for a reload: relay", "wait for a restart: table"]);
    mesh.manetctl(0, "reload").unwrap();
    await_problems(&mesh, 0, &["wait for a restart: table", "1 problem found"]);
    await_output(&mesh, 1, "--node n1 status", 0, &["These settings wait for a restart: table."]);
    mesh.stop(0).and(mesh.start(0)).unwrap();
    await_output(&mesh, 0, "doctor", 0, &["No problems"]);
    assert!(!ctl(&mesh, 0, "status").1.contains("restart"));
}

#[test]
fn a_rule_that_takes_the_meshs_packets_is_named() {
    let mesh = line(Cob, 2, 1);
    mesh.lan(0, 2, 4).unwrap();
    configure(&mesh, 0, "rule_priority = 9000", "");
    let mut mesh = first_settled(mesh, 2);
    mesh.host(0)
        .ip("route add default via 192.168.4.2 table 52\nrule add priority 5270 table 52")
        .unwrap();
    await_problems(&mesh, 0, &["policy-routing:", "0.0.0.0/0 in table 52 leads it to to2"]);
    configure(&mesh, 0, "", "");
    mesh.stop(0).and(mesh.start(0)).unwrap();
    await_output(&mesh, 0, "doctor", 0, &["No problems"]);
}
