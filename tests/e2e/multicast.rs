//! Multicast between real sockets, on nodes and on their LANs.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::process::Stdio;

use crate::members::{Member, assert_all_hear_each_other_once, await_members};
use crate::*;

const GROUPS: &str = "prefix6 = 'fd77::/64'\nmulticast = ['239.0.0.0/8', 'ff05::/16', 'ff02::7']";
const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 2, 3, 1));
const SITE_GROUP: IpAddr = IpAddr::V6(Ipv6Addr::new(0xff05, 0, 0, 0, 0, 0, 0, 7));
const LINK_GROUP: IpAddr = IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 7));

#[test]
fn programs_three_hops_apart_share_a_group_whichever_interface_they_choose() {
    let mut mesh = hosts(Topology::chain(4));
    mesh.configure(GROUPS);
    let mesh = settled(mesh);
    for group in [GROUP, SITE_GROUP, LINK_GROUP] {
        let interfaces = [Some(RADIO), Some(RADIO), Some("manet0"), None];
        let members = (0..).zip(interfaces).map(|(node, on)| Member::new(&mesh, node, group, on));
        let members = Vec::from_iter(members);
        await_members(&mesh, group, 4);
        assert_all_hear_each_other_once(&members);
        drop(members);
        await_members(&mesh, group, 0);
    }
}

#[test]
fn lans_take_part_also_with_members_from_before_the_start_and_a_relay_needs_no_setting() {
    let mut mesh = line(Cob, 3, 2);
    mesh.lan(0, 3, 4).and(mesh.lan(2, 4, 5)).unwrap();
    for (node, lan) in [(0, 4), (2, 5)] {
        let announce = format!("announce = ['192.168.{lan}.0/24', 'fd00:{lan}::/64']");
        configure(&mesh, node, &format!("{GROUPS}\n{announce}\nreach = ['192.168.0.0/16']"), "");
    }
    let on_lans = |group| {
        [(3, "to0"), (4, "to2")].map(|(host, on)| Member::new(&mesh, host, group, Some(on)))
    };
    let members = [GROUP, SITE_GROUP].map(on_lans);
    mesh = first_settled(mesh, 3);
    for on_lans in members {
        let group = on_lans[0].group.ip();
        await_members(&mesh, group, 2);
        let mut members = Vec::from(on_lans);
        members.push(Member::new(&mesh, 0, group, None));
        eventually("the node's own member is known", || {
            members[0].send(&[]);
            members[2].socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
            members[2].socket.recv(&mut [0]).is_ok()
        });
        assert_all_hear_each_other_once(&members);
    }
}

#[test]
fn no_packet_loops_through_a_lan_that_two_nodes_announce_differently() {
    let mesh = line(Cob, 2, 1);
    mesh.host(2).ip("link add lan up type bridge\naddress add 192.168.4.200/24 dev lan").unwrap();
    for (node, length) in [(0, 24), (1, 25)] {
        mesh.cable(node, 2).unwrap();
        mesh.host(2).ip(&format!("link set to{node} master lan")).unwrap();
        mesh.host(node).ip(&format!("address add 192.168.4.{}/24 dev to2", node + 1)).unwrap();
        configure(&mesh, node, &format!("{GROUPS}\nannounce = ['192.168.4.0/{length}']"), "");
    }
    mesh.host(2).set("ipv4/conf/lan/accept_local", "1").unwrap();
    let mesh = first_settled(mesh, 2);
    let host = Member::new(&mesh, 2, GROUP, Some("lan"));
    await_members(&mesh, GROUP, 2);
    for number in 1..=20 {
        host.send(&[number]);
        assert_eq!(host.next(), [number], "the second node brings it back once");
    }
    assert_eq!(stats(&mesh, 0).multicast.sent, 20);
}

