//! The medium against figures that are known without it.

use super::*;

const SPAN: Duration = Duration::from_secs(20);

/// Bytes of each packet.
const SIZE: usize = 1500;

/// The Mbit/s that arrive at node 0, when each source sends as fast as it can along `next_hop`.
fn saturated(
    megabits: f64,
    topology: &Topology,
    sources: &[usize],
    next_hop: fn(usize) -> usize,
) -> f64 {
    let mut dcf = Dcf::new(megabits.try_into().unwrap(), topology.count(), Rng::with_seed(1));
    let frame =
        |from| Frame { to: Some(next_hop(from)), size: SIZE, is_urgent: false, payload: () };
    let (world, mut mac_events) = (World { topology, loss: &|_, _| 0.0 }, Vec::new());
    let (mut time, mut arrived) = (Some(Duration::ZERO), 0);
    while let Some(now) = time {
        sources.iter().for_each(|&source| dcf.send(now, source, frame(source)));
        for event in mac_events.drain(..) {
            match event {
                MacEvent::Heard { node: 0, .. } => arrived += 1,
                MacEvent::Heard { node, .. } => dcf.send(now, node, frame(node)),
                MacEvent::GaveUp { .. } => {}
            }
        }
        time = dcf.step(SPAN, &world, &mut mac_events);
    }
    (8 * SIZE * arrived) as f64 / SPAN.as_secs_f64() / 1e6
}

fn along_a_chain(megabits: f64, hops: usize) -> f64 {
    saturated(megabits, &Topology::chain(hops + 1), &[hops], |node| node - 1)
}

/// A packet takes DIFS, the mean backoff, its frame, SIFS and the acknowledgement.
#[test]
fn one_link_carries_what_the_standards_timing_allows() {
    for (megabits, micros) in [
        (2.0, 50.0 + 310.0 + 6336.0 + 10.0 + 248.0),
        (11.0, 50.0 + 310.0 + 1310.0 + 10.0 + 248.0),
        (54.0, 34.0 + 67.5 + 248.0 + 16.0 + 28.0),
    ] {
        let (carried, expected) = (along_a_chain(megabits, 1), 8.0 * SIZE as f64 / micros);
        println!("{megabits} Mbit/s: {carried:.2}, and {expected:.2} by the timing");
        assert!((carried / expected - 1.0).abs() < 0.01);
    }
}

/// Bianchi's model (2000) of `count` stations that all hear each other, at 11 Mbit/s.
fn bianchi(count: i32) -> f64 {
    let mut sends: f64 = 0.05;
    for _ in 0..1000 {
        let collides = 1.0 - (1.0 - sends).powi(count - 1);
        let doublings: f64 = (0..5).map(|stage| (2.0 * collides).powi(stage)).sum();
        sends = sends.midpoint(2.0 / (33.0 + 32.0 * collides * doublings));
    }
    let (idle, alone) =
        ((1.0 - sends).powi(count), f64::from(count) * sends * (1.0 - sends).powi(count - 1));
    alone * 8.0 * SIZE as f64 / (idle * 20.0 + (1.0 - idle) * (1310.0 + 10.0 + 248.0 + 50.0))
}

#[test]
fn stations_in_one_cell_share_what_bianchis_model_predicts() {
    for count in [5, 20, 50] {
        let cell = Topology::new(count + 1, (0..=count).flat_map(|a| (0..a).map(move |b| (a, b))));
        let (carried, expected) =
            (saturated(11.0, &cell, &Vec::from_iter(1..=count), |_| 0), bianchi(count as i32));
        println!("{count} stations: {carried:.2} Mbit/s, and {expected:.2} by the model");
        assert!((carried / expected - 1.0).abs() < 0.04);
    }
}

/// Of three links in a row only one can carry a frame at a time, and hidden nodes waste more.
#[test]
fn a_chain_carries_a_half_over_two_hops_and_less_than_a_third_over_more() {
    let shares = [2, 3, 4, 8].map(|hops| along_a_chain(2.0, hops) / along_a_chain(2.0, 1));
    println!("over 2, 3, 4 and 8 hops: {shares:.2?} of one link");
    assert!((0.45..0.55).contains(&shares[0]));
    assert!(shares[1..].iter().all(|share| (1.0 / 8.0..1.0 / 3.0).contains(share)));
}

#[test]
fn senders_that_are_hidden_from_each_other_carry_far_less() {
    let carried = |links: &[_]| saturated(2.0, &Topology::new(3, links.to_vec()), &[1, 2], |_| 0);
    assert!(carried(&[(0, 1), (0, 2)]) < 0.5 * carried(&[(0, 1), (0, 2), (1, 2)]));
}

#[test]
fn a_frame_whose_acknowledgements_are_lost_arrives_once_and_is_given_up() {
    let mut topology = Topology::chain(2);
    topology.direct(1, 0, None);
    let mut dcf = Dcf::new(2.0.try_into().unwrap(), 2, Rng::with_seed(1));
    dcf.send(Duration::ZERO, 0, Frame { to: Some(1), size: SIZE, is_urgent: false, payload: () });
    let (world, mut mac_events) = (World { topology: &topology, loss: &|_, _| 0.0 }, Vec::new());
    let end = std::iter::from_fn(|| dcf.step(SPAN, &world, &mut mac_events)).last().unwrap();
    assert!(matches!(
        mac_events[..],
        [MacEvent::Heard { node: 1, .. }, MacEvent::GaveUp { from: 0, to: 1 }]
    ));
    assert!(end > dcf.rate.unicast_time(SIZE) * TRIES.into());
}
