//! What a radio knows: the MAC's failures, the signal, and the battery.

use fastrand::Rng;
use manet_proto::Protocol::{self, Cob};
use manet_proto::{Addition, CobSettings, Event, LossCause, Tuning};
use manetlab::{Medium, Point, Sim, Testbed, Topology};

use crate::cob::check_clusters;
use crate::net::{Net, every_protocol, millis, secs, total};
use crate::seeds::for_seeds;

fn wifi() -> Medium {
    Medium { signal: true, feedback: true, ..Medium::default() }
}

fn on_wifi(protocol: Protocol, chains: &str) -> Net {
    Net::new(protocol, chains).on(wifi()).settle()
}

/// Nodes at these places, with a range of 150 m, so that short haul ends at about 50 m.
fn placed(protocol: Protocol, names: &str, places: &[Point]) -> Net {
    let mut net = Net::new(protocol, names).on(wifi());
    net.sim.set_topology(Topology::within(places, 150.0)).unwrap();
    net.settle()
}

#[test]
fn with_feedback_a_flow_adds_at_most_two_frames_a_second_to_each_hop() {
    every_protocol(|protocol| {
        let mut net = on_wifi(protocol, "A-B-C-D");
        let beyond_hellos = |net: &Net| net.total(|stats| stats.frames.sent - stats.sent.hello);
        net.stream("A", "D", secs(1));
        let before = beyond_hellos(&net);
        net.stream("A", "D", secs(100));
        let rate = (beyond_hellos(&net) - before) as f64 / 100.0 / 3.0;
        println!("{rate:.2} frames a second on each hop");
        assert!(rate <= 2.0);
    });
}

#[test]
fn the_macs_failures_reveal_a_cut() {
    every_protocol(|protocol| {
        let mut net = on_wifi(protocol, "A-B-C-D B-x-C");
        net.stream("A", "D", secs(6));
        net.cut("B-C");
        assert!(net.time_to_reach("A", "D") < millis(250));
        assert_eq!(
            net.logged(|event| matches!(event, Event::NeighborLost(_, LossCause::Unacknowledged))),
            1
        );
    });
}

#[test]
fn a_few_failures_break_no_link() {
    every_protocol(|protocol| {
        let mut net = on_wifi(protocol, "A-B");
        net.set_loss("A-B", Some(0.02));
        net.stream("A", "B", secs(120));
        assert_eq!(net.logged(|event| matches!(event, Event::NeighborLost(..))), 0);
    });
}

#[test]
fn a_driver_that_missed_a_dead_neighbor_is_backed_up_by_probes() {
    every_protocol(|protocol| {
        let mut net = on_wifi(protocol, "A-B A-C");
        net.sim.kill(net.node("C")).unwrap();
        net.wait(secs(5));
        let before = net.stats("A").sent.probe;
        net.stream("A", "B", secs(2));
        assert!(net.stats("A").sent.probe - before >= 15);
    });
}

#[test]
fn a_fading_link_is_replaced_before_it_breaks() {
    every_protocol(|protocol| {
        for metres_a_step in [0.1, 1.0] {
            let mut places = [[0.0, 0.0], [90.0, 0.0], [180.0, 0.0], [20.0, 10.0]];
            let mut net = placed(protocol, "A B C Z", &places);
            while places[3][0] < 300.0 {
                places[3][0] += metres_a_step;
                net.sim.set_topology(Topology::within(&places, 150.0)).unwrap();
                net.stream("A", "Z", millis(100));
            }
            net.wait(secs(1));
            assert_eq!(net.route("A", "Z"), "A-B-C-Z");
            assert_eq!(net.sim.sent().iter().filter(|packet| packet.arrival.is_none()).count(), 0);
            assert_eq!(net.total(|stats| stats.repairs.started), 0);
        }
    });
}

#[test]
fn leaders_that_hear_each_other_weakly_both_stay_and_need_no_gateway() {
    let mut net = placed(Cob, "a b A B", &[[-40.0, 0.0], [170.0, 0.0], [0.0, 0.0], [130.0, 0.0]]);
    assert_eq!(net.leaders(), "A B");
    assert!(net.neighbor("A", "B").unwrap().long_haul);
    assert_eq!(net.neighbor("A", "B").unwrap().signal_dbm, Some(-80));
    assert_eq!(net.deliver("a", "b").hops, 3);
    assert_eq!(net.cluster("A").adjacent[0].gateways, []);
}

#[test]
fn leaders_out_of_range_use_gateways_over_a_long_haul_link() {
    let mut net = placed(Cob, "g h A B", &[[40.0, 0.0], [170.0, 0.0], [0.0, 0.0], [210.0, 0.0]]);
    assert_eq!(net.leaders(), "A B");
    assert!(net.deliver("A", "B").delay < millis(200));
    assert_eq!(net.route("A", "B"), "A-g-h-B");
}

