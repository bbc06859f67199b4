//! What a scenario's report counts, and what it warns of.

use manetlab::Report;

use crate::scenarios::{parse, play};

/// 200 packets from A to C.
fn chain_with(lines: &str) -> Report {
    let text = "links = ['A-B-C']\nsettle = '5s'\nflow = [{ from = 'A', to = 'C' }]";
    play(&parse(&format!("{text}\n{lines}")).unwrap())
}

#[test]
fn no_path_leads_through_a_stopped_node_or_a_link_that_loses_everything() {
    for (fault, remedy) in [
        ("stop = 'B'", "start = 'B'"),
        ("kill = 'B'", "restart = 'B'"),
        ("stop = 'A'", "start = 'A'"),
        ("stop = 'C'", "start = 'C'"),
        ("restore = 'C>B', loss = 1", "restore = 'C>B', loss = 0.9"),
    ] {
        let faults = format!("fault = [{{ at = '2s', {fault} }}, {{ at = '7s', {remedy} }}]");
        assert_eq!(chain_with(&faults).connected.sent, 100, "{fault}");
    }
}

#[test]
fn nor_through_a_node_whose_settings_forbid_it() {
    for lines in [
        "medium.loss = 1",
        "node.B.relay = 'never'",
        "node.C.block = ['B']",
        "node.B.key = 'own'",
        "defaults.key = 'old'\nnode.B.key = ['new', 'old']",
    ] {
        let Report { all, connected, .. } = chain_with(lines);
        assert_eq!([connected.sent, all.delivered], [0, 0], "{lines}");
    }
    for lines in [
        "node.A.relay = 'never'\nnode.C.relay = 'never'",
        "defaults.key = ['old', 'new']\nnode.B.key = ['new', 'old']",
    ] {
        let Report { all, connected, .. } = chain_with(lines);
        assert_eq!([connected.sent, all.delivered], [200, 200], "{lines}");
    }
}

#[test]
fn nor_through_one_whose_battery_is_empty() {
    let Report { connected, first_death_s, .. } = chain_with("node.B.battery = 400");
    let before_death = 20.0 * (first_death_s.unwrap() - 5.0);
    assert!(
        (connected.sent as f64 - before_death).abs() <= 3.0 && before_death < 190.0,
        "{connected}"
    );
    assert!(connected.sent - connected.delivered <= 3, "{connected}");
}

#[test]
fn an_outage_has_its_time_and_its_length_and_shows_in_the_slowest_delays() {
    let quiet = chain_with("");
    assert_eq!(quiet.outages(), Some((0, 0.0)));
    assert_eq!(quiet.throughput_mbit_per_s().map(|mbit| (1e3 * mbit).round()), Some(82.0));

    let report =
        chain_with("fault = [{ at = '4s', cut = 'B-C' }, { at = '4.6s', restore = 'B-C' }]");
    let [outage] = &report.flows[0].outages[..] else { panic!("{report:?}") };
    assert!((3.9..4.0).contains(&outage.at_s) && outage.lasted_ms > 600.0, "{outage:?}");
    assert!(
        report.all.median_delay_ms < Some(2.0) && report.all.p99_delay_ms > Some(100.0),
        "{report}"
    );
}

#[test]
fn airtime_is_what_the_frames_take_and_unknown_where_they_take_none() {
    assert_eq!(chain_with("").airtime_percent(), None);
    // At 1 Mbit/s a packet and its acknowledgement take 5.1 ms, on each of two hops.
    let seconds = chain_with("medium.bitrate = 1").counts.airtime_s.unwrap();
    assert!((2.04..2.6).contains(&seconds), "{seconds}");
}

#[test]
fn a_fault_for_a_link_that_is_not_there_is_named() {
    let warnings =
        |fault: &str| chain_with(&format!("fault = [{{ at = '1s', {fault} }}]")).warnings;
    assert_eq!(warnings("cut = 'A-C'"), ["at 1 s there was no link A-C to cut"]);
    assert_eq!(warnings("cut = 'B-A>C'"), ["at 1 s there was no link A>C to cut"]);
    assert!(warnings("cut = 'A-B'").is_empty() && warnings("restore = 'A-C'").is_empty());

    let field = "field.range = 9\npositions = { A = [0, 0], B = [0, 10] }\nfault = [{ at = '1s', restore = 'A-B' }]";
    let report = play(&parse(field).unwrap());
    assert!(report.to_string().contains("no link A-B to restore"), "{report}");
}

#[test]
fn a_limit_that_was_reached_is_named_with_its_node() {
    assert!(chain_with("").limits.is_empty());

    let star = Vec::from_iter((0..520).map(|leaf| format!("hub-n{leaf}")));
    let mut scenario = parse(&format!("links = {star:?}\nprotocol = 'aodv'")).unwrap();
    scenario.duration /= 5;
    let report = play(&scenario).to_string();
    assert!(
        report.contains("the limit of 512 neighbours was reached") && report.contains("at hub"),
        "{report}"
    );

    let chain = Vec::from_iter((0..70).map(|node| format!("n{node}"))).join("-");
    let text = format!("links = ['{chain}']\nflow = [{{ from = 'n0', to = 'n69', rate = 1 }}]");
    let report = play(&parse(&text).unwrap()).to_string();
    assert!(report.contains("the limit of 64 hops was reached once, at n0"), "{report}");
}
