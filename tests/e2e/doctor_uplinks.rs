//! `doctor` and `trace` on each kind of broken uplink. Every fix is run as it is printed.

use manetlab::netns::{SERVER, SERVER6};

use crate::*;

const EXIT: usize = 0;
const CLIENT: usize = 2;
const INTERNET: usize = 3;
const LAN_HOST: usize = 4;

const ANNOUNCE: &str = "announce = ['0.0.0.0/0', '::/0']";
const REACH: &str = "reach = ['0.0.0.0/0', '::/0']";

/// An exit node, a relay and a client in a line.
fn with_uplink(exit: &str, client: &str) -> Mesh {
    let mut mesh = line(Cob, 3, 2);
    mesh.configure("prefix6 = 'fd77::/64'");
    mesh.uplink(EXIT, INTERNET).and(mesh.lan(CLIENT, LAN_HOST, 4)).unwrap();
    configure(&mesh, EXIT, exit, "");
    configure(&mesh, CLIENT, client, "");
    first_settled(mesh, 3)
}

/// Waits until the doctor says this, and gives all that it says.
#[track_caller]
fn diagnosis(mesh: &Mesh, node: usize, parts: &[&str]) -> String {
    awaited_output(mesh, node, "doctor", 5, parts)
}

#[track_caller]
fn assert_sound(mesh: &Mesh) {
    for server in [SERVER.to_string(), SERVER6.to_string()] {
        eventually("the client gets out", || {
            ping(mesh, CLIENT, &format!("-W 1 {server}")).contains(" 1 received")
        });
    }
    (0..3).for_each(|node| await_output(mesh, node, "doctor", 0, &["No problems"]));
}

/// Adds the line that a fix gives for a config, and reloads.
fn add_settings(mesh: &Mesh, node: usize, present: &str, printed: &str) {
    let lines = Vec::from_iter(printed.lines().filter(|line| line.trim().starts_with("reach = ")));
    configure(mesh, node, &format!("{present}\n{}", lines.join("\n")), "");
    mesh.manetctl(node, "reload").unwrap();
}

#[test]
fn a_trace_follows_a_sound_way_out_and_tells_one_that_is_not_the_meshs() {
    let mesh = with_uplink(ANNOUNCE, REACH);
    assert_sound(&mesh);
    for server in [SERVER.to_string(), SERVER6.to_string()] {
        let shown =
            ["and one of 1500 bytes", "exit node 10.77.0.1 (n1)", "2 hops there, and 2 back"];
        await_output(&mesh, CLIENT, &format!("trace {server}"), 0, &shown);
    }
    await_output(&mesh, CLIENT, "trace fd77::10.77.0.1", 0, &["2 hops there"]);
    await_output(
        &mesh,
        EXIT,
        &format!("trace {SERVER}"),
        0,
        &["reached by to3, and not through the mesh"],
    );
    await_output(&mesh, 1, &format!("trace {SERVER}"), 5, &["reach: 10.77.0.2 (n2) has no route"]);
    await_output(&mesh, CLIENT, "trace 192.0.2.9", 5, &["beyond: the pings reach 10.77.0.1"]);
    await_output(
        &mesh,
        1,
        "doctor",
        0,
        &["leads to 0.0.0.0/0, which this node does not have in `reach`"],
    );
    mesh.host(CLIENT).ip("route add default via 192.168.4.2").unwrap();
    await_output(&mesh, CLIENT, "trace 10.78.0.9", 5, &["elsewhere: 10.78.0.9 is outside"]);
    await_output(&mesh, CLIENT, "doctor", 0, &["0.0.0.0/0, which this node sends by to4"]);
}

#[test]
fn an_exit_node_without_nat_is_named_at_both_ends() {
    let mesh = with_uplink(ANNOUNCE, REACH);
    mesh.host(EXIT).run("nft delete table inet nat").unwrap();
    let advice = diagnosis(&mesh, EXIT, &["nat: 192.168.100.1 answers 10.77.0.1 (n1) itself"]);
    diagnosis(&mesh, CLIENT, &["nat:"]);
    await_output(&mesh, CLIENT, &format!("trace {SERVER}"), 5, &["nat: 198.51.100.1 answers"]);
    run_fixes(&mesh, EXIT, &advice);
    assert_sound(&mesh);
}

#[test]
fn a_client_without_reach_and_one_without_an_exit_node_are_told_so() {
    let mut mesh = with_uplink(ANNOUNCE, "");
    let unused = ["announces 0.0.0.0/0 and ::/0, but no other node has that in `reach`"];
    diagnosis(&mesh, EXIT, &unused);
    add_settings(&mesh, CLIENT, "", &diagnosis(&mesh, CLIENT, &unused));
    assert_sound(&mesh);

    mesh.host(EXIT).ip("route delete default").unwrap();
    diagnosis(&mesh, EXIT, &["uplink: 0.0.0.0/0 is not announced: this host has no route"]);
    mesh.stop(EXIT).unwrap();
    diagnosis(&mesh, CLIENT, &["0.0.0.0/0 is in `reach`, but no exit node leads there"]);
    await_output(&mesh, CLIENT, &format!("trace {SERVER}"), 5, &["no-exit:"]);
}

