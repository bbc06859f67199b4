//! Changes under loss, partitions, power cuts and the death of manetctl.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Result, ensure};
use fastrand::Rng;
use manet_admin::Event;
use manetlab::Medium;

use super::*;
use crate::net::millis;
use crate::seeds::for_seeds;

const SEEDS: u64 = 150;

/// Runs a command among faults, and lets the mesh come to rest. There is no verdict if manetctl has died.
fn run_among_faults(mesh: &mut Administered, task: Task, rng: &mut Rng) -> Result<Option<Verdict>> {
    let (whole, count) = (mesh.sim.topology().clone(), mesh.sim.topology().count());
    let loss = [0.0, 0.05, 0.2][rng.usize(..3)];
    mesh.sim.set_medium(Medium {
        loss,
        duplication: loss / 2.0,
        delay: millis(2),
        ..Medium::default()
    });
    // With no roster, nothing could name the nodes behind one that is off from the start.
    if !mesh.roster.is_empty() && rng.usize(..4) == 0 {
        mesh.kill(rng.usize(1..count))?;
    }
    mesh.begin(task)?;
    // The step that cannot be undone is short, so chance alone would seldom put a fault there.
    if rng.usize(..3) == 0 {
        let is_final =
            |(_, event): &(_, Event)| matches!(event, Event::Confirmed(_) | Event::KeysDropped);
        mesh.wait_until(|mesh| mesh.verdict().is_some() || mesh.events.iter().any(is_final))?;
    }
    let mut is_alive = true;
    for _ in 0..rng.usize(..6) {
        // Faults come at any time, and most often just as a node has taken a step.
        let (logged, until) =
            (mesh.events.len() + rng.usize(..count), mesh.sim.now() + millis(rng.u64(..8000)));
        mesh.wait_until(|mesh| mesh.events.len() > logged || mesh.sim.now() >= until)?;
        let node = rng.usize(..count);
        match rng.usize(..9) {
            0 | 1 => restart(mesh, node),
            2 => mesh.kill(node)?,
            3 => mesh.disk(node).writes_until_power_cut = Some(1),
            4 | 5 => {
                let side = Vec::from_iter((0..count).map(|_| rng.bool()));
                for (a, b) in (0..count).flat_map(|a| whole.neighbors(a).map(move |b| (a, b))) {
                    mesh.sim.set_link(a, b, (side[a] == side[b]).then_some(0.0))?;
                }
            }
            6 => is_alive &= mesh.verdict().is_some(),
            _ => mend(mesh, &whole)?,
        }
        if !is_alive {
            mesh.abandon();
        }
    }
    if rng.bool() {
        mesh.wait(millis(rng.u64(..20_000)))?;
        mend(mesh, &whole)?;
    }
    let verdict = if is_alive { Some(mesh.finish()?) } else { None };
    mend(mesh, &whole)?;
    mesh.sim.set_medium(Medium::default());
    (0..count).for_each(|node| mesh.disk(node).writes_until_power_cut = None);
    mesh.wait(DEFAULT_TRIAL * 2)?;
    Ok(verdict)
}

fn mend(mesh: &mut Administered, whole: &Topology) -> Result<()> {
    mesh.sim.set_topology(whole.clone())?;
    (0..whole.count()).try_for_each(|node| mesh.start(node))
}

fn random_mesh(seed: u64) -> (Administered, Rng) {
    let mut rng = Rng::with_seed(seed);
    let protocol = Protocol::ALL[rng.usize(..Protocol::ALL.len())];
    let topology = Topology::connected(rng.usize(4..10), 3, &mut rng);
    let mut mesh = settle(Administered::new(protocol, topology, seed));
    if rng.bool() {
        succeed(&mut mesh, admit(&[]));
    }
    (mesh, rng)
}

/// The nodes that the next command names as lacking an earlier change, or as silent.
fn named_later(mesh: &mut Administered) -> Result<BTreeSet<NodeId>> {
    mesh.run(admit(&[]))?;
    Ok(mesh
        .earlier
        .iter()
        .flat_map(|earlier| earlier.lack.iter().chain(&earlier.unknown))
        .copied()
        .collect())
}

