//! `set`.

use manet_admin::Event;
use manet_admin::Fate::{Away, Changed, GoesBack, Skipped, Unchanged, Unknown};
use manet_proto::Protocol::{Aodv, Cob, Owl};
use manet_proto::Relay;

use super::*;
use crate::net::{every_protocol, total};

fn is_on_trial(mesh: &Administered, node: usize) -> bool {
    mesh.running(node).is_some_and(|running| running.is_on_trial)
}

fn confirmed(mesh: &Administered) -> Vec<usize> {
    let events = mesh.events.iter().filter(|(_, event)| matches!(event, Event::Confirmed(_)));
    events.map(|&(node, _)| node).collect()
}

#[test]
fn all_nodes_change_their_protocol_for_good_and_the_farthest_is_confirmed_first() {
    every_protocol(|protocol| {
        let other = if protocol == Aodv { Owl } else { Aodv };
        let mut mesh = settle(Administered::new(protocol, Topology::chain(5), 1));
        let verdict = succeed(&mut mesh, set(None, &format!("protocol={other}")));
        assert_eq!((fates(&verdict), confirmed(&mesh)), (vec![Changed; 5], vec![4, 3, 2, 1, 0]));

        restart(&mut mesh, 2);
        mesh.wait(DEFAULT_TRIAL + secs(1)).unwrap();
        assert_eq!(protocols(&mesh), [other; 5]);
        assert!(mesh.sim.deliver(0, 4, secs(5)).unwrap().is_some());
    });
}

