//! `rotate-key`, and what a stolen node can do about it.

use manet_admin::Event;
use manet_admin::Fate::{AcceptsOldKey, Away, Changed, Excluded, Skipped, Unchanged};

use super::*;
use crate::net::{every_protocol, millis};

const THIEF: usize = 3;

/// A ring of five, and node 5, which hears only the thief.
fn ring_and_leaf() -> Administered {
    let links = [(0, 1), (1, 2), (2, THIEF), (THIEF, 4), (4, 0), (THIEF, 5)];
    Administered::new(Protocol::Cob, Topology::new(6, links), 1)
}

fn ring() -> Administered {
    let mut mesh = ring_and_leaf();
    (0..5).for_each(|node| mesh.start(node).unwrap());
    mesh.wait(secs(8)).unwrap();
    mesh
}

/// Whether each node has the key that node 0 signs with.
fn holders(mesh: &mut Administered) -> Vec<bool> {
    let keys = keys(mesh);
    keys.iter().map(|its| its.contains(&keys[0][0])).collect()
}

/// Has the thief answer under the address of `node`, with a new identity or with its own.
fn pose_as(mesh: &mut Administered, node: usize, with_own_identity: bool) {
    mesh.kill(node).unwrap();
    mesh.disk(node).identity = mesh.disk(THIEF).identity.clone().filter(|_| with_own_identity);
    mesh.start(node).unwrap();
    mesh.wait(secs(8)).unwrap();
}

#[test]
fn the_key_changes_with_no_packet_lost() {
    every_protocol(|protocol| {
        let mut mesh = settle(Administered::new(protocol, Topology::chain(5), 1));
        let old = keys(&mut mesh);
        mesh.begin(rotate(&[])).unwrap();
        while mesh.verdict().is_none() {
            mesh.sim.send(0, 4, 0);
            mesh.sim.send(4, 1, 0);
            mesh.wait(millis(10)).unwrap();
        }
        mesh.wait(secs(1)).unwrap();
        let new = keys(&mut mesh);
        assert!(new[0].len() == 1 && new[0] != old[0] && new.iter().all(|its| *its == new[0]));
        assert!(mesh.sim.sent().iter().all(|packet| packet.arrival.is_some()));
    });
}

#[test]
fn a_node_that_relays_the_new_key_does_not_learn_it() {
    // The thief is on the shortest way to node 4.
    let links = [(0, THIEF), (THIEF, 4), (0, 1), (1, 2), (2, 4)];
    let mut mesh = settled(Topology::new(5, links));
    mesh.sim.keep_frames().unwrap();
    let verdict = succeed(&mut mesh, rotate(&[THIEF]));
    assert_eq!(fates(&verdict), [Changed, Changed, Changed, Excluded, Changed]);

    let has = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).any(|window| window == part);
    let (frames, key) = (mesh.sim.take_frames(), mesh.disk(0).keys[0].reveal());
    let sealed =
        mesh.questions.iter().filter(|(to, _)| *to == 4).max_by_key(|(_, order)| order.len());
    let sealed = sealed.unwrap().1.clone();
    assert!(frames.iter().any(|frame| frame.from == THIEF && has(&frame.bytes, &sealed)));
    assert!(!frames.iter().any(|frame| has(&frame.bytes, &key)));
    mesh.ask(THIEF, &sealed).unwrap();
    assert_eq!(holders(&mut mesh), [true, true, true, false, true]);
    mesh.wait(secs(20)).unwrap();
    assert!(mesh.sim.daemon(THIEF).unwrap().neighbors().iter().all(|link| !link.usable));
}