#[test]
fn a_lone_leader_reaches_a_cluster_through_a_member_at_long_haul() {
    let mut net = placed(Cob, "g A B", &[[130.0, 0.0], [0.0, 0.0], [170.0, 0.0]]);
    assert_eq!(net.leaders(), "A B");
    assert!(net.deliver("A", "B").delay < millis(200));
}

/// The paper's setting: a square of 500 m, with a short haul of 50 m.
fn papers_square(count: usize, rng: &mut Rng) -> Sim {
    let places: Vec<Point> = (0..count).map(|_| [500.0 * rng.f64(), 500.0 * rng.f64()]).collect();
    let mut sim = Sim::new(Cob, Topology::within(&places, 150.0), rng.u64(..));
    sim.set_medium(wifi());
    sim
}

fn random_pair(sim: &Sim, rng: &mut Rng) -> (usize, usize) {
    let (count, from) = (sim.topology().count(), rng.usize(..sim.topology().count()));
    (from, (from + rng.usize(1..count)) % count)
}

#[test]
fn long_haul_gives_about_four_hops_in_the_papers_setting() {
    let mut rng = Rng::with_seed(1);
    let mut sim = papers_square(300, &mut rng);
    sim.do_without(&[Addition::SkipAhead, Addition::CutCorners, Addition::Overhear]);
    sim.start_all().unwrap();
    sim.wait(secs(10)).unwrap();
    check_clusters(&sim, true).unwrap();
    let mut hops = 0;
    for _ in 0..200 {
        let (from, to) = random_pair(&sim, &mut rng);
        hops += sim.deliver(from, to, secs(8)).unwrap().unwrap().hops;
        sim.wait(millis(200)).unwrap();
    }
    let mean = hops as f64 / 200.0;
    println!("{mean:.2} hops");
    assert!((3.5..4.5).contains(&mean));
    assert_eq!(total(&sim, |stats| stats.discoveries.fallback), 0);
}

fn fairness(energy_fair: bool) -> Tuning {
    Tuning { cob: CobSettings { energy_fair, ..CobSettings::default() }, ..Tuning::default() }
}

/// Three nodes in range of each other, with these percentages of very large batteries.
fn on_batteries(energy_fair: bool, percentages: [u64; 3]) -> Net {
    let mut net = Net::new(Cob, "A-B-C-A");
    net.sim.tune(fairness(energy_fair));
    ["A", "B", "C"]
        .into_iter()
        .zip(percentages)
        .for_each(|(name, percent)| net.set_energy(name, percent));
    net.settle()
}

#[test]
fn the_fullest_node_leads_until_it_has_used_half_its_energy() {
    let mut net = on_batteries(true, [80, 60, 50]);
    assert_eq!(net.leaders(), "A");
    net.set_energy("A", 40);
    assert_eq!(net.leaders(), "A");
    net.set_energy("A", 39);
    assert_eq!(net.leaders(), "B");
}

#[test]
fn plain_cob_takes_no_notice_of_batteries() {
    let mut net = on_batteries(false, [80, 60, 50]);
    net.set_energy("C", 5);
    assert_eq!(net.leaders(), "C");
}

/// Seconds until the first battery runs out, while random pairs exchange lone packets.
fn lifetime(energy_fair: bool, seed: u64) -> f64 {
    let mut rng = Rng::with_seed(seed);
    let places: Vec<Point> = (0..60).map(|_| [250.0 * rng.f64(), 100.0 * rng.f64()]).collect();
    let mut sim = Sim::new(Cob, Topology::within(&places, 150.0), seed);
    sim.set_medium(wifi());
    sim.tune(fairness(energy_fair));
    (0..60).for_each(|node| sim.set_battery(node, 10_000, 10_000));
    sim.start_all().unwrap();
    while sim.deaths().is_empty() {
        assert!(sim.now() < secs(3600), "no battery has run out in an hour");
        let (from, to) = random_pair(&sim, &mut rng);
        sim.send(from, to, 0);
        sim.wait(millis(50)).unwrap();
    }
    sim.deaths()[0].1.as_secs_f64()
}

#[test]
fn energy_fair_cob_keeps_the_first_battery_alive_clearly_longer() {
    for_seeds(1, |seed| {
        let (fair, plain) = (lifetime(true, seed), lifetime(false, seed));
        println!("the first battery lasts {fair:.0} s, against {plain:.0} s with plain COB");
        assert!(fair > 1.3 * plain);
        Ok(())
    });
}
