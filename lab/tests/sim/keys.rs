//! Authenticated frames: who is kept out, and what cannot be replayed.

use manet_proto::wire::Header;
use manet_proto::{Encryption, Event, Key, Protocol, Text};
use manetlab::{Medium, Testbed};

use crate::net::{Net, every_protocol, millis, secs};

fn give_keys(net: &mut Net, names: &str, keys: &[u8]) {
    for name in names.split(' ') {
        net.sim.configure(net.node(name), |settings| {
            settings.keys = keys.iter().map(|&byte| Key::from([byte; Key::SIZE])).collect()
        });
    }
}

fn with_a_key(protocol: Protocol, chains: &str, names: &str) -> Net {
    let mut net = Net::new(protocol, chains);
    give_keys(&mut net, names, &[1]);
    net.sim.keep_frames().unwrap();
    net.settle()
}

fn frames_of(net: &Net, name: &str) -> Vec<Vec<u8>> {
    let sent = net.sim.frames().iter().filter(|frame| frame.from == net.node(name));
    sent.map(|frame| frame.bytes.clone()).collect()
}

#[test]
fn a_node_with_no_key_or_another_is_no_neighbor_and_both_sides_say_why() {
    every_protocol(|protocol| {
        let mut net = Net::new(protocol, "A-B-C-D A-none-D A-other-D");
        give_keys(&mut net, "A B C D", &[1]);
        give_keys(&mut net, "other", &[2]);
        let mut net = net.settle();
        assert_eq!(net.lost_in("A", "D", secs(6)), 0);
        assert_eq!(net.route("A", "D"), "A-B-C-D");
        let problem = |name, other| net.neighbor(name, other).unwrap().problem.unwrap();
        assert_eq!(
            [problem("A", "none"), problem("A", "other"), problem("none", "A")],
            ["it has no key", "it has another key", "it has a key, and this node has none"]
        );
    });
}

#[test]
fn no_frame_can_be_replayed_also_after_either_end_restarts() {
    let restarts = [&[][..], &["A"], &["B"], &["A", "B"]].into_iter();
    for (restarted, encryption) in
        restarts.flat_map(|it| [(it, Encryption::Off), (it, Encryption::On)])
    {
        let mut net = Net::new(Protocol::Cob, "A-B");
        give_keys(&mut net, "A B", &[1]);
        encrypt(&mut net, "A B", encryption);
        net.sim.keep_frames().unwrap();
        let mut net = net.settle();
        net.stream("A", "B", secs(1));
        // The recording ends with a goodbye, which would end the link if it were believed.
        net.stop("A");
        net.wait(millis(10));
        let recording = frames_of(&net, "A");
        if restarted.contains(&"A") {
            net.start("A");
        }
        if restarted.contains(&"B") {
            net.restart("B");
        }
        net.wait(secs(5));
        let (before, story) = (net.stats("B").dropped, net.sim.log().len());
        recording.iter().for_each(|frame| net.sim.inject(1, 0, frame));
        let after = net.stats("B").dropped;
        assert_eq!(
            after.replayed + after.unproven - before.replayed - before.unproven,
            recording.len() as u64
        );
        net.wait(secs(1));
        assert_eq!(net.sim.log()[story..], []);
        assert_eq!(net.neighbor("B", "A").is_some_and(|a| a.usable), restarted.contains(&"A"));
    }
}

#[test]
fn a_frame_counts_once_also_from_a_radio_that_has_passed_on_the_challenge() {
    let (mut net, impostor) = (with_a_key(Protocol::Cob, "A-B", "A B"), 9);
    let last = |net: &Net, name| frames_of(net, name).pop().unwrap();
    net.sim.inject(1, impostor, &last(&net, "A"));
    net.sim.inject(0, 1, &last(&net, "B"));
    net.sim.inject(1, impostor, &last(&net, "A"));
    assert_eq!([net.stats("B").dropped.replayed, net.stats("A").dropped.replayed], [0, 0]);

    net.wait(secs(4));
    let before = net.stats("B").dropped;
    net.sim.inject(1, impostor, &last(&net, "A"));
    assert_eq!(net.stats("B").dropped.replayed, before.replayed + 1);
}

#[test]
fn a_frame_with_any_bit_changed_or_for_another_node_is_refused() {
    [Encryption::Off, Encryption::On].into_iter().for_each(refuses_changed_frames);
}

