//! What other nodes call a node whose name changes.

use manet_proto::{Input, Protocol, Text};
use manetlab::{Testbed, address};

use crate::net::{Net, millis, secs};
use crate::remote_queries::gather_map;

fn rename(net: &mut Net, name: Option<&str>) {
    net.sim.configure(net.node("Z"), |settings| settings.name = name.map(Text::new));
}

/// What a far node and a neighbour call Z.
fn known(net: &Net) -> [Option<String>; 2] {
    ["A", "C"].map(|node| {
        let mut names = net.daemon(node).names().into_iter();
        let known = names.find(|known| known.address == address(net.node("Z")).into());
        known.map(|known| known.name.to_string())
    })
}

/// A line whose ends have a route, and whose last node is called "old".
fn line() -> Net {
    let mut net = Net::new(Protocol::Cob, "A-B-C-Z");
    rename(&mut net, Some("old"));
    let mut net = net.settle();
    net.deliver("A", "Z");
    assert_eq!(known(&net), [Some("old".into()), Some("old".into())]);
    net
}

#[test]
fn a_name_that_a_reload_changes_or_removes_does_not_stick() {
    for name in [Some("new"), None] {
        let mut net = line();
        rename(&mut net, name);
        net.wait(secs(1));
        assert_eq!(known(&net), [name; 2].map(|name| name.map(String::from)));
    }
}

#[test]
fn nor_does_one_that_a_restart_changes_or_removes() {
    for (name, after_a_map) in [(Some("new"), false), (None, false), (Some("new"), true)] {
        let mut net = line();
        if after_a_map {
            gather_map(&mut net.sim, 0);
        }
        net.sim.kill(net.node("Z")).unwrap();
        rename(&mut net, name);
        net.start("Z");
        net.stream("A", "Z", secs(8));
        let [far, near] = known(&net);
        assert_eq!(near.as_deref(), name);
        assert_ne!(far.as_deref(), Some("old"));
        gather_map(&mut net.sim, 0);
        net.stream("A", "Z", secs(8));
        assert_eq!(known(&net)[0].as_deref(), name, "what a map teaches outlasts refreshes");
    }
}

#[test]
fn a_map_that_is_slow_to_end_does_not_bring_an_old_name_back() {
    let mut net = Net::new(Protocol::Cob, "A-B-C-Z B-dead");
    rename(&mut net, Some("old"));
    let mut net = net.settle();
    net.sim.kill(net.node("dead")).unwrap();
    net.sim.input(0, Input::Map);
    net.wait(millis(200));
    rename(&mut net, Some("new"));
    net.wait(secs(10));
    assert_eq!(known(&net)[0].as_deref(), Some("new"));
}
