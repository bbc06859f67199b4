//! Which orders a node obeys. Whoever sends these has the mesh's key, and has seen every order pass.

use manet_admin::{AdminKey, Event};
use manet_proto::Relay;

use super::*;

/// A hello is far shorter than an order with its signature.
fn orders_to(mesh: &Administered, node: usize) -> Vec<Vec<u8>> {
    let orders = mesh.questions.iter().filter(|(to, question)| *to == node && question.len() > 64);
    orders.map(|(_, order)| order.clone()).collect()
}

fn relay(mesh: &Administered, node: usize) -> Relay {
    mesh.running(node).unwrap().config.relay
}

/// Begins a change, and gives node 1's order to arm, which never reaches that node.
fn hold_back_arming(mesh: &mut Administered) -> Vec<u8> {
    mesh.begin(set(Some(1), "relay=never")).unwrap();
    mesh.wait_until(|mesh| orders_to(mesh, 1).len() == 2).unwrap();
    mesh.abandon();
    mesh.sim.wait(secs(1) / 10).unwrap();
    mesh.sim.take_query_outputs();
    mesh.sim.set_link(0, 1, None).unwrap();
    orders_to(mesh, 1).remove(1)
}

#[test]
fn a_key_that_is_not_among_the_admins_changes_nothing() {
    let mut mesh = settled(Topology::chain(2));
    let before = keys(&mut mesh);
    mesh.key = AdminKey::new([9; 32]);
    for task in [set(None, "relay=never"), rotate(&[])] {
        assert_stopped(&mesh.run(task).unwrap(), 1, "not among its `admins`");
    }
    assert_eq!(mesh.events, [(0, Event::Unsigned), (1, Event::Unsigned)]);
    assert_eq!(keys(&mut mesh), before);
}

#[test]
fn recorded_orders_do_nothing_later_after_a_restart_or_at_another_node() {
    let mut mesh = settled(Topology::chain(3));
    succeed(&mut mesh, set(Some(2), "relay=never"));
    succeed(&mut mesh, rotate(&[]));
    let recorded = orders_to(&mesh, 2);
    succeed(&mut mesh, set(Some(2), "relay=always"));
    succeed(&mut mesh, rotate(&[]));
    let before = keys(&mut mesh);
    mesh.events.clear();

    for (node, is_restarted) in [(2, false), (2, true), (1, false)] {
        if is_restarted {
            restart(&mut mesh, node);
        }
        recorded.iter().for_each(|order| assert!(mesh.ask(node, order).unwrap().is_some()));
        mesh.wait(secs(10)).unwrap();
        assert_eq!((relay(&mesh, node), keys(&mut mesh)), (Relay::Always, before.clone()));
    }
    assert_eq!((recorded.len(), &mesh.events[..]), (6, &[(1, Event::Unsigned)][..]));
}

#[test]
fn an_order_with_any_byte_changed_is_not_obeyed_and_the_true_one_only_once() {
    let mut mesh = settled(Topology::chain(2));
    let order = hold_back_arming(&mut mesh);
    for (index, byte) in order.iter().enumerate() {
        let changed = [&order[..index], &[byte ^ 1], &order[index + 1..]].concat();
        mesh.ask(1, &changed).unwrap();
        mesh.wait(secs(1) / 50).unwrap();
    }
    assert_eq!(mesh.events, [(1, Event::Unsigned)]);
    (0..3).for_each(|_| _ = mesh.ask(1, &order).unwrap());
    assert!(matches!(mesh.events[1..], [(1, Event::Armed(..))]), "{:?}", mesh.events);
}

#[test]
fn an_order_that_is_held_back_expires() {
    let mut mesh = settled(Topology::chain(2));
    let order = hold_back_arming(&mut mesh);
    mesh.wait(secs(5)).unwrap();
    mesh.ask(1, &order).unwrap();
    assert_eq!(mesh.events, [], "its time to switch has passed");

    let mut mesh = settled(Topology::chain(2));
    mesh.begin(rotate(&[])).unwrap();
    mesh.wait_until(|mesh| !orders_to(mesh, 1).is_empty()).unwrap();
    mesh.abandon();
    mesh.sim.wait(secs(31)).unwrap();
    mesh.sim.take_query_outputs();
    assert!(mesh.ask(1, &orders_to(&mesh, 1)[0]).unwrap().is_some());
    assert_eq!(mesh.disk(1).keys.len(), 1, "its challenge has expired");
}

#[test]
fn others_who_ask_for_challenges_do_not_hold_up_a_change() {
    let mut mesh = settled(Topology::chain(2));
    mesh.begin(set(Some(1), "relay=never")).unwrap();
    mesh.wait_until(|mesh| !mesh.questions.is_empty()).unwrap();
    let hello = mesh.questions[0].1.clone();
    while mesh.verdict().is_none() {
        mesh.ask(1, &hello).unwrap();
        mesh.wait(secs(1) / 40).unwrap();
    }
    assert_eq!((relay(&mesh, 1), orders_to(&mesh, 1).len()), (Relay::Never, 3));
}

#[test]
fn a_node_that_asks_far_above_the_limit_does_not_hold_up_a_change() {
    let mut mesh = settled(Topology::chain(3));
    mesh.begin(set(Some(1), "log_level=debug")).unwrap();
    mesh.wait_until(|mesh| !mesh.questions.is_empty()).unwrap();
    let (hello, mut refused) = (mesh.questions[0].1.clone(), 0);
    while mesh.verdict().is_none() {
        refused += (0..200).filter(|_| mesh.ask_as(id(2), 1, &hello).unwrap().is_none()).count();
        mesh.wait(secs(1) / 200).unwrap();
    }
    assert!(refused > 1000);
    assert_eq!(fates(mesh.verdict().unwrap()), [Fate::Changed]);
    assert_eq!(orders_to(&mesh, 1).len(), 3, "no order had to be repeated");
}

#[test]
fn an_admin_is_replaced_in_two_steps_and_cannot_lock_itself_out() {
    let mut mesh = settled(Topology::chain(2));
    let (old, new) = (mesh.key.clone(), AdminKey::new([9; 32]));
    let only_new = format!("admins=['{}']", new.public());
    assert_stopped(&mesh.run(set(None, &only_new)).unwrap(), 1, "would lack the key");

    succeed(&mut mesh, set(None, &format!("admins=['{}','{}']", old.public(), new.public())));
    mesh.key = new;
    succeed(&mut mesh, set(None, &only_new));
    mesh.key = old;
    assert_stopped(&mesh.run(set(None, "relay=never")).unwrap(), 1, "not among its `admins`");
}
