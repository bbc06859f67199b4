//! Traffic over the radios, and what their driver tells.

use std::io::{Read, Write};
use std::process::Command;
use std::time::Duration;

use manet_proto::Protocol;
use manetlab::{Mesh, Testbed, Topology, address};

use crate::waiting::{assert_reaches, connect, eventually};
use crate::{MODES, await_log, running};

/// The frames that all nodes have sent, without their hellos.
fn beyond_hellos(mesh: &Mesh) -> u64 {
    let stats = (0..mesh.topology().count()).map(|node| mesh.stats(node).unwrap().unwrap());
    stats.map(|stats| stats.frames.sent - stats.sent.hello).sum()
}

#[test]
fn ping_and_tcp_cross_three_hops_and_a_flow_adds_few_frames() {
    for mode in MODES {
        let mut mesh = running(mode, Topology::chain(4));
        let pong = mesh.host(0).run(&format!("ping -n -c 1 -W 30 {}", address(3))).unwrap();
        assert!(pong.contains("ttl=62"), "{pong}");

        let (mut client, mut server) = connect(&mesh, 0, 3);
        let (sent, mut received) = (vec![7; 1_000_000], vec![0; 1_000_000]);
        std::thread::scope(|scope| {
            scope.spawn(|| client.write_all(&sent).unwrap());
            server.read_exact(&mut received).unwrap();
        });
        assert!(received == sent);

        mesh.stream(0, 3, Duration::from_secs(1)).unwrap();
        let (start, before) = (mesh.now(), beyond_hellos(&mesh));
        mesh.stream(0, 3, Duration::from_secs(14)).unwrap();
        let rate =
            (beyond_hellos(&mesh) - before) as f64 / (mesh.now() - start).as_secs_f64() / 3.0;
        println!("{rate:.2} frames a second on each hop");
        assert!(rate <= 2.0);
    }
}

#[test]
fn a_cut_is_noticed_by_the_macs_feedback_and_repaired() {
    for mode in MODES {
        let mut mesh = running(mode, Topology::ring(5));
        assert_reaches(&mut mesh, 0, 2);
        mesh.stream(0, 2, Duration::from_secs(1)).unwrap();
        let route = mesh.route(0, 2).unwrap();

        mesh.set_link(route[1], route[2], None).unwrap();

        let took = mesh.time_to_reach(0, 2, crate::waiting::PATIENCE).unwrap().unwrap();
        println!("repaired in {took:?}");
        await_log(&mesh, route[1], "is lost: its radio acknowledges nothing");
    }
}

#[test]
fn neighbors_shows_a_signal_that_moves_with_the_radios() {
    for mode in MODES {
        let mut mesh = running(mode, Topology::chain(2));
        for (dbm, link) in [(-55, "good"), (-75, "good, long-haul"), (-80, "fading")] {
            mesh.radios().unwrap().set_signal(1, dbm).unwrap();
            // The kernel's own average rounds towards zero.
            let shown = [dbm, dbm + 1].map(|dbm| format!(" {dbm} dBm "));
            eventually(&format!("it shows {dbm} dBm and a {link} link"), || {
                mesh.stream(0, 1, Duration::from_millis(500)).unwrap();
                let table = mesh.manetctl(0, "neighbors").unwrap();
                shown.iter().any(|signal| table.contains(signal))
                    && table.trim_end().ends_with(link)
            });
        }
    }
}

#[test]
fn every_protocol_plays_the_ring_scenario() {
    let ring = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/scenarios/ring.toml");
    for (protocol, mode) in Protocol::ALL.into_iter().zip(MODES.into_iter().cycle()) {
        let mut lab = Command::new(env!("CARGO_BIN_EXE_manetlab"));
        lab.args([
            "run",
            ring,
            "--on",
            "hwsim-host",
            "--json",
            "--protocol",
            protocol.name(),
            "--mode",
            mode.name(),
        ]);
        let output = lab.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        // Sixty are sent before the cut, so most of the rest must take the repaired route.
        assert!(report["flows"][0]["delivered"].as_u64().unwrap() > 90, "{report}");
    }
}
