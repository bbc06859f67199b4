//! The NAT that manetd sets up itself.

use manetlab::netns::{SERVER, SERVER6};

use crate::*;

const EXIT: usize = 0;
const CLIENT: usize = 1;
const INTERNET: usize = 2;
const LAN_HOST: usize = 3;

const DEFAULTS: &str = "'0.0.0.0/0', '::/0'";

/// An exit node with an uplink and a LAN but with no firewall, and its client.
fn with_exit(config: &str) -> Mesh {
    let mut mesh = line(Cob, 2, 2);
    mesh.configure("prefix6 = 'fd77::/64'");
    mesh.uplink(EXIT, INTERNET).and(mesh.lan(EXIT, LAN_HOST, 4)).unwrap();
    mesh.host(EXIT).run("nft flush ruleset").unwrap();
    configure(&mesh, EXIT, config, "");
    configure(&mesh, CLIENT, &format!("reach = [{DEFAULTS}]"), "");
    first_settled(mesh, 2)
}

/// The address that `server` sees the packets of `client` come from.
#[track_caller]
fn source_seen(mesh: &Mesh, client: usize, server: usize, at: impl Into<IpAddr>) -> String {
    let (mut exchange, mut source) = (open_exchange(mesh, client, server, at), None);
    eventually("it is answered", || {
        source = exchange.once(Duration::from_millis(500));
        source.is_some()
    });
    source.unwrap().to_string()
}

fn ruleset(mesh: &Mesh) -> String {
    mesh.host(EXIT).run("nft list ruleset").unwrap()
}

#[test]
fn the_mesh_and_the_exit_nodes_lan_share_its_uplink_and_see_each_other_as_they_are() {
    let announce = format!("announce = [{DEFAULTS}, '192.168.4.0/24', 'fd00:4::/64']");
    let mesh = with_exit(&format!("{announce}\nnat = true"));
    mesh.host(EXIT).run("nft flush ruleset").unwrap();
    for client in [CLIENT, LAN_HOST] {
        assert_eq!(source_seen(&mesh, client, INTERNET, SERVER), "192.168.100.2");
        assert_eq!(source_seen(&mesh, client, INTERNET, SERVER6), "fd00:100::2");
    }
    assert_eq!(source_seen(&mesh, CLIENT, LAN_HOST, [192, 168, 4, 2]), "10.77.0.2");
    assert_eq!(source_seen(&mesh, LAN_HOST, CLIENT, address(CLIENT)), "192.168.4.2");
    await_output(&mesh, EXIT, "doctor", 0, &["No problems"]);
}

#[test]
fn its_table_comes_and_goes_with_a_reload_and_outlives_not_even_a_kill() {
    let announce = format!("announce = [{DEFAULTS}]");
    let mut mesh = with_exit(&announce);
    let reload = |mesh: &Mesh, config: &str| {
        configure(mesh, EXIT, config, "");
        mesh.manetctl(EXIT, "reload").unwrap();
    };
    assert_eq!(ruleset(&mesh), "");
    await_output(&mesh, EXIT, "doctor", 5, &["nat:", "put `nat = true` in"]);

    reload(&mesh, &format!("{announce}\nnat = true"));
    assert_eq!(source_seen(&mesh, CLIENT, INTERNET, SERVER), "192.168.100.2");
    reload(&mesh, &announce);
    assert_eq!(ruleset(&mesh), "");

    reload(&mesh, &format!("announce = [{DEFAULTS}, '192.168.4.0/24']\nnat = true"));
    reload(&mesh, "announce = ['192.168.4.0/24']\nnat = true");
    assert_eq!(source_seen(&mesh, CLIENT, LAN_HOST, [192, 168, 4, 2]), "192.168.4.1");
    mesh.kill(EXIT).unwrap();
    eventually("the table is gone", || ruleset(&mesh).is_empty());
}

#[test]
fn another_programs_table_of_its_name_is_left_alone() {
    let announce = format!("announce = [{DEFAULTS}]");
    let mesh = with_exit(&announce);
    mesh.host(EXIT).run("nft add table inet manetd").unwrap();
    let before = ruleset(&mesh);
    configure(&mesh, EXIT, &format!("{announce}\nnat = true"), "");
    await_output(&mesh, EXIT, "reload", 1, &["no other table of that name"]);
    assert_eq!(ruleset(&mesh), before);
}