#[test]
fn no_change_of_settings_leaves_a_node_stranded_unreported() {
    let [changed, undone, split] = [(); 3].map(|()| AtomicUsize::new(0));
    for_seeds(SEEDS, |seed| {
        let (mut mesh, mut rng) = random_mesh(seed);
        let new = if protocols(&mesh)[0] == Protocol::Owl { Protocol::Aodv } else { Protocol::Owl };
        let verdict = run_among_faults(&mut mesh, set(None, &format!("protocol={new}")), &mut rng)?;
        let has = Vec::from_iter(protocols(&mesh).into_iter().map(|protocol| protocol == new));
        let (is_split, later) = (has.iter().any(|&its| its != has[0]), named_later(&mut mesh)?);
        (if is_split {
            &split
        } else if has[0] {
            &changed
        } else {
            &undone
        })
        .fetch_add(1, Relaxed);
        for (node, &has_it) in has.iter().enumerate() {
            ensure!(
                mesh.running(node).is_some_and(|it| !it.is_on_trial),
                "node {node} is still on trial"
            );
            let told = verdict.as_ref().map(|verdict| verdict.nodes.get(&id(node)));
            let is_true = match told.flatten().map(|told| told.fate) {
                Some(Fate::Changed) => has_it,
                Some(Fate::Unknown) | None => true,
                Some(_) => !has_it,
            };
            ensure!(is_true, "node {node} is not as the verdict says: {verdict:#?}");
            let is_named = match told {
                Some(told) => told.is_some_and(|told| told.problem.is_some()),
                None => later.contains(&id(node)),
            };
            ensure!(
                !is_split || has_it || is_named,
                "node {node} is stranded: {has:?} {verdict:#?} {later:?}"
            );
        }
        Ok(())
    });
    println!("changed {changed:?}, undone {undone:?}, split and reported {split:?}");
    let is_replay = std::env::var_os("SEED").is_some();
    assert!(is_replay || [changed, undone, split].iter().all(|count| count.load(Relaxed) > 0));
}

#[test]
fn no_rotation_leaves_a_node_stranded_or_the_old_key_accepted_unreported() {
    let [whole, cut_short] = [(); 2].map(|()| AtomicUsize::new(0));
    for_seeds(SEEDS, |seed| {
        let (mut mesh, mut rng) = random_mesh(seed);
        let (old, count) = (mesh.disk(0).keys[0].clone(), mesh.sim.topology().count());
        let without = Vec::from_iter(rng.bool().then(|| rng.usize(1..count)));
        let verdict = run_among_faults(&mut mesh, rotate(&without), &mut rng)?;
        let (keys, later) = (keys(&mut mesh), named_later(&mut mesh)?);
        let has_begun = keys.iter().any(|its| its[0] != old);
        let is_whole = verdict.as_ref().is_some_and(|verdict| verdict.failure.is_none());
        (if is_whole { &whole } else { &cut_short }).fetch_add(usize::from(has_begun), Relaxed);
        for (node, its) in keys.iter().enumerate() {
            if without.contains(&node) {
                ensure!(*its == [old.clone()], "the excluded node has another key");
                continue;
            }
            let fate =
                verdict.as_ref().map(|verdict| verdict.nodes.get(&id(node)).map(|told| told.fate));
            let is_named = fate.map_or(later.contains(&id(node)), |fate| {
                matches!(fate, Some(Fate::Away | Fate::AcceptsOldKey))
            });
            ensure!(
                !has_begun || !its.contains(&old) || is_named,
                "node {node} keeps the old key: {verdict:#?}"
            );
            let is_with_seat = its.contains(&keys[0][0]) && keys[0].contains(&its[0]);
            let is_away = fate.map_or(later.contains(&id(node)), |fate| fate == Some(Fate::Away));
            ensure!(is_with_seat || is_away, "node {node} is stranded: {verdict:#?}");
        }
        Ok(())
    });
    println!("whole {whole:?}, cut short and reported {cut_short:?}");
    let is_replay = std::env::var_os("SEED").is_some();
    assert!(is_replay || [whole, cut_short].iter().all(|count| count.load(Relaxed) > 0));
}
