//! Scenarios with settings for single nodes, with uplinks and with multicast.

use manet_proto::Class;
use manetlab::Testbed;

use crate::net::every_protocol;
use crate::scenarios::{load, parse, play};

#[test]
fn the_camp_keeps_its_internet_its_call_and_its_group_when_an_uplink_fails() {
    every_protocol(|protocol| {
        let mut camp = load("camp.toml");
        camp.protocol = protocol;
        let mut sim = camp.simulator();
        let report = camp.play(&mut sim).unwrap();
        let ends = Vec::from_iter(report.flows.iter().map(|it| (&*it.to, it.delivery.sent)));
        assert_eq!(ends, [("internet", 200), ("tent", 500), ("laptop", 50), ("phone", 50)]);
        assert!(report.flows.iter().all(|flow| flow.delivery.percent() > Some(97.0)), "{report}");
        let text = report.to_string();
        assert!(text.contains("hut to tent, voice") && text.contains("gate to phone, multicast"));
        assert_eq!((report.connected.sent, report.all.mean_hops), (800, Some(2.0)));

        let mut exits = Vec::from_iter((0..800).filter_map(|packet| sim.exit_of(packet)));
        exits.dedup();
        assert_eq!(exits, ["gate", "phone"].map(|name| camp.node(name).unwrap()));
        assert_eq!(sim.next_hop_marked(1, 3, Class::VOICE), camp.node("mast").ok());
    });
}

#[test]
fn with_no_uplink_up_the_internet_has_no_path() {
    let text = "links = ['A-B']\nsettle = '3s'\nnode.B.uplink = true\nflow = [{ from = 'A', to = 'internet' }]\nfault = [{ at = '2s', uplink_down = 'B' }, { at = '5s', uplink_up = 'B' }]";
    let report = play(&parse(text).unwrap());
    assert_eq!(report.connected.sent, 140);
    assert!(
        report.flows[0].outages.len() == 1 && report.connected.percent() > Some(90.0),
        "{report}"
    );
}

#[test]
fn tcp_to_the_internet_gets_nearly_what_it_gets_to_the_exit_node() {
    let [direct, tunneled] = ["C", "internet"].map(|to| {
        let flow = format!("flow = [{{ from = 'A', to = '{to}', greedy = true }}]");
        let text = format!(
            "links = ['A-B-C']\nsettle = '3s'\nmedium.bitrate = 11\nnode.C.uplink = true\n{flow}"
        );
        play(&parse(&text).unwrap()).mbit_per_s().unwrap()
    });
    assert!(direct > 1.0 && (0.8..1.0).contains(&(tunneled / direct)), "{tunneled} of {direct}");
}

#[test]
fn a_transfer_that_is_marked_as_bulk_yields_to_one_that_is_not() {
    let text = "radio = {}\nfield = {}\nsettle = '3s'\npositions = { A = [0, 0], B = [9, 0], C = [0, 9], D = [9, 9] }\nflow = [{ from = 'A', to = 'B', greedy = true, class = 'bulk' }, { from = 'C', to = 'D', greedy = true }]";
    let report = play(&parse(text).unwrap());
    let [bulk, plain] = [0, 1].map(|flow| report.flows[flow].throughput_mbit_per_s);
    assert!(bulk > 0.0 && plain > 1.5 * bulk, "{report}");
}

#[test]
fn a_group_of_all_has_a_row_for_each_member_and_tells_of_its_rate_limit() {
    let delivered = |lines: &str| {
        let text = "links = ['A-B-C-D']\nsettle = '5s'\nflow = [{ from = 'B', members = 'all', rate = 80 }]";
        let report = play(&parse(&format!("{text}\n{lines}")).unwrap());
        assert_eq!(Vec::from_iter(report.flows.iter().map(|flow| &*flow.to)), ["A", "C", "D"]);
        (report.all.delivered, Vec::from_iter(report.limits.into_iter().map(|it| it.limit)))
    };
    let (count, limits) = delivered("");
    assert!((1500..1900).contains(&count) && limits == ["`multicast_limit`"], "{count} {limits:?}");
    assert_eq!(delivered("node.B.multicast_limit = 100"), (2400, vec![]));
}

#[test]
fn a_nodes_cost_moves_a_route_and_its_own_section_comes_before_the_defaults() {
    for (cheap, other) in [("B", "C"), ("C", "B")] {
        let text = "links = ['A-B-D', 'A-C-D']\nsettle = '3s'\nflow = [{ from = 'A', to = 'D' }]";
        let scenario =
            parse(&format!("{text}\ndefaults.cost = 4\nnode.{other}.cost = 30")).unwrap();
        let mut sim = scenario.simulator();
        scenario.play(&mut sim).unwrap();
        let via = sim.next_hop(0, scenario.node("D").unwrap()).unwrap();
        assert_eq!(via, scenario.node(cheap).ok());
    }
}

#[test]
fn a_node_that_is_called_internet_is_still_a_node_unless_there_is_an_uplink() {
    let report =
        play(&parse("links = ['A-internet']\nflow = [{ from = 'A', to = 'internet' }]").unwrap());
    assert_eq!(report.all.mean_hops, Some(1.0));
    let text =
        "links = ['A-internet-B']\nnode.B.uplink = true\nflow = [{ from = 'A', to = 'internet' }]";
    assert!(parse(text).err().unwrap_or_default().contains("both a node and"));
}

#[test]
fn a_mistake_about_a_node_gets_its_line_and_its_cause() {
    for (text, expected) in [
        ("[node.Z]\nuplink = true", "3: unknown node `Z`"),
        ("[node.A]\nrelays = 'never'", "4: unknown key `relays`"),
        ("[node.A]\nrelay = 'nevr'", "4: unknown value `nevr`"),
        ("[defaults]\nrelay = 'never'\ncost = 0", "5: "),
        ("[defaults]\nencrypt = true", "4: `encrypt` needs a key, and A has none"),
        ("defaults.encrypt = true\nnode.A.key = 'k'", "3: `encrypt` needs a key, and B has none"),
        ("[node.A]\nblock = ['Z']", "4: unknown node `Z`"),
        ("[[flow]]\nfrom = 'A'\nto = 'Internet'", "5: no uplink leads to the internet"),
        ("[[flow]]\nfrom = 'A'\nmembers = ['A']", "5: the group has no member but"),
        ("[[flow]]\nfrom = 'A'\nmembers = 'B'", "5: these are no members"),
        ("[[flow]]\nfrom = 'A'\nmembers = 'all'\ngreedy = true", "3: multicast is UDP"),
        ("[[fault]]\nat = '1s'\nuplink_down = 'A'", "5: this node has no uplink"),
        (
            "node.A.uplink = true\nflow = [{ from = 'A', to = 'internet', greedy = true }]",
            "4: this transfer would not",
        ),
    ] {
        let message = parse(&format!("links = ['A-B']\n{text}")).err().unwrap_or_default();
        assert!(message.starts_with(&format!("s.toml:{expected}")), "{text:?} gave: {message}");
    }
    let encrypted = parse("links = ['A-B']\ndefaults = { key = 'k', encrypt = true }").unwrap();
    let refusal = encrypted.check_for_simulator().unwrap_err().to_string();
    assert!(refusal.starts_with("s.toml:3: `encrypt` works only with real daemons"), "{refusal}");
}
