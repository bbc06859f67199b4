//! The names of nodes, as dig gets them.

use crate::*;

const DOMAIN: &str = "domain = 'Mesh.Internal.'";

fn dig(mesh: &Mesh, question: &str) -> String {
    let output = mesh.host(0).run(&format!("dig @{} +tries=1 +time=30 {question}", address(0)));
    output.unwrap_or_else(|error| error.to_string()).trim().into()
}

fn with_domain(nodes: usize) -> Mesh {
    let mut mesh = hosts(Topology::chain(nodes));
    mesh.configure("prefix6 = 'fd77::/64'");
    configure(&mesh, 0, DOMAIN, "");
    settled(mesh)
}

#[test]
fn a_node_answers_for_every_nodes_name_and_address_and_for_nothing_else() {
    let mesh = with_domain(4);
    for (question, answer) in [
        ("N4.mesh.internal", "10.77.0.4"),
        ("n1.mesh.internal", "10.77.0.1"),
        ("n3.mesh.internal AAAA", "fd77::a4d:3"),
        ("-x 10.77.0.3", "n3.mesh.internal."),
        ("-x fd77::a4d:4", "n4.mesh.internal."),
    ] {
        eventually(question, || dig(&mesh, &format!("+short {question}")) == answer);
    }
    let over_ipv6 = mesh.host(1).run("dig @fd77::a4d:1 +short n2.mesh.internal").unwrap();
    assert_eq!(over_ipv6.trim(), "10.77.0.2");
    for (question, parts) in [
        ("nobody.mesh.internal", ["NXDOMAIN", "SOA"]),
        ("www.n2.mesh.internal", ["NXDOMAIN", "SOA"]),
        ("-x 10.77.9.9", ["NXDOMAIN", "ANSWER: 0"]),
        ("n2.mesh.internal MX", ["NOERROR", "ANSWER: 0"]),
        ("n2.mesh.internal SSHFP", ["NOERROR", "IN\tSSHFP"]),
        ("example.org", ["REFUSED", "ANSWER: 0"]),
        ("-x 192.0.2.1", ["REFUSED", "ANSWER: 0"]),
    ] {
        assert_has(&dig(&mesh, question), &parts);
    }
}

#[test]
fn a_loop_of_unknown_names_asks_the_mesh_seldom_and_bad_queries_are_counted() {
    let mesh = with_domain(3);
    let (began, names) = (mesh.now(), (0..300).map(|number| format!("x{number}.mesh.internal ")));
    assert_eq!(dig(&mesh, &String::from_iter(names)).matches("NXDOMAIN").count(), 300);
    // A map costs this node one query, and at most four more for each of the others.
    let maps = 1.0 + ((mesh.now() - began).as_secs_f64() / 2.0 + 1.0).log2();
    assert!((stats(&mesh, 0).sent.call as f64) <= 9.0 * maps);

    udp(&mesh, 0, "0.0.0.0:0").send_to(b"no query", (address(0), 53)).unwrap();
    eventually("it is counted", || stats(&mesh, 0).dns.malformed == 1);
    assert_eq!(stats(&mesh, 0).dns.unknown, 300);
}

#[test]
fn a_node_routes_though_its_port_is_taken_and_says_so() {
    let mesh = hosts(Topology::chain(2));
    let _other_server = udp(&mesh, 0, "0.0.0.0:53");
    configure(&mesh, 0, DOMAIN, "");
    let mut mesh = settled(mesh);
    assert_reaches(&mut mesh, 0, 1);
    await_output(&mesh, 0, "doctor", 5, &["names: cannot answer DNS"]);
}

#[test]
fn a_reload_starts_and_stops_the_server_and_tells_of_a_port_that_is_taken() {
    let mesh = running(Cob, Topology::chain(2));
    let other_server = udp(&mesh, 0, (address(0), 53));
    configure(&mesh, 0, DOMAIN, "");
    await_output(&mesh, 0, "reload", 1, &["cannot answer DNS on 10.77.0.1"]);
    drop(other_server);
    mesh.manetctl(0, "reload").unwrap();
    assert_eq!(dig(&mesh, "+short n2.mesh.internal"), "10.77.0.2");

    configure(&mesh, 0, "", "");
    mesh.manetctl(0, "reload").unwrap();
    eventually("its port is free", || {
        mesh.host(0).enter(|| UdpSocket::bind((address(0), 53))).is_ok()
    });
}
