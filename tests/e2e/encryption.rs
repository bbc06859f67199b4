//! Encrypted data between real daemons. The Wi-Fi tests have the kernel's WireGuard.

use std::net::Ipv4Addr;
use std::os::fd::{AsRawFd, OwnedFd};

use etherparse::{IpNumber, Ipv4Header, PacketBuilder};
use manet_proto::wire::ETHERTYPE;
use manetlab::netns::SERVER;
use nix::sys::socket::{
    AddressFamily, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, recvfrom, sendto,
    setsockopt, socket, sockopt,
};
use socket2::{Domain, Socket, Type};

use crate::members::{Member, assert_all_hear_each_other_once, await_members};
use crate::*;

const SECRET: &[u8] = b"the words that no relay may read";

fn encrypting(mut mesh: Mesh) -> Mesh {
    mesh.share_a_key().unwrap();
    mesh.configure("encrypt = true\nprefix6 = 'fd77::/64'");
    mesh
}

/// Sees the frames on a host's interfaces, and can send others.
struct Tap(OwnedFd);

impl Tap {
    fn on(mesh: &Mesh, host: usize) -> Self {
        let (family, flags) = (AddressFamily::Packet, SockFlag::SOCK_NONBLOCK);
        let open = || Ok(socket(family, SockType::Raw, flags, SockProtocol::EthAll)?);
        let socket = mesh.host(host).enter(open).unwrap();
        setsockopt(&socket, sockopt::RcvBuf, &(1 << 20)).unwrap();
        Self(socket)
    }

    /// The Ethernet frames since the last call.
    fn frames(&self) -> Vec<(Vec<u8>, LinkAddr)> {
        let (mut frames, mut buffer) = (Vec::new(), vec![0; 1 << 16]);
        while let Ok((length, Some(on))) = recvfrom::<LinkAddr>(self.0.as_raw_fd(), &mut buffer) {
            if on.hatype() == nix::libc::ARPHRD_ETHER {
                frames.push((buffer[..length].to_vec(), on));
            }
        }
        frames
    }

    /// Gives the DSCP of each IP packet.
    #[track_caller]
    fn assert_saw_nothing_plain(&self) -> Vec<u8> {
        let frames = self.frames();
        assert!(!frames.is_empty());
        let mut marks = Vec::new();
        for (frame, on) in frames {
            assert!(!frame.windows(SECRET.len()).any(|bytes| bytes == SECRET));
            if on.protocol() == ETHERTYPE.to_be() {
                assert_eq!(frame[16], 2, "the wire version");
            } else {
                assert_eq!(frame[34..38], [7708_u16.to_be_bytes(); 2].concat(), "{frame:?}");
                marks.push(frame[15] >> 2);
            }
        }
        marks
    }
}

/// Gives the address that the packet has come from.
fn pass_secret(sender: &UdpSocket, receiver: &UdpSocket) -> IpAddr {
    sender.send_to(SECRET, receiver.local_addr().unwrap()).unwrap();
    let mut buffer = [0; 100];
    let (length, from) = receiver.recv_from(&mut buffer).unwrap();
    assert_eq!(&buffer[..length], SECRET);
    from.ip()
}

#[test]
fn the_first_packet_arrives_with_its_addresses_and_its_mark_and_the_relay_reads_nothing() {
    for protocol in Protocol::ALL {
        let mesh = settled(encrypting(line(protocol, 3, 0)));
        let tap = Tap::on(&mesh, 1);
        let sender = udp(&mesh, 0, "0.0.0.0:0");
        socket2::SockRef::from(&sender).set_tos_v4(46 << 2).unwrap();
        assert_eq!(pass_secret(&sender, &udp(&mesh, 2, "10.77.0.3:0")), address(0));
        let marks = tap.assert_saw_nothing_plain();
        assert!(marks.len() >= 6 && marks.iter().all(|&dscp| dscp == 46), "{protocol}: {marks:?}");

        let from = pass_secret(&udp(&mesh, 2, "[::]:0"), &udp(&mesh, 0, "[fd77::10.77.0.1]:0"));
        assert_eq!(from, "fd77::10.77.0.3".parse::<IpAddr>().unwrap());
        tap.assert_saw_nothing_plain();
        assert_eq!(stats(&mesh, 1).encryption, Default::default());
    }
}

