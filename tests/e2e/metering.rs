//! The traffic that `neighbors`, `routes` and `metrics` show, against traffic of a known size.

use manet_proto::control::{NeighborStatus, RouteStatus, Traffic};

use crate::*;

/// Bytes of the Ethernet, IPv4 and UDP or ICMP headers, and what IPv6 adds to them.
const HEADERS: u64 = 42;
const IPV6_EXTRA: u64 = 20;

/// What `node` has sent to its neighbour `other`, and received from it.
fn link(mesh: &Mesh, node: usize, other: usize) -> [Traffic; 2] {
    let links: Vec<NeighborStatus> = mesh.ask(node, "neighbors").unwrap();
    let link = links.iter().find(|link| link.address == address(other).into()).unwrap();
    [link.sent.unwrap(), link.received.unwrap()]
}

/// The bytes on each route from `node` to `to`, by the route's class.
fn routes(mesh: &Mesh, node: usize, to: usize) -> Vec<(Option<String>, u64)> {
    let mut routes: Vec<RouteStatus> = mesh.ask(node, "routes").unwrap();
    routes.retain(|route| route.destination == address(to).into());
    routes.into_iter().map(|route| (route.class, route.sent.unwrap().bytes)).collect()
}

#[test]
fn a_few_pings_are_counted_exactly_on_each_link_and_route() {
    let mut mesh = hosts(Topology::chain(3));
    mesh.configure("prefix6 = 'fd77::/64'");
    let mesh = settled(mesh);
    for arguments in ["-s 1000 10.77.0.3", "-s 100 -Q 184 10.77.0.3", "-s 10 fd77::10.77.0.3"] {
        assert_pings(&mesh, 0, arguments);
    }
    assert_pings(&mesh, 0, "-s 500 10.77.0.2");
    let (far, near) = (1110 + 3 * HEADERS + IPV6_EXTRA, 500 + HEADERS);
    for (node, other, bytes) in [(0, 1, far + near), (1, 0, far + near), (1, 2, far), (2, 1, far)] {
        eventually(&format!("{node} has {bytes} bytes to and from {other}"), || {
            link(&mesh, node, other).map(|traffic| traffic.bytes) == [bytes; 2]
        });
    }
    let counted = [(0, 2), (0, 1), (1, 2), (1, 0)].map(|(node, to)| routes(&mesh, node, to));
    assert_eq!(counted, [far, near, far, far + near].map(|bytes| [(None, bytes)]));

    let metrics = mesh.manetctl(0, "--node n2 metrics").unwrap();
    assert_eq!(mesh.host(0).feed("promtool check metrics", &metrics).unwrap(), "");
    for series in [
        "link_sent_bytes_total{neighbor",
        "link_received_bytes_total{neighbor",
        "route_sent_bytes_total{destination",
    ] {
        let line = format!(r#"manetd_{series}="10.77.0.3",name="n3",interface="air0"}} {far}"#);
        assert!(metrics.lines().any(|other| other == line), "{line} is not in:\n{metrics}");
    }
}

/// Sends so many `rounds` of 20 large packets to node 1 and 20 of half the size to node 2, with a `pause`
/// after each. The counts must never fall, and end near the truth.
fn send_and_compare(mesh: &Mesh, rounds: u64, pause: Duration) {
    const BURST: u64 = 20;
    let flows = [(1, 1400), (2, 700)];
    let [source, _sinks @ ..] = [0, 1, 2].map(|node| udp(mesh, node, "0.0.0.0:7"));
    flows.iter().for_each(|&(to, _)| assert_pings(mesh, 0, &address(to).to_string()));
    let counts = || flows.map(|(to, _)| link(mesh, 0, to)[0].bytes);
    let (rate, mut had_rate) = (|| link(mesh, 0, 1)[0].bits_per_s, false);
    std::thread::scope(|scope| {
        let sender = scope.spawn(|| {
            for _ in 0..rounds {
                for (to, size) in (0..BURST).flat_map(|_| flows) {
                    source.send_to(&[0; 1400][..size], (address(to), 7)).unwrap();
                }
                std::thread::sleep(pause);
            }
        });
        let mut last = counts();
        while !sender.is_finished() {
            let now = counts();
            assert!(now[0] >= last[0] && now[1] >= last[1], "{last:?} fell to {now:?}");
            (last, had_rate) = (now, had_rate || rate() > 0);
            std::thread::sleep(manet_proto::TRAFFIC_PERIOD);
        }
    });
    eventually("the traffic shows in the rate", || had_rate || rate() > 0);
    // The meter has then had time to count all. Hellos leave a trace while it does not sample.
    eventually("the rate falls again", || rate() < 1000);

    // Each bound is about five standard deviations of the sampling.
    let truth = flows.map(|(_, size)| rounds * BURST * (size as u64 + HEADERS));
    let assert_near = |counted: u64, truth: u64, bound: f64| {
        let error = counted as f64 / truth as f64 - 1.0;
        println!("{counted} of {truth} bytes: {:+.1}%", 100.0 * error);
        assert!(error.abs() < bound);
    };
    assert_near(counts().iter().sum(), truth.iter().sum(), 0.2);
    for ((to, _), truth) in flows.into_iter().zip(truth) {
        assert_near(link(mesh, 0, to)[0].bytes, truth, 0.4);
        assert_near(link(mesh, to, 0)[1].bytes, truth, 0.2);
    }
    assert_eq!(routes(mesh, 0, 1), [(None, counts()[0])]);
}

fn star() -> Mesh {
    running(Cob, Topology::new(3, [(0, 1), (0, 2)]))
}

#[test]
fn heavy_traffic_is_estimated_from_samples_and_a_later_ping_is_exact_again() {
    let mesh = star();
    send_and_compare(&mesh, 600, Duration::from_millis(10));
    let before = link(&mesh, 0, 1)[0].bytes;
    assert_pings(&mesh, 0, "-s 56 10.77.0.2");
    eventually("the ping is counted", || link(&mesh, 0, 1)[0].bytes == before + 56 + HEADERS);
}

#[test]
fn traffic_sent_as_fast_as_the_machine_can_is_estimated_too() {
    send_and_compare(&star(), 3000, Duration::from_micros(500));
}
