//! PRDS with real agents: gpsd, the kernel's counters, and its rules for DSCP.

use std::io::Write;
use std::net::{TcpListener, UdpSocket};
use std::process::Stdio;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

use manet_proto::Protocol::Prds;
use manet_proto::control::{RouteStatus, SensorStatus};
use manetlab::node_at;
use nix::sys::socket::{setsockopt, sockopt};

use crate::*;

/// Metres in a degree, at the equator.
const DEGREE: f64 = 111_195.0;

const KNOTS_IN_A_METRE_A_SECOND: f64 = 1.943_844;

/// The ends lie on either side of the date line.
const SOURCE: &str = "position = [0, 179.9995]";
const DESTINATION: &str = "position = [0, -179.9995]";

/// A source 0 and a destination 3, with the relays 1 and 2 between them, and each one's `[prds]`
/// lines. The delays are long enough that no busy processor decides a competition.
fn diamond(lines: [&str; 4]) -> Mesh {
    let mesh = hosts_for(Prds, Topology::new(4, [(0, 1), (0, 2), (1, 3), (2, 3)]));
    for (node, lines) in lines.into_iter().enumerate() {
        configure(&mesh, node, "", &format!("[prds]\nmax_delay = '300ms'\n{lines}"));
    }
    settled(mesh)
}

fn sensor(mesh: &Mesh, node: usize, name: &str) -> SensorStatus {
    let sensors: Vec<SensorStatus> = mesh.ask(node, "sensors").unwrap();
    sensors.into_iter().find(|status| status.sensor == name).unwrap_or_default()
}

#[track_caller]
fn await_problem(mesh: &Mesh, node: usize, name: &str, words: &str) {
    eventually(words, || {
        sensor(mesh, node, name).problem.is_some_and(|problem| problem.contains(words))
    });
}

#[derive(Clone, Copy)]
enum Fix {
    None,
    Flat,
    /// A 3D fix on the date line, so many metres north, and moving on at so many a second.
    Moving(f64, f64),
}

impl Fix {
    /// What a receiver says in this `second` of its run.
    fn sentences(self, second: u64) -> String {
        let time = format!("12{:02}{:02}.00", second / 60, second % 60);
        let (north, speed) =
            if let Self::Moving(north, speed) = self { (north, speed) } else { (0.0, 0.0) };
        let (side, track) = if north < 0.0 { ('S', 180) } else { ('N', 0) };
        let place = format!("00{:08.5},{side},17959.99999,E", north.abs() / DEGREE * 60.0);
        let knots = speed * KNOTS_IN_A_METRE_A_SECOND;
        let course = format!("GPRMC,{time},A,{place},{knots:.2},{track}.0,010125,,,A");
        let sentences = match self {
            Self::None => vec![
                format!("GPRMC,{time},V,,,,,,,010125,,,N"),
                format!("GPGGA,{time},,,,,0,00,,,M,,M,,"),
            ],
            Self::Flat => vec![course, format!("GPGGA,{time},{place},1,03,1.0,,M,,M,,")],
            Self::Moving(..) => {
                vec![course, format!("GPGGA,{time},{place},1,08,1.0,12.0,M,0.0,M,,")]
            }
        };
        let framed = |sentence: &String| {
            let checksum = sentence.bytes().fold(0, |sum, byte| sum ^ byte);
            format!("${sentence}*{checksum:02X}\r\n")
        };
        sentences.iter().map(framed).collect()
    }
}

/// A real gpsd on a test host, with a receiver that repeats one fix.
struct Gpsd {
    _process: Process,
    _feeding: mpsc::Sender<()>,
}

impl Gpsd {
    fn start(mesh: &Mesh, node: usize, fix: Fix) -> Self {
        let receiver = mesh.host(node).enter(|| TcpListener::bind("127.0.0.1:0")).unwrap();
        // In its own IPC namespace, its shared memory is not the machine's.
        let mut command = mesh.host(node).command("unshare");
        command
            .args(["--ipc", "gpsd", "--foreground", "--nowait", "--readonly"])
            .arg(format!("tcp://{}", receiver.local_addr().unwrap()));
        let (feeding, stopped) = mpsc::channel();
        std::thread::spawn(move || {
            let ((mut gpsd, _), began) = (receiver.accept().unwrap(), Instant::now());
            while stopped.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                _ = gpsd.write_all(fix.sentences(began.elapsed().as_secs()).as_bytes());
            }
        });
        Self { _process: spawn(command.stderr(Stdio::null())), _feeding: feeding }
    }
}

#[test]
fn positions_from_gpsd_make_the_route_avoid_a_relay_that_is_moving_away() {
    for (speeds, staying) in [([10.0, 0.0], 2), ([0.0, 10.0], 1)] {
        let mut mesh = diamond([SOURCE, "", "", DESTINATION]);
        let _receivers = [(1, 40.0), (2, -40.0)]
            .map(|(relay, north)| Gpsd::start(&mesh, relay, Fix::Moving(north, speeds[relay - 1])));
        for relay in [1, 2] {
            eventually("a relay knows its velocity", || {
                !sensor(&mesh, relay, "velocity").values.is_empty()
            });
        }
        assert_reaches(&mut mesh, 0, 3);
        assert_eq!(mesh.route(0, 3).unwrap(), [0, staying, 3]);

        assert_has(&mesh.manetctl(0, "routes").unwrap(), &["LIFETIME", "long-lived", " min"]);
    }
}

