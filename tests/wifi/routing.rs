//! Traffic over the radios, and what their driver tells.

use std::process::Command;

use manet_proto::control::{RouteStatus, SensorStatus, Status};

use crate::members::{Member, assert_all_hear_each_other_once, await_members};
use crate::*;

/// The frames that all nodes have sent, without their hellos.
fn beyond_hellos(mesh: &Mesh) -> u64 {
    let stats = (0..mesh.topology().count()).map(|node| stats(mesh, node));
    stats.map(|stats| stats.frames.sent - stats.sent.hello).sum()
}

fn ping_and_tcp_cross_three_hops(mesh: &Mesh) {
    assert_has(&ping(mesh, 0, "10.77.0.4"), &["ttl=62"]);
    let (client, server) = connect(mesh, 0, 3);
    assert_carries(&client, &server, 1_000_000);
}

#[test]
fn in_either_mode_traffic_crosses_three_hops_and_a_flow_adds_few_frames() {
    for mode in MODES {
        let mut mesh = running(mode, Topology::chain(4));
        ping_and_tcp_cross_three_hops(&mesh);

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
fn every_protocol_carries_traffic_and_repairs_a_cut_that_the_mac_notices() {
    for (protocol, mode) in Protocol::ALL.into_iter().zip(MODES.into_iter().cycle()) {
        println!("with {protocol}");
        let mut mesh = settled(hosts(protocol, mode, Topology::ring(6)));
        ping_and_tcp_cross_three_hops(&mesh);
        mesh.stream(0, 3, Duration::from_secs(1)).unwrap();
        let route = mesh.route(0, 3).unwrap();

        mesh.set_link(route[1], route[2], None).unwrap();

        let took = mesh.time_to_reach(0, 3, PATIENCE).unwrap().unwrap();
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

/// The report of a scenario of tests/scenarios.
fn played(name: &str) -> Value {
    let path = format!("{}/../tests/scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    let mut lab = Command::new(env!("CARGO_BIN_EXE_manetlab"));
    let output = lab.args(["run", &path, "--on", "hwsim-host", "--json"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn the_lab_plays_the_ring_scenario() {
    let report = played("ring");
    // Sixty are sent before the cut, so most of the rest must take the repaired route.
    assert!(report["flows"][0]["delivered"].as_u64().unwrap() > 90, "{report}");
}

#[test]
fn the_lab_plays_keys_uplinks_and_multicast() {
    let report = played("camp");
    let flows = report["flows"].as_array().unwrap();
    // Half of each flow is sent after an uplink has failed.
    let goes_on = |flow: &Value| flow["delivered"].as_u64() > flow["sent"].as_u64().map(|n| n / 2);
    assert!(flows.len() == 4 && flows.iter().all(goes_on), "{report}");
}

#[test]
fn prds_reads_the_signals_trend_and_shares_routes_on_a_kernel_without_dscp_rules() {
    let mut mesh = settled(hosts(Protocol::Prds, MODES[0], Topology::chain(3)));
    await_log(&mesh, 0, "this kernel cannot route by DSCP");
    assert_eq!(mesh.host(0).run("ip rule").unwrap().lines().count(), 3);
    for tos in ["0xb8", "0x20"] {
        assert_pings(&mesh, 0, &format!("-Q {tos} {}", address(2)));
    }
    let routes: Vec<RouteStatus> = mesh.ask(0, "routes").unwrap();
    let strategies: Vec<_> = routes.iter().map(|route| route.strategy.as_deref()).collect();
    assert_eq!(strategies, [Some("least-delay")]);

    mesh.radios().unwrap().set_signal(1, -75).unwrap();
    eventually("the signal is seen to fall", || {
        mesh.stream(0, 1, Duration::from_millis(300)).unwrap();
        let sensors: Vec<SensorStatus> = mesh.ask(0, "sensors").unwrap();
        sensors.iter().any(|status| {
            status.sensor == "trend" && status.values.first().is_some_and(|&slope| slope < -0.5)
        })
    });
}

#[test]
fn keys_and_ipv6_work_on_radios_and_a_relay_still_listens_to_routers() {
    let mut mesh = hosts(Cob, Mode::Ibss, Topology::chain(3));
    mesh.share_a_key().unwrap();
    mesh.configure("prefix6 = 'fd77::/64'");
    let settings = |mesh: &Mesh| {
        mesh.host(1).run("cat /proc/sys/net/ipv6/conf/all/forwarding /proc/sys/net/ipv6/conf/default/accept_ra").unwrap()
    };
    let before = settings(&mesh);
    let mut mesh = settled(mesh);
    assert_pings(&mesh, 0, "fd77::10.77.0.3");
    assert!(["0\n1\n", "1\n2\n"].contains(&settings(&mesh).as_str()));
    assert_eq!(mesh.ask::<Status>(1, "status").unwrap().interfaces[0].cost, 10);
    mesh.stop(1).unwrap();
    assert_eq!(settings(&mesh), before);
}

/// It is here because only a guest has a clock that a test may set.
#[test]
fn a_clock_that_jumps_by_years_changes_nothing() {
    let mut mesh = hosts(Cob, Mode::Ibss, Topology::chain(2));
    mesh.share_a_key().unwrap();
    let mut mesh = settled(mesh);
    let now = mesh.host(0).run("date +@%s").unwrap();
    for date in ["2099-01-01", "1975-01-01", now.trim()] {
        mesh.host(0).run(&format!("date -s {date}")).unwrap();
        mesh.stream(0, 1, Duration::from_secs(1)).unwrap();
        assert_reaches(&mut mesh, 0, 1);
    }
    let status: Status = mesh.ask(0, "status").unwrap();
    assert!(status.uptime_s < 600 && !mesh.log(0).contains("stood still"), "{}", mesh.log(0));
    assert_eq!(stats(&mesh, 0).dropped.replayed, 0);
}

#[test]
fn multicast_crosses_radios_and_comes_once_to_a_neighbor_that_also_hears_it_straight() {
    let mut mesh = hosts(Cob, Mode::Ibss, Topology::chain(3));
    mesh.configure("multicast = ['239.0.0.0/8']");
    let (mesh, group) = (settled(mesh), [239, 2, 3, 1].into());
    let members = [0, 1, 2].map(|node| Member::new(&mesh, node, group, Some("air0")));
    await_members(&mesh, group, 3);
    assert_all_hear_each_other_once(&members);
}