#[test]
fn bulk_tcp_needs_no_fragments_and_passes_the_relays_daemon_by() {
    let mesh = settled(encrypting(line(Cob, 3, 0)));
    for to in ["10.77.0.3", "fd77::10.77.0.3"] {
        let (client, server) = connect_to(&mesh, 0, 2, to.parse().unwrap());
        assert_carries(&client, &server, 3_000_000);
        assert_carries(&server, &client, 3_000_000);
    }
    assert_has(&words(&mesh.host(0).run("nstat -asz IpFragCreates").unwrap()), &["Creates 0 "]);
    assert!(stats(&mesh, 1).packets.forwarded < 20);
    assert_pings(&mesh, 0, "-s 5000 10.77.0.3");
    await_output(&mesh, 0, "trace n3", 0, &["works both ways"]);
    await_output(&mesh, 0, "doctor", 0, &["No problems"]);
}

#[test]
fn a_lan_reaches_an_uplink_and_the_relay_reads_nothing() {
    let (phone, internet) = (3, 4);
    let mesh = encrypting(line(Cob, 3, 2));
    mesh.lan(0, phone, 4).and(mesh.uplink(2, internet)).unwrap();
    configure(&mesh, 0, "announce = ['192.168.4.0/24']\nreach = ['0.0.0.0/0']", "");
    configure(&mesh, 2, "announce = ['0.0.0.0/0']\nreach = ['192.168.4.0/24']", "");
    let mesh = first_settled(mesh, 3);
    let tap = Tap::on(&mesh, 1);
    pass_secret(&udp(&mesh, phone, "0.0.0.0:0"), &udp(&mesh, internet, (SERVER, 0)));
    tap.assert_saw_nothing_plain();
    for host in [phone, 0] {
        let (client, server) = connect_to(&mesh, host, internet, SERVER.into());
        assert_carries(&client, &server, 1_000_000);
        assert_carries(&server, &client, 1_000_000);
    }
    assert_has(&words(&mesh.host(2).run("nstat -asz IpFragCreates").unwrap()), &["Creates 0 "]);
}

#[test]
fn multicast_is_encrypted_also_from_a_program_that_chooses_the_radio() {
    let mut mesh = encrypting(line(Cob, 3, 0));
    mesh.configure("multicast = ['239.0.0.0/8', 'ff05::/16']");
    let mesh = settled(mesh);
    let tap = Tap::on(&mesh, 1);
    for group in ["239.2.3.1", "ff05::7"].map(|group| group.parse().unwrap()) {
        let interfaces = (0..).zip([Some(RADIO), Some(RADIO), None]);
        let members =
            Vec::from_iter(interfaces.map(|(node, on)| Member::new(&mesh, node, group, on)));
        await_members(&mesh, group, 3);
        assert_all_hear_each_other_once(&members);
        members[0].send(SECRET);
        assert_eq!(members[2].next(), SECRET);
        tap.assert_saw_nothing_plain();
    }
}

