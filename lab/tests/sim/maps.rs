//! What `manetctl map --json` prints, as a scenario's topology.

use manet_proto::Protocol;
use manetlab::{Scenario, Testbed};
use serde_json::{Value, json};

use crate::formats::beside;
use crate::net::secs;

fn link(host: u8, loss: f64, mbit: f64) -> Value {
    json!({ "neighbor": format!("10.9.0.{host}"), "good": true, "cost": 10, "loss": loss, "rate_mbit": mbit })
}

fn map_of(nodes: &[(&str, Vec<Value>)]) -> String {
    let node = |((name, links), host): (&(&str, Vec<Value>), u8)| json!({ "address": format!("10.9.0.{host}"), "name": name, "role": "none", "level": 0, "links": links });
    let missing = json!([{ "address": "10.9.0.8", "name": "mute", "problem": "" }, { "address": "10.9.0.9", "problem": "" }]);
    let nodes = Vec::from_iter(nodes.iter().zip(1..).map(node));
    json!({ "origin": "10.9.0.1", "protocol": "owl", "took_ms": 1, "nodes": nodes, "missing": missing }).to_string()
}

fn on_map(nodes: &[(&str, Vec<Value>)]) -> Scenario {
    beside("topology = 'f'", &map_of(nodes)).unwrap()
}

#[test]
fn a_map_gives_the_protocol_the_names_and_each_directions_loss_and_rate() {
    let unusable = json!({ "neighbor": "10.9.0.3", "good": false, "loss": 0, "problem": "it has gone silent" });
    let scenario = on_map(&[
        ("old mill", vec![link(2, 0.1, 12.0), unusable]),
        ("pi", vec![link(1, 0.3, 6.0), link(3, 0.0, 24.0)]),
        ("PI", vec![link(2, 0.0, 24.0), link(8, 0.2, 3.0), link(1, 0.0, 24.0)]),
    ]);
    assert_eq!(scenario.protocol, Protocol::Owl);
    assert_eq!(scenario.names(), ["old_mill", "10_9_0_2", "10_9_0_3", "mute"]);
    let warnings = scenario.play(&mut scenario.simulator()).unwrap().warnings;
    assert!(warnings[0].ends_with("did not answer: 10.9.0.8, 10.9.0.9"), "{warnings:?}");
    let topology = scenario.first_topology();
    let edges = [(0, 1), (1, 0), (3, 2), (2, 3), (0, 2)].map(|(from, to)| {
        topology.loss(from, to).zip(topology.throughput(from, to).map(f64::round))
    });
    assert_eq!(
        edges,
        [Some((0.3, 12.0)), Some((0.1, 6.0)), Some((0.2, 3.0)), Some((0.2, 3.0)), None]
    );
}

#[test]
fn a_link_of_a_map_carries_about_its_rate_and_tries_a_lost_frame_again() {
    for (loss, mbit) in [(0.0, 20.0), (0.0, 0.5), (0.15, 4.0)] {
        let scenario =
            on_map(&[("a", vec![link(2, loss, mbit)]), ("b", vec![link(1, loss, mbit)])]);
        let mut sim = scenario.simulator();
        scenario.play(&mut sim).unwrap();
        let packets = sim.stream(0, 1, secs(10)).unwrap();
        let share = sim.throughput(0, 1, secs(20)).unwrap() / mbit;
        assert!((0.7..1.0).contains(&share), "{share} of {mbit} Mbit/s");
        assert!(sim.sent()[packets].iter().all(|packet| packet.arrival.is_some()));
    }
}

#[test]
fn a_transfer_goes_round_a_link_that_is_slow_on_the_map() {
    let scenario = on_map(&[
        ("a", vec![link(2, 0.0, 24.0), link(3, 0.0, 0.5)]),
        ("b", vec![link(1, 0.0, 24.0), link(3, 0.0, 24.0)]),
        ("c", vec![link(1, 0.0, 0.5), link(2, 0.0, 24.0)]),
    ]);
    let mut sim = scenario.simulator();
    scenario.play(&mut sim).unwrap();
    sim.throughput(0, 2, secs(20)).unwrap();
    assert_eq!(sim.route(0, 2).unwrap(), [0, 1, 2]);
}

#[test]
fn a_restored_link_has_its_own_loss_again_and_more_loss_slows_it() {
    let map = map_of(&[("a", vec![link(2, 0.2, 6.0)]), ("b", vec![link(1, 0.2, 6.0)])]);
    let [own, more] = ["", ", loss = 0.6"].map(|loss| {
        let faults =
            format!("{{ at = '0s', cut = 'a-b' }}, {{ at = '1s', restore = 'a-b'{loss} }}");
        let scenario = beside(&format!("topology = 'f'\nfault = [{faults}]"), &map).unwrap();
        let mut sim = scenario.simulator();
        scenario.play(&mut sim).unwrap();
        sim.topology().throughput(0, 1).map(|mbit| (10.0 * mbit).round() / 10.0)
    });
    assert_eq!([own, more], [Some(6.0), Some(1.5)]);
}

#[test]
fn a_map_that_is_damaged_is_refused() {
    let good = map_of(&[("a", vec![link(2, 0.5, 6.0)])]);
    for (lines, text, expected) in [
        ("", good.replace("0.5", "7"), "f: the link from 10.9.0.1 to 10.9.0.2 has an impossible"),
        ("", good.replace("6.0", "0"), "f: the link from 10.9.0.1 to 10.9.0.2 has an impossible"),
        ("", good.replace("\"good\"", "\"god\""), "f:1: missing field `good`"),
        ("", good[..40].into(), "f:1: EOF while parsing"),
        ("[medium]\njitter = '1ms'", good.clone(), "s:3: with a map, the links' rates decide"),
    ] {
        let message = beside(&format!("topology = 'f'\n{lines}"), &text).err().unwrap_or_default();
        assert!(message.starts_with(expected), "{message}");
    }
}
