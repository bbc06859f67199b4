//! What manetd does to its host, and what it refuses to do.

use std::process::Command;

use crate::*;

/// Everything that manetd could have changed.
pub(crate) fn snapshot(mesh: &Mesh, node: usize) -> String {
    let listings = [
        "ip -4 route show table all",
        "ip -4 rule",
        "ip -6 rule",
        "ip -6 route show table all proto 77",
        "ip -6 address show scope global",
        "ip -4 address",
        "ip neighbor show nud permanent",
        "grep -r . /proc/sys/net/ipv4/conf /proc/sys/net/ipv6/conf --exclude=stable_secret",
    ];
    let listed = listings.map(|line| mesh.host(node).run(line).unwrap()).concat();
    // The interface's state follows its carrier only after a delay.
    listed.lines().filter(|line| !line.contains("qdisc")).collect::<Vec<_>>().join("\n")
}

/// Runs a manetd that must fail, and gives its message.
pub(crate) fn refusal(mut command: Command, mesh: &Mesh, config: &str) -> String {
    let path = mesh.dir(0).join("other.toml");
    fs::write(&path, config).unwrap();
    let log = mesh.dir(0).join("other.log");
    command.arg("--config").arg(path).stderr(fs::File::create(&log).unwrap());
    // If it runs after all, it dies with this thread.
    let mut daemon = command.spawn().unwrap();
    eventually("manetd refuses to run", || daemon.try_wait().unwrap().is_some());
    assert_eq!(daemon.wait().unwrap().code(), Some(1));
    fs::read_to_string(log).unwrap()
}

pub(crate) fn manetd(mesh: &Mesh) -> Command {
    mesh.host(0).command(program("manetd").unwrap())
}

#[test]
fn on_sigterm_it_says_goodbye_and_leaves_the_host_as_it_was() {
    let mut mesh = hosts(Topology::chain(3));
    mesh.host(1).set("ipv4/conf/all/rp_filter", "1").unwrap();
    mesh.host(1).set(&format!("ipv4/conf/{RADIO}/rp_filter"), "1").unwrap();
    let before = snapshot(&mesh, 1);
    mesh.start_all().unwrap();
    assert_reaches(&mut mesh, 0, 2);
    assert_ne!(snapshot(&mesh, 1), before);

    mesh.stop(1).unwrap();

    assert_eq!(snapshot(&mesh, 1), before);
    assert!(!mesh.dir(1).join("socket").exists());
    await_log(&mesh, 0, "10.77.0.2 is lost: it said goodbye");
}

#[test]
fn after_sigkill_the_next_run_routes_and_restores_the_original_host() {
    // An exit node with PRDS and IPv6 changes the most: it adds rules and tables too.
    let mut mesh = line(Protocol::Prds, 3, 1);
    mesh.lan(1, 3, 4).unwrap();
    mesh.configure("prefix6 = 'fd77::/64'");
    let exit_node = "announce = ['192.168.4.0/24', 'fd00:4::/64']\nreach = ['0.0.0.0/0', '::/0']";
    configure(&mesh, 1, exit_node, "");
    let before = snapshot(&mesh, 1);
    let mut mesh = first_settled(mesh, 3);
    assert_pings(&mesh, 0, "-Q 0xb8 10.77.0.3");

    mesh.kill(1).unwrap();
    mesh.start(1).unwrap();

    eventually("it has neighbors again", || usable_neighbors(&mesh, 1) == 2);
    assert_reaches(&mut mesh, 0, 2);
    mesh.stop(1).unwrap();
    assert_eq!(snapshot(&mesh, 1), before);
}

#[test]
fn an_admins_own_address_route_and_neighbor_entry_are_left_alone() {
    let mut mesh = hosts(Topology::chain(3));
    let admins_own = format!(
        "address add 10.77.0.2/32 dev {RADIO}\nroute add 10.77.0.3/32 dev {RADIO}\n\
         neighbor add 10.77.0.1 lladdr ff:ff:ff:ff:ff:ff dev {RADIO}"
    );
    mesh.host(1).ip(&admins_own).unwrap();
    let before = snapshot(&mesh, 1);
    mesh.start_all().unwrap();
    assert_reaches(&mut mesh, 0, 2);
    mesh.stop(1).unwrap();
    assert_eq!(snapshot(&mesh, 1), before);
}