#[test]
fn plain_data_from_the_air_is_neither_taken_nor_relayed_nor_let_out_of_an_uplink() {
    let (outsider, internet) = (2, 3);
    let mut mesh = encrypting(hosts(Topology::new(4, [(0, 1), (1, outsider)])));
    mesh.uplink(1, internet).unwrap();
    configure(&mesh, 1, "announce = ['0.0.0.0/0']", "");
    let tap = Tap::on(&mesh, outsider);
    [0, 1].into_iter().for_each(|node| mesh.start(node).unwrap());
    assert_reaches(&mut mesh, 1, 0);
    let (hello, on) =
        tap.frames().into_iter().find(|it| it.1.protocol() == ETHERTYPE.to_be()).unwrap();
    let udp_packet = |from: Ipv4Addr, to: Ipv4Addr, port, payload: &[u8]| {
        let mut packet = Vec::new();
        let ip = PacketBuilder::ipv4(from.octets(), to.octets(), 64);
        ip.udp(port, port).write_to_vec(&mut packet, payload).unwrap();
        packet
    };
    let tunnelled = [vec![0], udp_packet(address(0), SERVER, 9, SECRET)].concat();
    let forged = [
        udp_packet(address(0), address(1), 9, SECRET),
        udp_packet(address(7), address(0), 9, SECRET),
        udp_packet(address(0), address(1), 7707, &tunnelled),
        udp_packet(address(0), SERVER, 9, SECRET),
        udp_packet(address(0), Ipv4Addr::new(224, 0, 0, 1), 10, SECRET),
        udp_packet(Ipv4Addr::new(192, 168, 9, 9), SERVER, 9, SECRET),
        udp_packet(Ipv4Addr::new(192, 168, 9, 9), SERVER, 67, SECRET),
    ];
    let receivers = [(0, "10.77.0.1:9"), (1, "10.77.0.2:9"), (1, "0.0.0.0:10")];
    let mut receivers = Vec::from(receivers.map(|(host, at)| udp(&mesh, host, at)));
    receivers.extend([9, 67].map(|port| udp(&mesh, internet, (SERVER, port))));
    let forge = || {
        for packet in &forged {
            // The kernel strips the tags of VLAN 0, however many there are.
            for tags in [0, 1, 2].map(|count| [0x81, 0, 0, 0].repeat(count)) {
                let frame = [&hello[6..12], &[2, 0, 0, 0, 0, 9], &tags, &[8, 0], packet].concat();
                sendto(tap.0.as_raw_fd(), &frame, &on, MsgFlags::empty()).unwrap();
            }
        }
    };

    for _ in 0..20 {
        forge();
        assert_pings(&mesh, 1, "10.77.0.1");
    }
    for receiver in &receivers {
        udp(&mesh, 1, "0.0.0.0:0").send_to(b"own", receiver.local_addr().unwrap()).unwrap();
        assert_eq!(receiver.recv(&mut [0; 100]).unwrap(), 3);
    }
    assert!(!mesh.log(1).contains("WARN"), "{}", mesh.log(1));

    // The same packets do get in where nothing refuses them.
    for node in [0, 1] {
        let config = fs::read_to_string(mesh.dir(node).join("config")).unwrap();
        fs::write(mesh.dir(node).join("config"), config.replace("= true", "= 'transition'"))
            .unwrap();
        mesh.manetctl(node, "reload").unwrap();
    }
    forge();
    receivers.iter().for_each(|it| assert_eq!(it.recv(&mut [0; 100]).unwrap(), SECRET.len()));
}

#[test]
fn a_running_mesh_turns_it_on_and_off_one_node_at_a_time_with_no_packet_lost() {
    let mut mesh = line(Cob, 3, 0);
    mesh.share_a_key().unwrap();
    let mut mesh = settled(mesh);
    assert_reaches(&mut mesh, 0, 2);
    let state = |node| ["ip rule", "nft list tables"].map(|it| mesh.host(node).run(it).unwrap());
    let (before, (client, server)) = (state(0), connect(&mesh, 0, 2));
    losing_nothing(open_exchange(&mesh, 0, 2, address(2)), || {
        for value in ["'transition'", "true", "'transition'", "false"] {
            for node in [2, 1, 0] {
                configure(&mesh, node, &format!("encrypt = {value}"), "");
                assert_has(&mesh.manetctl(node, "reload").unwrap(), &["encrypt"]);
                assert_carries(&client, &server, 10_000);
                assert_carries(&server, &client, 10_000);
            }
        }
    });
    assert!(stats(&mesh, 0).encryption.sent > 0);
    assert_eq!(state(0), before);
}