/// Starts Avahi and a system bus for it, apart from the machine's, and then runs `client` until it is dropped.
fn avahi(mesh: &Mesh, node: usize, client: &str) -> Process {
    let unpacked = program("manetd").unwrap().parent().unwrap().with_file_name("avahi");
    let script = format!(
        "export PATH={0}/usr/sbin:{0}/usr/bin:$PATH LD_LIBRARY_PATH=$(echo {0}/usr/lib/*-linux-*)
        mount -t tmpfs run /run && mkdir /run/dbus && cd /run
        printf 'root:x:0:0:::\\navahi:x:0:0:::\\n' > users && mount --bind users /etc/passwd
        printf 'root:x:0:\\navahi:x:0:\\n' > groups && mount --bind groups /etc/group
        printf '[server]\\nhost-name=pi{node}\\nuse-ipv6=no\\n' > avahi.conf
        echo \"{SYSTEM_BUS}\" > bus.conf
        dbus-daemon --fork --config-file bus.conf
        avahi-daemon --no-drop-root --no-chroot --no-rlimits --file avahi.conf 2> log &
        {client}",
        unpacked.display()
    );
    let mut command = mesh.host(node).command("unshare");
    command.args(["--mount", "--pid", "--kill-child", "sh", "-ec", &script]);
    spawn(command.stdout(fs::File::create(mesh.dir(node).join("avahi")).unwrap()))
}

#[test]
fn avahi_finds_a_service_three_hops_away() {
    let mut mesh = hosts(Topology::chain(4));
    mesh.configure("multicast = ['224.0.0.251']");
    let mesh = settled(mesh);
    let _server = avahi(&mesh, 3, "avahi-publish --no-fail --service maps _http._tcp 8080 2>&1");
    let _browser = avahi(&mesh, 0, "stdbuf -oL avahi-browse --no-fail -pkr _http._tcp 2>&1");
    eventually("the service is found", || {
        let found = fs::read_to_string(mesh.dir(0).join("avahi")).unwrap();
        found.contains("maps;_http._tcp;local;pi3.local;10.77.0.4;8080")
    });
}

/// Cyclone DDS, which ROS 2 uses, with no setting of its own. It finds its peers by multicast.
#[test]
fn a_dds_subscriber_gets_the_samples_of_a_publisher_three_hops_away() {
    let mut mesh = hosts(Topology::chain(4));
    mesh.configure("multicast = ['239.0.0.0/8']");
    let mesh = settled(mesh);
    let printed = mesh.dir(3).join("samples");
    let ddsperf = |node, mode: &str, output: Stdio| {
        spawn(mesh.host(node).command("ddsperf").args(mode.split(' ')).stdout(output))
    };
    let _subscriber = ddsperf(3, "sub", fs::File::create(&printed).unwrap().into());
    let _publisher = ddsperf(0, "pub 20Hz size 2k", Stdio::null());
    eventually("it has twenty, and has lost none", || {
        let printed = words(&fs::read_to_string(&printed).unwrap());
        let mut totals = printed.split(" total ").filter_map(|rest| rest.split_once(" lost 0 "));
        totals.any(|(total, _)| total.parse().is_ok_and(|total: u32| total >= 20))
    });
}

#[test]
fn a_reload_turns_multicast_on_and_off_and_its_limit_is_told() {
    let mesh = running(Cob, Topology::chain(3));
    let members = [0, 2].map(|node| Member::new(&mesh, node, GROUP, Some(RADIO)));
    let reload = |node, top| {
        configure(&mesh, node, top, "");
        mesh.manetctl(node, "reload").unwrap();
    };
    await_output(&mesh, 0, "groups", 0, &["No groups"]);
    [0, 2].into_iter().for_each(|node| reload(node, "multicast = ['239.2.3.1']"));
    await_members(&mesh, GROUP, 2);
    assert_all_hear_each_other_once(&members);
    await_output(&mesh, 0, "groups", 0, &["239.2.3.1 6 6 0 0 0 10.77.0.1 (n1), 10.77.0.3 (n3)"]);

    reload(0, "multicast = ['239.2.3.1']\nmulticast_limit = 1");
    (0..20).for_each(|_| members[0].send(&[1]));
    await_log(&mesh, 0, "dropping packets from 10.77.0.1 for the group 239.2.3.1");

    reload(2, "");
    await_members(&mesh, GROUP, 1);
    assert!(!mesh.host(2).run("ip route").unwrap().contains("239."));
}