#[test]
fn a_config_mistake_changes_nothing() {
    let mesh = hosts(Topology::chain(1));
    let before = snapshot(&mesh, 0);
    let config = mesh.config(0) + "nmae = \"x\"\n";
    let message = refusal(manetd(&mesh), &mesh, &config);
    let expected = format!("other.toml:{}: unknown key `nmae`", config.lines().count());
    assert_has(&message, &[&expected, "`name`?"]);
    assert_eq!(snapshot(&mesh, 0), before);
    assert!(!mesh.dir(0).join("state").exists());
}

#[test]
fn a_missing_capability_is_named() {
    let mesh = hosts(Topology::chain(1));
    for (dropped, named) in [("net_admin", "CAP_NET_ADMIN"), ("net_raw", "CAP_NET_RAW")] {
        let mut command = mesh.host(0).command("setpriv");
        command.args(["--inh-caps=-all", &format!("--bounding-set=-{dropped}")]);
        command.arg(program("manetd").unwrap());
        let message = refusal(command, &mesh, &mesh.config(0));
        assert!(message.contains(named) && message.matches("CAP_").count() == 1, "{message}");
    }
}

#[test]
fn it_waits_for_an_interface_and_follows_it_away_and_back() {
    let mut mesh = hosts(Topology::chain(3));
    let unplug = |mesh: &Mesh| mesh.host(1).ip(&format!("link delete {RADIO}")).unwrap();
    unplug(&mesh);
    mesh.start_all().unwrap();
    await_log(&mesh, 1, "waiting for air0: there is no such interface");
    mesh.plug(1).unwrap();
    assert_reaches(&mut mesh, 0, 2);

    unplug(&mesh);
    mesh.plug(1).unwrap();
    assert_reaches(&mut mesh, 0, 2);

    mesh.host(1).ip(&format!("link set {RADIO} down\nlink set {RADIO} up")).unwrap();
    assert_reaches(&mut mesh, 0, 2);
}

#[test]
fn a_radio_that_already_has_an_address_in_the_prefix_is_no_black_hole() {
    let mut mesh = hosts(Topology::chain(3));
    for node in 0..3 {
        mesh.host(node).ip(&format!("address add {}/16 dev {RADIO}", address(node))).unwrap();
    }
    mesh.start_all().unwrap();
    assert_reaches(&mut mesh, 0, 2);
}

#[test]
fn it_puts_back_a_flushed_address_and_a_downed_tun_also_if_that_is_deleted_or_renamed() {
    let mut mesh = running(Cob, Topology::chain(4));
    assert_reaches(&mut mesh, 0, 2);
    run_unnoticed(&mut mesh, 1, &format!("ip address flush dev {RADIO}"));
    assert_reaches(&mut mesh, 0, 2);
    mesh.host(0).ip("link set manet0 down").unwrap();
    assert_reaches(&mut mesh, 0, 3);

    let index = |mesh: &Mesh| {
        mesh.host(0).run("ip -o link show manet0 up").ok()?.split(':').next()?.parse::<u32>().ok()
    };
    for (loss, to) in
        [("link delete manet0", 1), ("link set manet0 down\nlink set manet0 name taken", 2)]
    {
        eventually("the TUN is up", || index(&mesh).is_some());
        let before = index(&mesh);
        // The daemon may bring it up again before an older kernel has renamed it.
        eventually("the TUN is taken away", || mesh.host(0).ip(loss).is_ok());
        eventually("there is a new one", || index(&mesh).is_some_and(|new| Some(new) != before));
        assert_reaches(&mut mesh, 0, to);
        assert_reaches(&mut mesh, 0, 3);
    }
    assert!(!mesh.host(0).run("ip link").unwrap().contains("taken"));

    _ = mesh.host(0).feed("ip -force -batch -", &"link delete manet0\n".repeat(300));
    assert_reaches(&mut mesh, 0, 1);
    eventually("the TUN works", || ping(&mesh, 0, "10.77.0.99").contains("Unreachable"));
}

#[test]
fn it_puts_back_its_rules() {
    let mesh = line(Cob, 1, 1);
    mesh.lan(0, 1, 4).unwrap();
    configure(&mesh, 0, "announce = ['192.168.4.0/24']", "");
    let mesh = first_settled(mesh, 1);
    await_log(&mesh, 0, "announcing");
    let count = || mesh.host(0).run("ip rule").unwrap().matches("proto 77").count();
    assert_eq!(count(), 6);
    mesh.host(0).run("ip rule flush protocol 77").unwrap();
    eventually("the rules are back", || count() == 6);
}
