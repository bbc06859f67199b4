//! Scenario files: the project's own, and ones with mistakes.

use std::path::Path;

use manet_config::Document;
use manet_proto::Protocol;
use manetlab::{Report, Scenario};

pub(crate) fn play(scenario: &Scenario) -> Report {
    scenario.play(&mut scenario.simulator()).unwrap()
}

pub(crate) fn load(name: &str) -> Scenario {
    Scenario::load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/scenarios").join(name))
        .unwrap()
}

pub(crate) fn parse(text: &str) -> Result<Scenario, String> {
    Scenario::parse(&Document::new("s.toml", &format!("duration = \"10s\"\n{text}")))
        .map_err(|mistake| mistake.to_string())
}

#[test]
fn a_seed_always_gives_the_same_run_and_another_seed_another() {
    let mut scenario = load("roaming.toml");
    let first = play(&scenario);
    assert_eq!(play(&scenario), first);
    scenario.seed += 1;
    assert_ne!(play(&scenario).counts, first.counts);
}

#[test]
fn the_ring_heals_after_its_route_is_cut() {
    let flow = &play(&load("ring.toml")).flows[0];
    assert!((100.0..500.0).contains(&flow.longest_gap_ms), "{flow:?}");
    assert!(flow.delivery.sent - flow.delivery.delivered < 10, "{flow:?}");
}

#[test]
fn the_walker_loses_no_packet_on_its_way_in() {
    let flow = play(&load("approach.toml")).all;
    assert!(flow.mean_hops.is_some_and(|hops| (1.5..4.0).contains(&hops)), "{flow:?}");
    assert_eq!(flow.delivered, flow.sent);
}

#[test]
fn random_pairs_flow_for_as_long_as_they_last_and_count_apart_without_a_path() {
    let text =
        "links = ['A-B', 'C-D']\nsettle = '5s'\nflow = [{ pairs = 20, rate = 4, lasts = '2s' }]";
    let Report { flows, all, connected, .. } = play(&parse(text).unwrap());
    assert!(flows.iter().all(|flow| flow.from != flow.to && flow.delivery.sent == 8));
    assert!((8..all.sent).contains(&connected.sent));
    assert_eq!([connected.delivered, all.delivered], [connected.sent; 2]);
}

#[test]
fn on_802_11_a_flow_gets_what_the_air_can_carry_and_breaks_no_link() {
    let text = "links = ['A-B']\nsettle = '5s'\nmedium.bitrate = 2\nflow = [{ from = 'A', to = 'B', rate = 500, bytes = 1472 }]";
    let report = play(&parse(text).unwrap());
    // The link carries 144 such packets a second, and probes take a little of that.
    assert!((1350..1500).contains(&report.all.delivered), "{report}");
    assert_eq!(report.counts.discoveries.started, 1);
}

#[test]
fn a_dense_moving_mesh_does_not_choke_a_slow_channel_with_its_own_news() {
    let text = "nodes = 100\nsettle = '10s'\nmedium = { bitrate = 2, feedback = true }\nflow = [{ pairs = 4, rate = 4 }]\nfield = { range = 200, size = [1000, 1000], speeds = [1, 10], head_start = '1h' }";
    let report = play(&parse(text).unwrap());
    assert!(report.control_rate() < 400.0 && report.connected.percent() > Some(80.0), "{report}");
}

#[test]
fn a_fast_crowd_does_not_choke_a_slow_channel_with_probes_of_those_that_left() {
    let text = "duration = '20s'\nnodes = 200\nprotocol = 'aodv'\nsettle = '10s'\nmedium = { bitrate = 2, feedback = true }\nflow = [{ pairs = 4, rate = 4, begin = '10s' }]\nfield = { range = 250, size = [1200, 1200], speeds = [10, 20] }";
    let report = play(&Scenario::parse(&Document::new("crowd.toml", text)).unwrap());
    assert!(report.connected.percent() > Some(85.0), "{report}");
}

#[test]
fn collisions_on_a_slow_channel_are_not_taken_for_fades() {
    let text = "duration = '60s'\nnodes = 100\nprotocol = 'aodv'\nsettle = '3s'\nmedium = { bitrate = 2, feedback = true }\nflow = [{ pairs = 10, rate = 4, bytes = 512 }]\nfield = { range = 250, size = [2200, 600], speeds = [0, 20] }";
    let report = play(&Scenario::parse(&Document::new("strip.toml", text)).unwrap());
    assert!(report.control_rate() < 450.0 && report.connected.percent() > Some(80.0), "{report}");
}

#[test]
fn in_a_dense_mesh_a_search_by_leaders_takes_fewer_messages_than_aodvs_and_about_as_many_bytes() {
    let [aodv, arc] = [Protocol::Aodv, Protocol::ArcAodv].map(|protocol| {
        let mut scenario = load("searches.toml");
        scenario.protocol = protocol;
        play(&scenario)
    });
    assert!(arc.routing_load() < aodv.routing_load(), "{arc}\n{aodv}");
    assert!(arc.control_rate() < 1.6 * aodv.control_rate(), "{arc}\n{aodv}");
}

#[test]
fn arc_mends_most_sudden_breaks_of_a_moving_flow_with_a_backup() {
    let mut scenario = load("walls.toml");
    scenario.protocol = Protocol::ArcAodv;
    let repairs = play(&scenario).counts.repairs;
    assert!(repairs.found >= 10 && 2 * repairs.switched > repairs.found, "{repairs:?}");
}

