//! The Wireshark dissector, with tshark on real captures.

use std::collections::BTreeSet;
use std::path::Path;

use manet_proto::Protocol::{ArcAodv, Arch, LinkCluster, Owl, Prds};

use crate::*;

pub(crate) const DISSECTOR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../wireshark/manet.lua");

/// The field in which Wireshark says what is wrong with a frame.
const FLAW: &str = "_ws.expert.message";

/// Each value that each field has anywhere in a capture.
fn values<const N: usize>(mesh: &Mesh, capture: &Path, fields: [&str; N]) -> [BTreeSet<String>; N] {
    let mut tshark = mesh.host(0).command("tshark");
    tshark.args(["-n", "-T", "fields", "-X", &format!("lua_script:{DISSECTOR}"), "-r"]);
    tshark.arg(capture).args(fields.iter().flat_map(|field| ["-e", field]));
    let rows = String::from_utf8(tshark.output().unwrap().stdout).unwrap();
    std::array::from_fn(|column| {
        let cells = rows.lines().filter_map(|row| row.split('\t').nth(column));
        let values = cells.flat_map(|cell| cell.split(','));
        values.filter(|value| !value.is_empty()).map(String::from).collect()
    })
}

fn has(values: &BTreeSet<String>, wanted: &str) -> bool {
    wanted.split_whitespace().all(|value| values.contains(value))
}

#[test]
fn a_capture_of_each_protocol_is_read_to_the_last_byte() {
    for protocol in Protocol::ALL {
        let mut mesh = line(protocol, 5, 0);
        if protocol.number() % 2 == 1 {
            mesh.share_a_key().unwrap();
        }
        let capture = mesh.dir(1).join("capture");
        let mut dumpcap = mesh.host(1).command("dumpcap");
        dumpcap.args(["-q", "-i", "air0", "-f", "ether proto 0x88b5", "-w", "-"]);
        let _dumpcap = spawn(dumpcap.stdout(fs::File::create(&capture).unwrap()));
        eventually("the capture runs", || capture.metadata().unwrap().len() > 0);
        let mut mesh = settled(mesh);
        eventually("there are clusters", || {
            ![Cob, ArcAodv, Arch, LinkCluster].contains(&protocol) || has_leader(&mesh, 1)
        });
        assert_reaches(&mut mesh, 0, 4);
        mesh.manetctl(0, "map").unwrap();
        mesh.manetctl(0, "--node n5 status").unwrap();
        mesh.stop(0).unwrap();

        // Those of every protocol, up to the goodbye, and then its own.
        let (messages, extensions) = match protocol {
            Owl => ("33", ""),
            Prds => ("16", "9 132"),
            Cob => ("", "1"),
            ArcAodv => ("", "1 2"),
            Arch => ("", "1 2 3"),
            LinkCluster => ("", "7"),
            _ => ("16", ""),
        };
        eventually("the capture is whole", || {
            has(&values(&mesh, &capture, ["manet.message"])[0], "6")
        });
        let fields = ["manet.protocol", "manet.message", "manet.extension", "manet.name", FLAW];
        let [number, seen, extended, names, flaws] = values(&mesh, &capture, fields);
        assert_eq!((number, flaws), ([protocol.number().to_string()].into(), [].into()));
        assert!(
            has(&seen, &format!("1 2 4 5 12 13 19 20 {messages}")) && has(&extended, extensions),
            "{protocol}: {seen:?} {extended:?}"
        );
        assert!(has(&names, "n1 n2 n3 n4 n5"), "{protocol}: {names:?}");
    }
}

/// Writes `frames`, which are in hex, to a capture behind the `headers` that text2pcap makes up.
fn write_capture(mesh: &Mesh, capture: &Path, headers: &str, frames: &[&str]) {
    let spaced = |hex: &str| {
        let digits: Vec<char> = hex.chars().filter(|digit| !digit.is_whitespace()).collect();
        digits.chunks(2).map(|byte| format!(" {}", String::from_iter(byte))).collect::<String>()
    };
    let dump: String = frames.iter().map(|frame| format!("0000{}\n", spaced(frame))).collect();
    _ = fs::remove_file(capture);
    mesh.host(0).feed(&format!("text2pcap {headers} - {}", capture.display()), &dump).unwrap();
}