#[test]
fn the_first_packet_after_a_restart_arrives_with_no_disk_to_write_to() {
    let mesh = encrypting(line(Cob, 3, 0));
    for node in 0..3 {
        let state = mesh.dir(node).join("state");
        edit_config(&mesh, node, state.to_str().unwrap(), "/proc/none");
    }
    let mut mesh = settled(mesh);
    let (sender, receiver) = (udp(&mesh, 0, "0.0.0.0:0"), udp(&mesh, 2, "10.77.0.3:0"));
    pass_secret(&sender, &receiver);
    for node in [2, 0] {
        mesh.kill(node).and(mesh.start(node)).unwrap();
        await_neighbors(&mesh);
        pass_secret(&sender, &receiver);
    }
    assert_eq!(stats(&mesh, 2).encryption.received, 2);
}

#[test]
fn nothing_leaves_plain_after_the_daemon_is_killed_or_from_a_socket_on_the_radio() {
    let mut mesh = settled(encrypting(line(Cob, 2, 0)));
    let (tap, sender) = (Tap::on(&mesh, 1), udp(&mesh, 0, "0.0.0.0:0"));
    let (bound, receiver) = (udp(&mesh, 0, "0.0.0.0:0"), udp(&mesh, 1, "10.77.0.2:9"));
    pass_secret(&sender, &receiver);
    socket2::SockRef::from(&bound).bind_device(Some(RADIO.as_bytes())).unwrap();
    _ = bound.send_to(SECRET, "10.77.0.2:9");
    pass_secret(&udp(&mesh, 0, "0.0.0.0:7709"), &udp(&mesh, 1, "10.77.0.2:7709"));
    tap.assert_saw_nothing_plain();

    mesh.kill(0).unwrap();
    let error = sender.send_to(SECRET, "10.77.0.2:9").unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::HostUnreachable);
}

#[test]
fn a_program_learns_of_a_node_that_is_absent_or_has_gone() {
    let mut mesh = settled(encrypting(line(Cob, 2, 0)));
    assert_reaches(&mut mesh, 0, 1);
    mesh.stop(1).unwrap();
    [1, 7].into_iter().for_each(|to| await_unreachable(&mesh, 0, to));
    assert!(!mesh.log(0).contains("handshake"), "{}", mesh.log(0));
}

#[test]
fn doctor_names_a_closed_port_and_its_fix_works() {
    let mesh = settled(encrypting(line(Cob, 2, 0)));
    let rules = "table inet wall { chain input { type filter hook input priority 0; policy drop; \
                 ip protocol icmp accept; }; }";
    mesh.host(1).feed("nft -f -", rules).unwrap();
    assert_has(&ping(&mesh, 0, "10.77.0.2"), &["Unreachable"]);
    await_output(&mesh, 0, "doctor", 5, &["10.77.0.2 (n2) has answered no handshake"]);
    run_fixes(&mesh, 1, &awaited_output(&mesh, 1, "doctor", 5, &["7708"]));
    assert_pings(&mesh, 0, "10.77.0.2");
    await_output(&mesh, 0, "doctor", 0, &["No problems"]);
}

#[test]
fn status_shows_the_same_fingerprint_on_nodes_with_the_same_key() {
    let mesh = hosts(Topology::new(3, []));
    let [one, other] =
        ["one", "other"].map(|it| mesh.key_file(it, &mesh.manetctl(0, "keygen").unwrap()));
    let (one, other) = (one.unwrap(), other.unwrap());
    (0..).zip([&one, &one, &other]).for_each(|(node, key)| configure(&mesh, node, key, ""));
    let mesh = settled(mesh);
    let [a, b, c] =
        [0, 1, 2].map(|it| mesh.ask::<Value>(it, "status").unwrap()["key_fingerprint"].clone());
    assert!(a == b && a != c);
    await_output(&mesh, 0, "status", 0, &[a.as_str().unwrap(), "encryption off"]);
}