#[test]
fn a_thief_that_poses_as_another_node_gets_no_key() {
    for (has_roster, with_own_identity, words) in [
        (true, false, "not the one that the roster has"),
        (false, false, "not the one that a neighbour has pinned"),
        (true, true, "the identity of 10.77.0.4, which is shut out"),
        (false, true, "the identity of 10.77.0.4, which is shut out"),
    ] {
        let mut mesh = ring();
        if has_roster {
            succeed(&mut mesh, admit(&[]));
        }
        pose_as(&mut mesh, 2, with_own_identity);
        // Pins outlast the restarts of both ends.
        restart(&mut mesh, 1);
        mesh.wait(secs(8)).unwrap();
        let before = keys(&mut mesh);
        assert_stopped(&mesh.run(rotate(&[THIEF])).unwrap(), 2, words);
        assert_eq!(keys(&mut mesh), before);

        succeed(&mut mesh, skipping(rotate(&[THIEF]), &[2]));
        assert_eq!(holders(&mut mesh)[..5], [true, true, false, false, true]);
    }
}

#[test]
fn a_thief_that_makes_up_a_node_gets_no_key() {
    // With a roster that holds even if an honest node has met and pinned the new one.
    for has_roster in [false, true] {
        let mut mesh = ring();
        if has_roster {
            succeed(&mut mesh, admit(&[]));
            mesh.sim.set_link(4, 5, Some(0.0)).unwrap();
        }
        pose_as(&mut mesh, 5, false);
        assert_stopped(&mesh.run(rotate(&[THIEF])).unwrap(), 5, "nothing vouches for its identity");

        let verdict =
            succeed(&mut mesh, Command { skip_unverified: true, ..rotate(&[THIEF]).into() });
        assert_eq!(fates(&verdict), [Changed, Changed, Changed, Excluded, Changed, Skipped]);
        assert_eq!(holders(&mut mesh), [true, true, true, false, true, false]);
    }
}

#[test]
fn with_no_roster_a_made_up_node_that_an_honest_one_has_met_is_trusted() {
    let mut mesh = ring();
    mesh.sim.set_link(4, 5, Some(0.0)).unwrap();
    pose_as(&mut mesh, 5, false);
    assert_eq!(succeed(&mut mesh, rotate(&[THIEF])).nodes[&id(5)].fate, Changed);
}

#[test]
fn a_node_that_is_set_up_anew_is_admitted_only_by_name() {
    let mut mesh = ring();
    succeed(&mut mesh, admit(&[]));
    pose_as(&mut mesh, 2, false);
    assert_stopped(&mesh.run(admit(&[])).unwrap(), 2, "manetctl admit 10.77.0.3");
    succeed(&mut mesh, admit(&[2]));
    assert_eq!(fates(&succeed(&mut mesh, rotate(&[]))), [Changed; 5]);
}

#[test]
fn a_node_that_is_switched_off_is_shut_out_and_an_unknown_address_is_refused() {
    for has_roster in [false, true] {
        let mut mesh = ring();
        if has_roster {
            succeed(&mut mesh, admit(&[]));
        }
        mesh.kill(THIEF).unwrap();
        mesh.wait(secs(4000)).unwrap();
        assert!(
            mesh.run(rotate(&[9])).unwrap().failure.unwrap().summary().contains("no node knows of")
        );
        assert_eq!(
            fates(&succeed(&mut mesh, rotate(&[THIEF]))),
            [Changed, Changed, Changed, Excluded, Changed]
        );
        assert_eq!(fates(&succeed(&mut mesh, rotate(&[])))[THIEF], Excluded, "that lasts");
    }
}

#[test]
fn a_node_that_would_be_cut_off_stops_the_rotation_or_is_named() {
    let mut mesh = settle(ring_and_leaf());
    succeed(&mut mesh, admit(&[]));
    let before = keys(&mut mesh);
    assert_stopped(
        &mesh.run(rotate(&[THIEF])).unwrap(),
        5,
        "reached only through nodes that get no new key",
    );
    mesh.kill(5).unwrap();
    assert_stopped(&mesh.run(rotate(&[])).unwrap(), 5, "it does not answer, and would be cut off");
    assert_eq!(keys(&mut mesh), before);

    mesh.roster = Default::default();
    let verdict = succeed(&mut mesh, rotate(&[]));
    assert!(verdict.nodes[&id(5)].fate == Away && said(&verdict, 5).contains("manetctl invite"));
}