fn refuses_changed_frames(encryption: Encryption) {
    let mut net = Net::new(Protocol::Cob, "A-B-C-A");
    give_keys(&mut net, "A B C", &[1]);
    encrypt(&mut net, "A B C", encryption);
    net.sim.keep_frames().unwrap();
    let mut net = net.settle();
    net.cut("A>B");
    net.wait(secs(4));
    // B has not received this one, so it would count as new.
    let frame = frames_of(&net, "A").pop().unwrap();
    let refused = |net: &Net| {
        let dropped = net.stats("B").dropped;
        dropped.stranger + dropped.malformed
    };
    let before = refused(&net);
    for bit in 0..frame.len() * 8 {
        let mut forged = frame.clone();
        forged[bit / 8] ^= 1 << (bit % 8);
        net.sim.inject(1, 0, &forged);
    }
    assert_eq!(refused(&net) - before, frame.len() as u64 * 8);

    // C is a third party to B's unicasts for A, and A to those for C.
    let is_unicast = |frame: &&Vec<u8>| frame[14 + Header::decode(frame).unwrap().1.len()] & 3 == 2;
    let unicasts = frames_of(&net, "B");
    let incompatible =
        |net: &Net| net.stats("A").dropped.stranger + net.stats("C").dropped.stranger;
    let before = incompatible(&net);
    let count = unicasts
        .iter()
        .filter(is_unicast)
        .map(|frame| [0, 2].map(|node| net.sim.inject(node, 1, frame)))
        .count();
    assert!(count > 0 && incompatible(&net) - before == count as u64);
}

#[test]
fn frames_that_overtake_each_other_are_not_taken_for_replays() {
    let mut net = with_a_key(Protocol::Aodv, "A-B-C-D", "A B C D");
    net.sim.set_medium(Medium { jitter: millis(15), ..Medium::default() });
    assert_eq!(net.lost_in("A", "D", secs(30)) + net.lost_in("D", "B", secs(30)), 0);
    assert_eq!(net.total(|stats| stats.dropped.replayed), 0);
}

#[test]
fn keys_rotate_one_node_at_a_time_with_no_packet_lost() {
    every_protocol(|protocol| {
        let mut net = with_a_key(protocol, "A-B-C-D", "A B C D");
        for keys in [&[1, 2][..], &[2, 1], &[2]] {
            for name in ["C", "A", "D", "B"] {
                give_keys(&mut net, name, keys);
                assert_eq!(net.lost_in("A", "D", secs(3)), 0);
            }
        }
        assert_eq!(
            net.logged(|event| matches!(event, Event::NeighborLost(..) | Event::Incompatible(..))),
            0
        );
    });
}

#[test]
fn a_restarted_relay_is_believed_again_at_once() {
    every_protocol(|protocol| {
        let mut net = with_a_key(protocol, "A-B-C", "A B C");
        net.stream("A", "C", secs(1));
        net.restart("B");
        net.wait(millis(100));
        assert!(["A", "C"].iter().all(|name| net.neighbor(name, "B").unwrap().usable));
        net.time_to_reach("A", "C");
    });
}

fn encrypt(net: &mut Net, names: &str, encryption: Encryption) {
    for name in names.split(' ') {
        net.sim.configure(net.node(name), |settings| settings.encryption = encryption);
    }
}

#[test]
fn encrypted_frames_show_no_name_and_are_no_longer() {
    let [plain, encrypted] = [Encryption::Off, Encryption::On].map(|encryption| {
        let mut net = Net::new(Protocol::Cob, "A-B");
        give_keys(&mut net, "A B", &[1]);
        encrypt(&mut net, "A B", encryption);
        net.sim.configure(0, |settings| settings.name = Some(Text::new("kitchen")));
        net.sim.keep_frames().unwrap();
        let mut net = net.settle();
        net.wait(secs(60));
        assert_eq!(net.neighbor("B", "A").unwrap().name, Some(Text::new("kitchen")));
        frames_of(&net, "A").concat()
    });
    let shows_name = |bytes: &[u8]| bytes.windows(7).any(|bytes| bytes == b"kitchen");
    assert!(shows_name(&plain) && !shows_name(&encrypted));
    assert_eq!(plain.len(), encrypted.len());
}

#[test]
fn encryption_comes_and_goes_one_node_at_a_time_with_no_neighbor_lost() {
    use Encryption::*;
    every_protocol(|protocol| {
        let mut net = with_a_key(protocol, "A-B-C-D", "A B C D");
        for encryption in [Transition, On, Transition, Off] {
            for name in ["C", "A", "D", "B"] {
                encrypt(&mut net, name, encryption);
                assert_eq!(net.lost_in("A", "D", secs(3)), 0);
            }
        }
        assert_eq!(net.total(|stats| stats.dropped.stranger), 0);
    });
}

#[test]
fn a_node_that_does_not_encrypt_is_no_neighbor_and_both_sides_say_why() {
    let mut net = Net::new(Protocol::Cob, "A-B");
    give_keys(&mut net, "A B", &[1]);
    encrypt(&mut net, "A", Encryption::On);
    let net = net.settle();
    let problem = |name, other| net.neighbor(name, other).unwrap().problem.unwrap();
    assert_eq!(
        [problem("A", "B"), problem("B", "A")],
        ["it does not encrypt", "it requires encryption, and this node has that off"]
    );
}