#[test]
fn an_exit_node_that_lacks_reach_for_a_lan_is_named_at_both_ends() {
    let mesh = with_uplink(ANNOUNCE, &format!("{REACH}\nannounce = ['192.168.4.0/24']"));
    let refused = ["10.77.0.1 (n1) drops the packets of 192.168.4.0/24"];
    diagnosis(&mesh, CLIENT, &refused);
    add_settings(&mesh, EXIT, ANNOUNCE, &diagnosis(&mesh, EXIT, &refused));
    assert_sound(&mesh);
    assert_pings(&mesh, LAN_HOST, &SERVER.to_string());

    let spare_lan = "nft insert rule inet nat out ip saddr 192.168.4.0/24 accept";
    mesh.host(EXIT).run(spare_lan).unwrap();
    let lacks_nat = ["but not what that forwards from 192.168.4.0/24"];
    diagnosis(&mesh, CLIENT, &lacks_nat);
    run_fixes(&mesh, EXIT, &diagnosis(&mesh, EXIT, &lacks_nat));
    assert_sound(&mesh);
}

/// Closes the tunnel's port at one end, with these rules for its input.
fn close_and_open_port(node: usize, rules: &str, says: &str) {
    let mesh = with_uplink(ANNOUNCE, REACH);
    let table = format!(
        "table inet wall {{ chain in {{ type filter hook input priority 0; {rules}; }}; }}"
    );
    mesh.host(node).feed("nft -f -", &table).unwrap();
    diagnosis(&mesh, CLIENT - node, &["tunnel:", "on UDP port 7707"]);
    await_output(&mesh, CLIENT, &format!("trace {SERVER}"), 5, &["on UDP port 7707"]);
    run_fixes(&mesh, node, &diagnosis(&mesh, node, &["the chain in of the table inet wall", says]));
    assert_sound(&mesh);
}

#[test]
fn an_exit_node_that_lets_only_ssh_in_is_found_and_opened() {
    let known = "ct state established,related accept; meta l4proto { icmp, icmpv6 } accept";
    close_and_open_port(
        EXIT,
        &format!("policy drop; {known}; tcp dport 22 accept"),
        "wall drops the tunnel's",
    );
}

#[test]
fn so_is_a_client_that_drops_a_range_of_ports() {
    close_and_open_port(CLIENT, "udp dport 7000-8000 drop", "may drop the tunnel's");
}

#[test]
fn an_exit_node_that_has_lost_power_is_not_taken_for_a_firewall() {
    let mut mesh = with_uplink(ANNOUNCE, REACH);
    assert_sound(&mesh);
    mesh.set_link(EXIT, 1, None).unwrap();
    let advice = diagnosis(&mesh, CLIENT, &["the exit node 10.77.0.1", "does not answer at all"]);
    assert!(!advice.contains("7707"), "{advice}");
}

/// Runs these commands on an exit node, a relay and a LAN's node, and then one round of their fixes.
fn close_and_open_firewalls(commands: &str) {
    let lan = format!("{REACH}\nannounce = ['192.168.4.0/24']");
    let mesh = with_uplink(&format!("{ANNOUNCE}\nreach = ['192.168.4.0/24']"), &lan);
    (0..3).for_each(|node| _ = mesh.host(node).feed("sh -e", commands).unwrap());
    let advice = std::thread::scope(|scope| {
        let mesh = &mesh;
        [0, 1, 2]
            .map(|node| scope.spawn(move || diagnosis(mesh, node, &["firewall: the chain"])))
            .map(|it| it.join().unwrap())
    });
    (0..3).for_each(|node| run_fixes(&mesh, node, &advice[node]));
    assert_sound(&mesh);
    assert!(open_exchange(&mesh, LAN_HOST, INTERNET, SERVER).once(PATIENCE).is_some());
}

#[test]
fn one_round_of_fixes_opens_every_chain_of_nftables() {
    let chain = "'{ type filter hook forward priority 0; policy drop; }'";
    let close = |table| format!("nft add table {table}; nft add chain {table} out {chain}");
    close_and_open_firewalls(&["inet wall", "ip docker"].map(close).join("\n"));
}

#[test]
fn so_do_the_fixes_for_iptables() {
    close_and_open_firewalls(
        "iptables -P FORWARD DROP; ip6tables -P FORWARD DROP; iptables -P INPUT DROP; iptables -A INPUT -p icmp -j ACCEPT",
    );
}

#[test]
fn so_do_the_fixes_for_ufw() {
    let mesh = with_uplink(ANNOUNCE, REACH);
    // ufw keeps its rules in /etc, of which each host gets a copy.
    let ufw = |node: usize, commands: &str| {
        let dir = mesh.dir(node).join("ufw");
        let dir = dir.display();
        let script = format!(
            "[ -e {dir} ] || cp -r /etc/ufw {dir}; mount --bind {dir} /etc/ufw; mount -t tmpfs run /run\n{commands}"
        );
        mesh.host(node).feed("unshare --mount sh -e", &script).unwrap();
    };
    (0..3).for_each(|node| {
        ufw(node, "sed -i 's/^LOGLEVEL=.*/LOGLEVEL=off/' /etc/ufw/ufw.conf; ufw --force enable")
    });
    for (node, advice) in [0, 1, 2].map(|node| (node, diagnosis(&mesh, node, &["ufw "]))) {
        ufw(
            node,
            &Vec::from_iter(advice.lines().filter(|line| line.trim().starts_with("ufw ")))
                .join("\n"),
        );
        reload_if_advised(&mesh, node, &advice);
    }
    let mut exchange = open_exchange(&mesh, CLIENT, INTERNET, SERVER);
    eventually("the client gets out", || exchange.once(PATIENCE / 100).is_some());
    (0..3).for_each(|node| {
        eventually("its firewall is open", || !ctl(&mesh, node, "doctor").1.contains("firewall:"))
    });
}