#[test]
fn a_cable_that_also_leads_to_a_lan_keeps_that_traffic() {
    let mut mesh = encrypting(line(Cob, 3, 0));
    [0, 1].into_iter().for_each(|node| mesh.start(node).unwrap());
    assert_reaches(&mut mesh, 0, 1);
    for (host, address) in [(1, "192.168.9.1/24"), (2, "192.168.9.2/24")] {
        mesh.host(host).ip(&format!("address add {address} dev {RADIO}")).unwrap();
    }
    eventually("the LAN works", || ping(&mesh, 2, "-W 1 192.168.9.1").contains(" 1 received"));
    assert_reaches(&mut mesh, 0, 1);

    mesh.host(2).ip("route add 10.77.0.2 via 192.168.9.1").unwrap();
    let (sender, receiver) = (udp(&mesh, 2, "0.0.0.0:0"), udp(&mesh, 1, "0.0.0.0:9"));
    sender.send_to(b"for the node", "10.77.0.2:9").unwrap();
    sender.send_to(b"LAN", "192.168.9.1:9").unwrap();
    assert_eq!(receiver.recv(&mut [0; 100]).unwrap(), 3);
}

#[test]
fn a_fragment_from_the_air_is_not_joined_with_decrypted_ones() {
    let mesh = settled(encrypting(line(Cob, 2, 0)));
    let (tap, receiver) = (Tap::on(&mesh, 0), udp(&mesh, 1, "10.77.0.2:9"));
    assert_pings(&mesh, 0, "10.77.0.2");
    let is_own =
        |it: &(_, LinkAddr)| it.1.pkttype() == nix::libc::PACKET_OUTGOING && it.1.protocol() == 8;
    let (sent, on) = tap.frames().into_iter().find(is_own).unwrap();
    let fragment = |id, offset: u16, bytes: &[u8; 8]| {
        let [from, to] = [0, 1].map(|node| address(node).octets());
        let mut header = Ipv4Header::new(8, 64, IpNumber::UDP, from, to).unwrap();
        (header.identification, header.dont_fragment) = (id, false);
        (header.fragment_offset, header.more_fragments) = (offset.try_into().unwrap(), offset == 0);
        header.header_checksum = header.calc_header_checksum();
        [&header.to_bytes()[..], bytes].concat()
    };
    let open = || Socket::new(Domain::IPV4, Type::RAW, Some(nix::libc::IPPROTO_RAW.into()));
    let (program, to) = (mesh.host(0).enter(open).unwrap(), receiver.local_addr().unwrap().into());
    for id in [0x0007, 0x8008] {
        let forged = [&sent[..14], &fragment(id, 1, b"the air!")].concat();
        sendto(tap.0.as_raw_fd(), &forged, &on, MsgFlags::empty()).unwrap();
        for (offset, bytes) in [(0, &[0, 9, 0, 9, 0, 16, 0, 0]), (1, b"the node")] {
            program.send_to(&fragment(id, offset, bytes), &to).unwrap();
        }
        let mut buffer = [0; 8];
        receiver.recv(&mut buffer).unwrap();
        assert_eq!(&buffer, b"the node");
    }
}

#[test]
fn encrypted_datagrams_that_a_narrow_link_cuts_up_still_arrive() {
    let mesh = encrypting(line(Cob, 3, 0));
    mesh.host(2).ip(&format!("link set {RADIO} mtu 1400")).unwrap();
    let mesh = settled(mesh);
    let (client, server) = connect(&mesh, 0, 2);
    assert_carries(&client, &server, 100_000);
    eventually("a full packet is answered", || {
        ping(&mesh, 0, "-W 1 -s 1412 10.77.0.3").contains(" 1 received")
    });
}

#[test]
fn a_node_whose_filter_cannot_be_made_does_not_claim_to_refuse_plain_data() {
    let mut mesh = line(Cob, 1, 0);
    mesh.share_a_key().unwrap();
    mesh.host(0).run("nft add table netdev manetd").unwrap();
    let mesh = settled(mesh);
    configure(&mesh, 0, "encrypt = true", "");
    await_output(&mesh, 0, "reload", 1, &["cannot make the nftables table netdev manetd"]);
    await_output(&mesh, 0, "status", 0, &["encryption transition"]);
    await_output(&mesh, 0, "doctor", 5, &["encrypt: cannot make the nftables table"]);

    mesh.host(0).run("nft delete table netdev manetd").unwrap();
    await_output(&mesh, 0, "reload", 0, &[]);
    await_output(&mesh, 0, "status", 0, &["encryption on"]);
}
