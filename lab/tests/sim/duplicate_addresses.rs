//! Duplicate address detection: two nodes with one address are found, and a restart is no such case.

use manet_proto::{Event, Input, NodeId, Packet};
use manetlab::address;

use crate::net::{Net, every_protocol, millis, secs};

#[test]
fn two_distant_nodes_with_one_address_are_reported_by_both_and_by_those_between() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "A-B-C-D-E absent");
        let (a, e) = (net.node("A"), net.node("E"));
        let shared = NodeId::from(address(a));
        net.sim.configure(e, |settings| {
            settings.addresses.address = format!("{shared}/16").parse().unwrap()
        });
        let mut net = net.settle();

        // A search for a node that is out of reach makes no route, but shows every node who sent it.
        let destination = NodeId::from(address(net.node("absent"))).into();
        net.sim.input(e, Input::Packet(Packet { source: shared, destination, bytes: vec![0; 12] }));
        net.send("A", "absent");
        net.wait(secs(10));

        for name in ["A", "B", "C", "D", "E"] {
            let node = net.node(name);
            let reports = net.sim.log().iter().filter(|&&(_, by, ref event)| match *event {
                Event::AddressClash => by == node && [a, e].contains(&node),
                Event::DuplicateAddress(address) => by == node && address == shared,
                _ => false,
            });
            assert_eq!(reports.count(), 1, "at {name}");
        }
    });
}

#[test]
fn a_restart_is_not_taken_for_a_duplicate_address() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-E");
        for pause in [50, 400, 1500, 2500, 6000] {
            net.stream("A", "E", millis(pause));
            net.stream("E", "A", millis(pause));
            net.restart("A");
        }
        net.stream("A", "E", secs(20));
        assert_eq!(
            net.logged(|event| matches!(event, Event::AddressClash | Event::DuplicateAddress(_))),
            0
        );
    });
}