#[test]
fn gpsd_puts_a_node_on_the_map_under_another_protocol() {
    let mesh = hosts(Topology::chain(2));
    configure(&mesh, 1, "", "[prds]\ngpsd = '127.0.0.1:2947'\nshare_position = true");
    let mesh = settled(mesh);
    await_problem(&mesh, 1, "position", "no gpsd listens");
    await_output(&mesh, 0, "map --format geojson", 0, &["no node shares a position"]);
    let _gpsd = Gpsd::start(&mesh, 1, Fix::Moving(111.195, 0.0));
    await_output(&mesh, 0, "map --format html", 0, &["0.00100, 180.00000"]);
}

#[test]
fn whatever_is_wrong_with_gpsd_routing_goes_on_and_sensors_names_it() {
    let mut mesh = running(Prds, Topology::chain(3));
    await_problem(&mesh, 1, "position", "no gpsd listens at 127.0.0.1:2947");
    assert_reaches(&mut mesh, 0, 2);
    for (fix, name, words) in [(Fix::None, "position", "no fix"), (Fix::Flat, "altitude", "2D fix")]
    {
        let _gpsd = Gpsd::start(&mesh, 1, fix);
        await_problem(&mesh, 1, name, words);
        assert!(mesh.manetctl(1, "sensors").unwrap().contains(words));
        assert_reaches(&mut mesh, 2, 0);
    }
    let _gpsd = Gpsd::start(&mesh, 1, Fix::Moving(111.195, 0.0));
    eventually("it has the whole position", || sensor(&mesh, 1, "altitude").values == [12.0]);
    assert_has(&mesh.manetctl(1, "sensors").unwrap(), &["0.001000, 180.000000 degrees", "gpsd"]);
}

fn kernel_version() -> [u32; 2] {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap());
    [0, 1].map(|_| numbers.next().unwrap())
}

fn marked(mesh: &Mesh, node: usize, dscp: i32) -> UdpSocket {
    let socket = udp(mesh, node, "0.0.0.0:0");
    setsockopt(&socket, sockopt::Ipv4Tos, &(dscp << 2)).unwrap();
    socket
}

#[test]
fn voice_and_bulk_traffic_take_different_relays_where_the_kernel_can_tell_them_apart() {
    let strategies = "classes = { voice = 'shortest', bulk = 'thrifty' }\nstrategies.thrifty.product = ['power']";
    let mesh = diamond([
        &format!("{SOURCE}\n{strategies}"),
        "position = [0, -179.99962]",
        "position = [0, 179.9997]",
        DESTINATION,
    ]);
    let sink = udp(&mesh, 3, (address(3), 7));
    let (voice, bulk) = (marked(&mesh, 0, 46), marked(&mesh, 0, 8));
    for _ in 0..200 {
        for socket in [&voice, &bulk] {
            socket.send_to(b"hello", (address(3), 7)).unwrap();
            sink.recv(&mut [0; 16]).unwrap();
        }
        std::thread::sleep(Duration::from_millis(5));
    }

    let used = |node| {
        let routes: Vec<RouteStatus> = mesh.ask(node, "routes").unwrap();
        let describe = |route: RouteStatus| {
            route.last_used_ms.filter(|&age| age < 2000)?;
            Some(format!("{} via {}", route.class.unwrap_or("all".into()), node_at(route.next_hop)))
        };
        routes.into_iter().filter_map(describe).collect::<Vec<_>>().join(", ")
    };
    let expected = match kernel_version() >= [6, 12] {
        true => ["bulk via 2, voice via 1", "voice via 3", "bulk via 3"],
        false => ["all via 1", "all via 3", ""],
    };
    assert_eq!([0, 1, 2].map(used), expected);
    assert!(stats(&mesh, 0).packets.forwarded < 10);
}

#[test]
fn a_loaded_relay_shows_its_load_and_video_goes_round_it() {
    let mut mesh = diamond([""; 4]);
    eventually("the relay has measured its load", || {
        (0..100).for_each(|_| _ = mesh.send(1, 3, 1400));
        mesh.wait(Duration::from_millis(5)).unwrap();
        sensor(&mesh, 1, "load").values.first().is_some_and(|&kilobits| kilobits > 5000.0)
    });
    let video = marked(&mesh, 0, 34);
    eventually("video has a route", || {
        (0..100).for_each(|_| _ = mesh.send(1, 3, 1400));
        video.send_to(b"hello", (address(3), 7)).unwrap();
        let routes: Vec<RouteStatus> = mesh.ask(0, "routes").unwrap();
        routes.first().inspect(|route| assert_eq!(node_at(route.next_hop), 2)).is_some()
    });
}