#[test]
fn every_message_of_the_fixtures_is_read_and_one_that_is_cut_short_is_marked() {
    let mesh = hosts(Topology::chain(1));
    let capture = mesh.dir(0).join("capture");
    let write = |headers: &str, frames: &[&str]| write_capture(&mesh, &capture, headers, frames);
    let entries = include_str!("../fixtures/1/frames.txt").split("\n\n");
    let fixture = |name| entries.clone().find_map(|entry| entry.strip_prefix(name)).unwrap();

    write("-e 0x88b5", &["every message:", "calls:", "signed unicast:"].map(fixture));
    let [messages, extensions, flaws] =
        values(&mesh, &capture, ["manet.message", "manet.extension", FLAW]);
    assert_eq!((messages.len(), extensions.len(), flaws), (24, 21, [].into()));
    let [prefixes, counters, problems] =
        values(&mesh, &capture, ["manet.prefix6", "manet.trailer.counter", "manet.problem"]);
    assert!(has(&prefixes, "fd00:4::") && has(&counters, "9") && has(&problems, "why"));

    write("-e 0x88b5", &["4d4e01010a0000020000b002 0005 010002 0102"]);
    assert!(values(&mesh, &capture, [FLAW])[0].contains("it ends in the middle of a field"));
    let order =
        "4d4e01010a0000020000b002 0018 0c0015 00000001 00 010a000003 0000 0102ad01 0a00000200";
    write("-e 0x88b5", &[order]);
    let [orders, flaws] = values(&mesh, &capture, ["manet.admin_message", FLAW]);
    assert!(has(&orders, "ad01") && flaws.is_empty(), "{orders:?} {flaws:?}");
    write("-u 7707,7707", &["01 4500001400000000403b0000 c0a80401 c0000201"]);
    let [kinds, sources] = values(&mesh, &capture, ["manet_wrap.kind", "ip.src"]);
    assert!(has(&kinds, "1") && has(&sources, "192.168.4.1"));
}

#[test]
fn all_that_measures_a_link_is_read_and_a_padded_frame_keeps_its_trailer() {
    let mesh = hosts(Topology::chain(1));
    let capture = mesh.dir(0).join("capture");
    let frame = |body: &str, after: &str| {
        let length = body.split_whitespace().map(str::len).sum::<usize>() / 2;
        format!("4d4e01010a0000020000b002 {length:04x} {body} {after}")
    };
    let bodies = [
        "01 0012 0001 01f4 0003 12 0001 05 13 0005 01 0a000003",
        "02 0017 0003 00 01 03 0a000003 0a 01 0a000004 0a 08 0a000005 ff fd",
        "0e 0000 0f 0006 07 00000001 ff 17 000a 0a000002 0a000003 01 09",
        "19 0001 07 1a 0006 07 03 000004d2",
        "0a 000f 0a000002 0000b002 0001 0000 14 0000",
        "11 001d 0000b002 0001 0a000005 00 40 00 00 00 0a000002 00000001 00 85 0002 012c",
        "0d 0027 00000001 0a000001 00 00 0000 0001 0017 00 00 01 00 \
         00 0001 0a000003 0a 00 00 00 00 0001 00001964 02",
    ];
    let padding = "00".repeat(1400);
    let signed = format!("02 {:016x} {:016x} {} {padding}", 0, 9, "ab".repeat(16));
    let probes = [&padding, &signed].map(|after| frame("18 0001 07", after));
    let frames: Vec<_> = bodies.map(|body| frame(body, "")).into_iter().chain(probes).collect();
    let frames: Vec<_> = frames.iter().map(String::as_str).collect();
    write_capture(&mesh, &capture, "-e 0x88b5", &frames);

    let expected = [
        ("manet.message", "1 2 10 13 14 15 17 23 24 25 26"),
        ("manet.extension", "18 19 20 133"),
        ("manet.step", "0 30"),
        ("manet.silence_hundredths", "9 255"),
        ("manet.spacing_us", "1234"),
        ("manet.budget", "300"),
        ("manet.rate_kbit", "6500"),
        ("manet.rate_source", "2"),
        ("manet.trailer.counter", "9"),
        (FLAW, ""),
    ];
    let found = values(&mesh, &capture, expected.map(|(field, _)| field));
    for ((field, wanted), found) in expected.into_iter().zip(found) {
        let wanted: BTreeSet<_> = wanted.split_whitespace().map(String::from).collect();
        assert_eq!(found, wanted, "{field}");
    }
}

#[test]
fn so_is_the_position_in_a_node_summary() {
    let mesh = hosts(Topology::chain(1));
    let capture = mesh.dir(0).join("capture");
    let frame = "4d4e01010a0000020000b002 002a 0d 0027 00000001 0a000001 00 00 0000 0001 0017 \
         00 00 01 00 00 0000 0000 00 01 00000001 fffffffe 01 000c 00";
    write_capture(&mesh, &capture, "-e 0x88b5", &[frame]);
    let fields = ["manet.latitude", "manet.longitude", "manet.altitude", FLAW];
    let read = values(&mesh, &capture, fields).map(|values| Vec::from_iter(values).join(" "));
    assert_eq!(read, ["1", "-2", "12", ""]);
}

#[test]
fn so_is_multicast() {
    let mesh = hosts(Topology::chain(1));
    let capture = mesh.dir(0).join("capture");
    let id = "0a000002 0000b002 00 ef020301 00000007";
    let frame = format!(
        "4d4e01010a0000020000b002 005e 1b 001d {id} 01 0a000003 00 00 01 0002 abcd \
         1b 0013 {id} 00 01 1c 0011 {id} 1d 0011 {id}"
    );
    write_capture(&mesh, &capture, "-e 0x88b5", &[&frame]);
    let fields = ["manet.message", "manet.group", "manet.content", "manet.bytes", FLAW];
    let read = values(&mesh, &capture, fields).map(|values| Vec::from_iter(values).join(" "));
    assert_eq!(read, ["27 28 29", "239.2.3.1", "0 1", "abcd", ""]);
}