#[test]
fn two_crowds_on_a_slow_channel_bring_up_the_one_link_between_them() {
    let clique =
        |side| (0..16).flat_map(move |a| (0..a).map(move |b| format!("{side}{a}-{side}{b}")));
    let links: Vec<String> = clique('a').chain(clique('b')).collect();
    let text = format!(
        "links = {links:?}\nprotocol = 'aodv'\nwithout = ['fallback']\nsettle = '5s'\nmedium = {{ bitrate = 2, feedback = true }}\nflow = [{{ from = 'a1', to = 'b1', begin = '6s', rate = 4 }}]\nfault = [{{ at = '1s', restore = 'a0-b0' }}]"
    );
    let report = play(&parse(&text).unwrap());
    assert_eq!(report.all.delivered, report.all.sent, "{report}");
}

#[test]
fn a_dense_mesh_that_starts_all_at_once_on_a_slow_channel_works_within_seconds() {
    let text = "nodes = 100\nprotocol = 'aodv'\nsettle = '8s'\nmedium = { bitrate = 2, feedback = true }\nflow = [{ pairs = 10, rate = 4, bytes = 64 }]\nfield = { range = 400, size = [1500, 1500] }";
    let report = play(&parse(text).unwrap());
    assert!(report.connected.percent() > Some(90.0), "{report}");
}

#[test]
fn each_fault_takes_effect_and_can_be_undone() {
    let delivered = |faults: &[(&str, &str)]| {
        let faults: String =
            faults.iter().map(|(at, what)| format!("[[fault]]\nat = \"{at}\"\n{what}\n")).collect();
        let text = format!(
            "links = [\"A-B-C\"]\n[[flow]]\nfrom = \"A\"\nto = \"C\"\nbegin = \"8s\"\nend = \"9s\"\n{faults}"
        );
        play(&parse(&text).unwrap()).all.delivered
    };
    let undone = [
        ("cut = \"B>C\"", "restore = \"B-C\""),
        ("stop = \"B\"", "start = \"B\""),
        ("kill = \"B\"", "restart = \"B\""),
    ];
    for (fault, remedy) in undone {
        assert_eq!(
            (delivered(&[("1s", fault)]), delivered(&[("1s", fault), ("2s", remedy)])),
            (0, 20),
            "{fault}"
        );
    }
    assert_eq!(delivered(&[("1s", "restore = \"A-B\"\nloss = 1")]), 0);
}

#[test]
fn a_mistake_gets_its_line_and_its_cause() {
    for (text, expected) in [
        ("link = []", "s.toml:2: unknown key `link`"),
        ("", "s.toml: there are no nodes"),
        ("links = [\"A\"]", "s.toml:2: \"A\" is not a link"),
        ("links = [\"A-B C\"]", "s.toml:2: \"B C\" cannot be a node's name"),
        ("nodes = [\"A\", \"B\"]\nlinks = [\"A-C\"]", "s.toml:3: unknown node `C`"),
        ("nodes = [\"A\", \"A\"]", "s.toml:2: A is named twice"),
        ("nodes = 99999999999", "s.toml:2: there are too many nodes"),
        ("nodes = 2\n[field]\nrange = 5", "s.toml:3: some nodes have nowhere to stand"),
        ("nodes = 2\n[field]\nrange = nan", "s.toml:4: NaN is out of range"),
        ("links = [\"A-B\"]\n[field]\nrange = 5", "s.toml:3: there are both links and a field"),
        ("[positions]\nA = [0, 0]", "s.toml:3: positions need a field"),
        ("nodes = 2\n[medium]\nloss = 5", "s.toml:4: 5 is out of range"),
        ("nodes = 2\n[medium]\ndelay = \"5\"", "s.toml:4: \"5\" is not a time"),
        (
            "nodes = 2\n[[flow]]\nfrom = \"n1\"\nto = \"n1\"",
            "s.toml:5: the flow ends where it starts",
        ),
        (
            "nodes = 2\n[[flow]]\nfrom = \"n1\"\nto = \"n2\"\nend = \"11s\"",
            "s.toml:3: the flow's times do not fit",
        ),
        ("nodes = 2\n[medium]\nbitrate = 3", "s.toml:4: 802.11 has no rate of 3 Mbit/s"),
        ("nodes = 2\n[medium]\nbitrate = 2\njitter = '1s'", "s.toml:3: with a `bitrate`"),
        ("nodes = 2\n[[flow]]\nfrom = 'n1'\npairs = 2", "s.toml:3: the flow's ends are not clear"),
        ("nodes = 1\n[[flow]]\npairs = 2", "s.toml:3: a pair needs two nodes"),
        (
            "nodes = 2\n[[flow]]\npairs = 2\nlasts = '11s'",
            "s.toml:3: the flow's `lasts` does not fit",
        ),
        ("topology = 'nowhere.json'", "s.toml:2: there is no file \"nowhere.json\""),
        ("nodes = 2\n[field]\nrange = 5\nmodel = 'walks'", "s.toml:5: unknown value `walks`"),
        ("nodes = 2\n[[fault]]\nat = \"1s\"", "s.toml:3: a fault must do exactly one thing"),
        (
            "nodes = 2\n[[fault]]\nat = \"1min\"\nkill = \"n1\"",
            "s.toml:4: the fault comes after the end",
        ),
    ] {
        let message = parse(text).err().unwrap_or_default();
        assert!(message.starts_with(expected), "{text:?} gave: {message}");
    }
}