#[test]
fn a_rotation_that_stalls_names_who_accepts_the_old_key_and_can_be_run_again() {
    let mut mesh = ring();
    let old = mesh.disk(0).keys[0].clone();
    mesh.begin(rotate(&[THIEF])).unwrap();
    mesh.wait_until(|mesh| mesh.events.contains(&(2, Event::KeyInUse))).unwrap();
    // Node 2 is now behind the thief.
    mesh.sim.set_link(1, 2, None).unwrap();
    let verdict = mesh.finish().unwrap();
    assert_eq!(
        fates(&verdict),
        [AcceptsOldKey, AcceptsOldKey, AcceptsOldKey, Excluded, AcceptsOldKey]
    );
    assert_stopped(&verdict, 2, "it stopped answering");

    mesh.sim.set_link(1, 2, Some(0.0)).unwrap();
    mesh.wait(secs(8)).unwrap();
    succeed(&mut mesh, rotate(&[THIEF]));
    assert_eq!(mesh.earlier[0].lack.len(), 4);
    let has_old = keys(&mut mesh).into_iter().map(|its| its.contains(&old));
    assert!(has_old.take(5).eq([false, false, false, true, false]));
}

#[test]
fn rotations_that_are_given_up_never_fill_a_nodes_keys() {
    let mut mesh = settled(Topology::chain(2));
    mesh.disk(1).is_read_only = true;
    for _ in 0..10 {
        assert_eq!(fates(&mesh.run(rotate(&[])).unwrap()), [Unchanged; 2]);
    }
    assert_eq!(mesh.disk(0).keys.len(), manet_config::MAX_KEYS);
    mesh.disk(1).is_read_only = false;
    assert_eq!(fates(&succeed(&mut mesh, rotate(&[]))), [Changed; 2]);
}

#[test]
fn a_power_cut_just_after_any_write_does_not_stop_a_rotation() {
    for (writes, node) in (1..=3).flat_map(|writes| (0..3).map(move |node| (writes, node))) {
        let mut mesh = settled(Topology::chain(3));
        mesh.disk(node).writes_until_power_cut = Some(writes);
        succeed(&mut mesh, rotate(&[]));
        assert_eq!(mesh.disk(node).writes_until_power_cut, None, "the power was cut");
        assert_eq!(keys(&mut mesh), vec![mesh.disk(0).keys[..1].to_vec(); 3]);
    }
}

#[test]
fn a_node_stays_excluded_after_a_rotation_that_was_refused() {
    let mut mesh = ring();
    succeed(&mut mesh, admit(&[]));
    mesh.kill(2).unwrap();
    assert_stopped(&mesh.run(rotate(&[THIEF])).unwrap(), 2, "would be cut off");
    mesh.start(2).unwrap();
    mesh.wait(secs(8)).unwrap();
    succeed(&mut mesh, rotate(&[]));
    assert_eq!(holders(&mut mesh)[..5], [true, true, true, false, true]);
}

#[test]
fn a_member_with_the_identity_of_an_excluded_one_is_refused_each_time() {
    let mut mesh = ring();
    pose_as(&mut mesh, 2, true);
    succeed(&mut mesh, admit(&[0, 1, 2, THIEF, 4]));
    for _ in 0..2 {
        assert_stopped(&mesh.run(rotate(&[THIEF])).unwrap(), 2, "which is shut out");
    }
}

#[test]
fn an_edit_of_the_keys_that_is_not_in_force_stops_a_rotation_and_stays() {
    let mut mesh = settled(Topology::chain(2));
    mesh.disk(1).keys.push([7; 32].into());
    let edited = mesh.disk(1).keys.clone();
    assert_stopped(&mesh.run(rotate(&[])).unwrap(), 1, "manetctl reload");
    assert_eq!(mesh.disk(1).keys, edited);
}
