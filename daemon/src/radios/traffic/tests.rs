//! The tap on the loopback interface of a network namespace of its own, where any station can be played.

use std::io::Write;
use std::process::Command;
use std::time::Duration;

use nix::sched::{CloneFlags, unshare};
use socket2::{Domain, Type};

use super::*;
use crate::host::Netlink;

/// The last bytes of this node's address and another's.
const ME: u8 = 1;
const OTHER: u8 = 9;

/// The loopback interface's own address.
const HERE: [u8; 6] = [0; 6];

const A: LinkAddress = LinkAddress([2, 0, 0, 0, 0, 1]);
const B: LinkAddress = LinkAddress([6, 0, 0, 0, 0, 1]);

struct Air {
    watch: TrafficWatch,
    socket: Socket,
    now: Instant,
}

impl Air {
    async fn new() -> Self {
        unshare(CloneFlags::CLONE_NEWNET).expect("`make test` lends the privilege");
        assert!(Command::new("ip").args(["link", "set", "lo", "up"]).status().unwrap().success());
        let device = &Netlink::connect().unwrap().device("lo").await.unwrap().unwrap();
        let mesh = Addresses { address: "10.77.0.1/16".parse().unwrap(), prefix6: None };
        // Frames that pass the queue by are seen only as they come in.
        let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
        socket.bind(&sys::link_address(device.index, 0, LinkAddress::BROADCAST)).unwrap();
        sys::bypass_queue(&socket).unwrap();
        Self { watch: TrafficWatch::open(device, mesh).unwrap(), socket, now: Instant::ZERO }
    }

    fn send_frame(&mut self, from: LinkAddress, to: [u8; 6], ethertype: u16, packet: &[u8]) {
        let frame = [&to[..], &from.0, &ethertype.to_be_bytes(), packet].concat();
        self.socket.write_all(&frame).unwrap();
    }

    fn send(&mut self, from: LinkAddress, node: u8) {
        self.send_frame(from, HERE, 0x0800, &ipv4(node));
    }

    /// Whether the kernel has passed anything up.
    async fn wakes(&self) -> bool {
        let readable = std::future::poll_fn(|cx| self.watch.poll_readable(cx));
        tokio::time::timeout(Duration::from_millis(100), readable).await.is_ok()
    }

    async fn look(&mut self) -> News {
        self.wakes().await;
        match self.watch.look(self.now, Mtu::USUAL).unwrap() {
            Sighting::Watched(news) => news,
            Sighting::Unwatched => News::default(),
        }
    }

    fn end_period(&mut self) {
        self.now = self.watch.deadline().unwrap();
        self.watch.look(self.now, Mtu::USUAL).unwrap();
    }
}

fn ipv4(node: u8) -> [u8; 20] {
    [0x45, 0, 0, 20, 0, 0, 0, 0, 64, 17, 0, 0, 10, 77, 0, 5, 10, 77, 0, node]
}

#[tokio::test]
async fn each_sender_comes_up_once_in_a_period_and_silence_sets_no_timer() {
    let mut air = Air::new().await;
    for _ in 0..2 {
        for station in [A, B] {
            air.send(station, ME);
            air.send(station, ME);
            assert_eq!(air.look().await.senders, [station]);
            air.send(station, ME);
            assert!(!air.wakes().await);
        }
        air.end_period();
        assert_eq!(air.watch.deadline(), None);
    }
}

#[tokio::test]
async fn no_flow_hides_one_for_another_destination() {
    let mut air = Air::new().await;
    air.send(A, ME);
    assert!(air.look().await.arrivals.is_empty());
    air.send(A, OTHER);
    let news = air.look().await;
    assert!(news.arrivals.len() == 1 && news.senders.is_empty());
    [OTHER, OTHER + 1].into_iter().for_each(|node| air.send(A, node));
    assert_eq!(air.look().await.arrivals.len(), 1);
    air.send(B, OTHER);
    assert_eq!(air.look().await.senders, [B]);
}

#[tokio::test]
async fn only_ip_for_this_station_counts_as_data() {
    let mut air = Air::new().await;
    air.send_frame(A, B.0, 0x0800, &ipv4(ME));
    air.send_frame(A, LinkAddress::BROADCAST.0, 0x0800, &ipv4(ME));
    air.send_frame(A, HERE, manet_proto::wire::ETHERTYPE, &[0x45; 40]);
    assert!(!air.wakes().await);
    air.send_frame(A, HERE, 0x86dd, &[0x60; 40]);
    assert_eq!(air.look().await.senders, [A]);
    air.send_frame(B, HERE, 0x0800, &[0x4f; 60]);
    assert_eq!(air.look().await.senders, [B], "a header with the most options");
}

#[tokio::test]
async fn too_many_senders_shut_the_others_out_until_the_period_ends() {
    let mut air = Air::new().await;
    (0..200).for_each(|number| air.send(LinkAddress([2, 9, 9, 9, 9, number]), ME));
    assert_eq!(air.look().await.senders.len(), MAX_SENDERS);
    air.send(A, ME);
    assert!(!air.wakes().await);
    air.end_period();
    air.send(A, ME);
    assert_eq!(air.look().await.senders, [A]);
}