#[test]
fn one_node_that_fails_its_check_keeps_all_from_changing() {
    let mut mesh = settled(Topology::chain(3));
    let verdict = mesh.run(set(None, r#"protocol=owl block=["10.77.0.3"]"#)).unwrap();
    assert_stopped(&verdict, 2, "is not the address of another node");
    assert!(mesh.events.is_empty() && fates(&verdict) == [Unchanged; 3]);
}

#[test]
fn a_change_that_cuts_off_its_node_or_another_is_undone() {
    for (change, lost) in [("protocol=owl", 1), ("relay=never", 2)] {
        let mut mesh = settled(Topology::chain(3));
        let before = mesh.running(1).cloned();
        let verdict = mesh.run(set(Some(1), change)).unwrap();
        assert_stopped(&verdict, lost, "did not answer over the new settings");
        assert!(mesh.running(1).cloned() == before && verdict.nodes[&id(1)].fate == Unchanged);
    }
}

#[test]
fn nodes_go_back_by_themselves_when_the_admin_is_gone() {
    let mut mesh = settled(Topology::chain(3));
    mesh.begin(set(None, "protocol=owl")).unwrap();
    mesh.wait_until(|mesh| protocols(mesh) == [Owl; 3]).unwrap();
    mesh.abandon();
    mesh.wait(DEFAULT_TRIAL + secs(1)).unwrap();
    assert_eq!(protocols(&mesh), [Cob; 3]);
}

#[test]
fn a_trial_is_resumed_after_a_restart_but_only_twice() {
    let mut mesh = settled(Topology::chain(2));
    mesh.begin(set(None, "protocol=owl")).unwrap();
    mesh.wait_until(|mesh| is_on_trial(mesh, 1)).unwrap();
    mesh.abandon();
    for expected in [Owl, Owl, Cob, Cob] {
        restart(&mut mesh, 1);
        mesh.wait(secs(1)).unwrap();
        assert_eq!(protocols(&mesh)[1], expected);
    }
}

#[test]
fn a_power_cut_just_after_any_write_leaves_all_nodes_alike() {
    // The writes are those of the check, the arming and the confirmation.
    for writes in 1..=3 {
        for node in 0..3 {
            let mut mesh = settled(Topology::chain(3));
            mesh.disk(node).writes_until_power_cut = Some(writes);
            let verdict = mesh.run(set(None, "protocol=owl")).unwrap();
            mesh.wait(DEFAULT_TRIAL * 2).unwrap();
            let expected = if verdict.failure.is_none() { Owl } else { Cob };
            assert_eq!(mesh.disk(node).writes_until_power_cut, None, "the power was cut");
            assert_eq!(
                protocols(&mesh),
                [expected; 3],
                "write {writes} of node {node}: {verdict:#?}"
            );
        }
    }
}

#[test]
fn a_node_that_is_away_is_named_then_and_again_until_its_state_is_known() {
    let mut mesh = settled(Topology::chain(3));
    mesh.kill(2).unwrap();
    let verdict = succeed(&mut mesh, set(None, r#"reach=["0.0.0.0/0"]"#));
    assert_eq!(fates(&verdict), [Changed, Changed, Away]);
    assert!(said(&verdict, 2).contains(r#"manetctl --node 10.77.0.3 set 'reach=["0.0.0.0/0"]'"#));

    succeed(&mut mesh, admit(&[]));
    assert_eq!(mesh.earlier[0].unknown, [id(2)]);
    mesh.start(2).unwrap();
    mesh.wait(secs(5)).unwrap();
    succeed(&mut mesh, admit(&[]));
    assert_eq!(mesh.earlier[0].lack, [id(2)]);
    succeed(&mut mesh, admit(&[]));
    assert_eq!(mesh.earlier, []);
}

#[test]
fn a_node_behind_one_that_is_away_is_named_by_the_roster_or_else_warned_of() {
    for (has_roster, named) in [(true, vec![Changed, Away, Away]), (false, vec![Changed, Away])] {
        let mut mesh = settled(Topology::chain(3));
        if has_roster {
            succeed(&mut mesh, admit(&[]));
        }
        mesh.kill(1).unwrap();
        let verdict = succeed(&mut mesh, set(None, "protocol=owl"));
        assert_eq!(fates(&verdict), named);
        assert_eq!(said(&verdict, 1).contains("there may be nodes behind it"), !has_roster);
    }
}

#[test]
fn a_mesh_that_is_split_by_the_admins_death_is_reported_by_the_next_command() {
    let mut mesh = settled(Topology::chain(4));
    mesh.begin(set(None, "protocol=owl")).unwrap();
    mesh.wait_until(|mesh| confirmed(mesh) == [3]).unwrap();
    mesh.abandon();
    mesh.wait(DEFAULT_TRIAL + secs(10)).unwrap();
    assert_eq!(protocols(&mesh), [Cob, Cob, Cob, Owl]);

    succeed(&mut mesh, set(None, "protocol=owl"));
    assert_eq!(
        (&mesh.earlier[0].unknown, &mesh.earlier[0].lack),
        (&vec![id(3)], &Vec::from_iter(ids(&[0, 1, 2])))
    );
    assert_eq!(protocols(&mesh), [Owl; 4], "running it again joins the halves");
}

#[test]
fn a_node_that_misses_its_confirmation_or_its_arming_is_named() {
    let mut mesh = settled(Topology::new(4, [(0, 1), (1, 2), (0, 3)]));
    mesh.begin(set(None, "protocol=owl")).unwrap();
    mesh.wait_until(|mesh| confirmed(mesh) == [2]).unwrap();
    mesh.kill(3).unwrap();
    let verdict = mesh.finish().unwrap();
    assert_stopped(&verdict, 3, "did not acknowledge the confirmation");
    assert_eq!(fates(&verdict), [Changed, Changed, Changed, Unknown]);

    let mut mesh = settled(Topology::chain(3));
    mesh.begin(set(None, "protocol=owl")).unwrap();
    mesh.wait_until(|mesh| !mesh.events.is_empty()).unwrap();
    mesh.kill(2).unwrap();
    assert_eq!(fates(&mesh.finish().unwrap()), [Unchanged, Unchanged, GoesBack]);
    assert!(!mesh.events.iter().any(|(_, event)| matches!(event, Event::OnTrial(..))));
}

#[test]
fn a_node_that_cannot_be_changed_is_named_and_still_relays_orders() {
    let kinds: [(fn(&mut Administered), _); 3] = [
        (|mesh| mesh.use_first_release(1), "its release of manetd cannot be changed from afar"),
        (
            |mesh| mesh.disk(1).config = mesh.disk(1).config.replace("admins", "#"),
            "it has no `admins`",
        ),
        (|mesh| mesh.disk(1).is_read_only = true, "its disk is read-only"),
    ];
    for (prepare, words) in kinds {
        let mut mesh = Administered::new(Cob, Topology::chain(3), 1);
        prepare(&mut mesh);
        let mut mesh = settle(mesh);
        assert_stopped(&mesh.run(set(None, "log_level=debug")).unwrap(), 1, words);
        let verdict = succeed(&mut mesh, skipping(set(None, "log_level=debug"), &[1]));
        assert_eq!(fates(&verdict), [Changed, Skipped, Changed]);
    }
}

#[test]
fn a_disk_that_fails_stops_a_change_at_its_check_and_does_not_stop_a_trial_from_ending() {
    let mut mesh = settled(Topology::chain(2));
    mesh.disk(1).is_read_only = true;
    assert_stopped(&mesh.run(set(None, "protocol=owl")).unwrap(), 1, "read-only");

    mesh.disk(1).is_read_only = false;
    mesh.begin(set(Some(1), "protocol=owl")).unwrap();
    mesh.wait_until(|mesh| is_on_trial(mesh, 1)).unwrap();
    mesh.disk(1).is_read_only = true;
    mesh.finish().unwrap();
    restart(&mut mesh, 1);
    mesh.wait(secs(1)).unwrap();
    assert_eq!(protocols(&mesh), [Cob; 2]);
}

#[test]
fn a_long_change_goes_in_parts_and_one_without_queries_can_be_undone() {
    let mut mesh = settled(Topology::chain(2));
    let prefixes =
        Vec::from_iter((0..30).map(|subnet| format!("'192.168.{subnet}.0/24'"))).join(",");
    succeed(
        &mut mesh,
        set(Some(1), &format!("reach=[{prefixes}] remote_queries=false relay=last-resort")),
    );
    assert_eq!(mesh.running(1).unwrap().config.reach.len(), 30);
    succeed(&mut mesh, set(Some(1), "relay="));
    let config = &mesh.running(1).unwrap().config;
    assert_eq!((config.relay, config.remote_queries), (Relay::Always, false));
}

#[test]
fn pinning_ends_and_a_mesh_with_no_admins_sends_nothing_for_it() {
    for has_admins in [true, false] {
        let mut mesh = Administered::new(Cob, Topology::chain(4), 1);
        for node in (0..4).filter(|_| !has_admins) {
            mesh.disk(node).config = mesh.disk(node).config.replace("admins", "#");
        }
        let mut mesh = settle(mesh);
        let queries = |mesh: &Administered| total(&mesh.sim, |stats| stats.sent.call);
        let at_first = queries(&mesh);
        mesh.wait(secs(600)).unwrap();
        assert_eq!((at_first > 0, queries(&mesh)), (has_admins, at_first));
    }
}

#[test]
fn a_typo_in_the_config_stops_a_change_and_erases_no_setting() {
    let mut mesh = settled(Topology::chain(2));
    succeed(&mut mesh, set(None, "protocol=owl"));
    let written = mesh.disk(1).config.clone();
    mesh.disk(1).config += "node_name = 'no end";
    assert_stopped(&mesh.run(set(None, "log_level=debug")).unwrap(), 1, "no end");

    mesh.disk(1).config = written;
    restart(&mut mesh, 1);
    assert_eq!(protocols(&mesh), [Owl; 2]);
}

#[test]
fn a_change_to_one_node_names_the_others_that_are_away() {
    let mut mesh = settled(Topology::chain(3));
    succeed(&mut mesh, admit(&[]));
    mesh.kill(2).unwrap();
    mesh.wait(secs(4000)).unwrap();
    let verdict = succeed(&mut mesh, set(Some(1), "relay=never"));
    assert_eq!(fates(&verdict), [Changed, Away]);
    assert!(said(&verdict, 2).contains("may cut it off"));
    succeed(&mut mesh, admit(&[]));
    assert_eq!(mesh.earlier, [], "it was not meant to have the change");
}

#[test]
fn a_node_with_no_radio_is_changed_only_by_the_other_settings() {
    let mut mesh = settled(Topology::chain(2));
    for (change, fate) in [("channel=6", Unchanged), ("channel=6 log_level=debug", Changed)] {
        let verdict = succeed(&mut mesh, set(None, change));
        assert!(fates(&verdict) == [fate; 2] && said(&verdict, 1).contains("no such radio"));
        assert_eq!(mesh.earlier, []);
    }
}

#[test]
fn a_change_of_settings_vouches_for_no_node() {
    let mut mesh = settled(Topology::chain(2));
    succeed(&mut mesh, set(None, "log_level=debug"));
    assert!(mesh.roster.is_empty());
}

#[test]
fn only_a_node_that_is_expected_can_be_forgotten_even_if_just_a_pin_tells_of_it() {
    let mut mesh = settled(Topology::chain(3));
    mesh.kill(2).unwrap();
    mesh.wait(secs(4000)).unwrap();
    let failure = mesh.run(Task::Forget(ids(&[2, 9]))).unwrap().failure.unwrap();
    assert!(failure.summary().contains("10.77.0.10 is not expected"));
    assert_eq!(fates(&succeed(&mut mesh, admit(&[])))[2], Away);
    succeed(&mut mesh, Task::Forget(ids(&[2])));
    assert_eq!(succeed(&mut mesh, admit(&[])).nodes.len(), 2);
}
