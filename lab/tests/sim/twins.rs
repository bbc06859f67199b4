//! Two nodes with one address.

use manet_proto::Event;

use crate::net::{Net, every_protocol, millis, secs};

#[test]
fn restarts_are_not_taken_for_twins() {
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
