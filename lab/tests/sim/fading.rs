//! Links and routes on the radio that fades.

use std::time::Duration;

use manet_proto::control::NeighborStatus;
use manet_proto::wire::{Message, Probe, Request};
use manet_proto::{Addition, Cost, Event, Input, InterfaceId, NodeId, Protocol, RateSource, Stamp};
use manetlab::bench::radio::{Outcome, Site, Workload};
use manetlab::{Contention, Driver, Point, RadioModel, Sim, Testbed, address};

use crate::net::{every_protocol, line, millis, secs, total};
use crate::wire::{inject, request_by};

const DRIVERS: [Driver; 2] = [Driver::Pi, Driver::Mac80211];

fn start(mut sim: Sim) -> Sim {
    sim.start_all().unwrap();
    sim.wait(secs(20)).unwrap();
    sim.keep_log();
    sim
}

fn settled(protocol: Protocol, driver: Driver, places: &[Point], seed: u64) -> Sim {
    start(Sim::on_radio(protocol, places, RadioModel::new(driver), seed))
}

fn link(sim: &Sim, from: usize, to: usize) -> NeighborStatus {
    let mut all = sim.daemon(from).unwrap().neighbors().into_iter();
    all.find(|link| link.address == address(to).into()).unwrap()
}

fn logged(sim: &Sim, chosen: impl Fn(&Event) -> bool) -> usize {
    sim.log().iter().filter(|(_, _, event)| chosen(event)).count()
}

/// A figure's mean over the benchmark's sites. Without a protocol, the oracle routes.
fn mean<const N: usize>(
    workload: Workload,
    protocol: Option<Protocol>,
    driver: Driver,
    seeds: u32,
    figures: impl Fn(&Outcome) -> [f64; N],
) -> [f64; N] {
    mean_under(Contention::default(), workload, protocol, driver, seeds, figures)
}

/// The same with `contention`, which begins with the workload.
fn mean_under<const N: usize>(
    contention: Contention,
    workload: Workload,
    protocol: Option<Protocol>,
    driver: Driver,
    seeds: u32,
    figures: impl Fn(&Outcome) -> [f64; N],
) -> [f64; N] {
    let mut sums = [0.0; N];
    for seed in 1..=seeds.into() {
        let site = Site::new(Site::NODES, Site::SIDE, seed).unwrap();
        let radio = RadioModel::new(driver);
        let mut sim = Sim::on_radio(protocol.unwrap_or(Protocol::Cob), site.places(), radio, seed);
        if protocol.is_none() {
            sim.use_oracle();
        }
        let mut sim = start(sim);
        sim.set_contention(contention);
        let outcome = workload.run(&mut sim, &site).unwrap();
        sums.iter_mut().zip(figures(&outcome)).for_each(|(sum, figure)| *sum += figure);
    }
    let means = sums.map(|sum| sum / f64::from(seeds));
    println!("{protocol:?} on {driver:?}: {means:.2?}");
    means
}

#[test]
fn an_idle_mesh_sends_little_more_than_its_hellos() {
    every_protocol(|protocol| {
        for driver in DRIVERS {
            let cost = |outcome: &Outcome| [outcome.control_frames, outcome.control_bytes];
            let [frames, bytes] = mean(Workload::Idle, Some(protocol), driver, 3, cost);
            assert!(frames < 0.6 && bytes < 50.0);
        }
    });
}

#[test]
fn a_longer_link_has_a_lower_rate_and_says_where_that_comes_from() {
    for (driver, source) in DRIVERS.into_iter().zip([RateSource::Loss, RateSource::Signal]) {
        let sim = settled(Protocol::Cob, driver, &line(&[0.0, 30.0, 105.0]), 1);
        let (short, long) = (link(&sim, 0, 1), link(&sim, 0, 2));
        assert!(short.cost <= Some(13) && long.cost >= Some(20), "{short:?} {long:?}");
        assert!(short.rate_mbit > Some(15.0) && long.rate_mbit < Some(12.0), "{short:?} {long:?}");
        assert_eq!(long.rate_source, Some(source));
    }
}

#[test]
fn under_load_the_figure_is_rate_controls() {
    let mut sim = settled(Protocol::Cob, Driver::Mac80211, &line(&[0.0, 60.0]), 1);
    sim.throughput(0, 1, secs(3)).unwrap();
    assert_eq!(link(&sim, 0, 1).rate_source, Some(RateSource::Throughput));
}

#[test]
fn an_interfaces_cost_multiplies_the_airtime() {
    let mut sim = settled(Protocol::Cob, Driver::Pi, &line(&[0.0, 30.0, 85.0]), 1);
    let before = f64::from(link(&sim, 0, 2).cost.unwrap());
    sim.configure(0, |settings| {
        settings.interfaces.values_mut().for_each(|own| own.cost = Cost(20))
    });
    let ratio = f64::from(link(&sim, 0, 2).cost.unwrap()) / before;
    assert!(before > 10.0 && (1.9..2.1).contains(&ratio), "{ratio} times {before}");
}

#[test]
fn a_signal_that_is_no_longer_read_expires() {
    let mut sim = settled(Protocol::Cob, Driver::Pi, &line(&[0.0, 30.0]), 1);
    let mut other = settled(Protocol::Cob, Driver::Mac80211, &line(&[0.0, 30.0]), 1);
    sim.input(0, Input::Stations(InterfaceId(0), &[other.station(0, 1).unwrap()]));
    assert!(link(&sim, 0, 1).signal_dbm.is_some());
    sim.wait(secs(13)).unwrap();
    assert_eq!(link(&sim, 0, 1).signal_dbm, None);
}

#[test]
fn two_fast_hops_are_preferred_to_a_slow_one() {
    every_protocol(|protocol| {
        for driver in DRIVERS {
            let mut sim = settled(protocol, driver, &line(&[0.0, 60.0, 120.0]), 1);
            sim.throughput(0, 2, secs(2)).unwrap();
            assert_eq!(sim.route(0, 2).unwrap(), [0, 1, 2], "{driver:?}");
        }
    });
}

#[test]
fn without_airtime_every_good_link_costs_the_same() {
    let places = line(&[0.0, 30.0, 95.0]);
    let mut sim = Sim::on_radio(Protocol::Cob, &places, RadioModel::new(Driver::Mac80211), 1);
    sim.do_without(&[Addition::Airtime]);
    let sim = start(sim);
    assert_eq!([1, 2].map(|other| link(&sim, 0, other).cost), [Some(10); 2]);
}

#[test]
fn tcp_between_far_pairs_gets_most_of_what_the_oracles_routes_carry() {
    let carried = |protocol| {
        mean(Workload::Bulk, protocol, Driver::Pi, 10, |run| [run.mean_transfer().unwrap()])
    };
    let [best] = carried(None);
    every_protocol(|protocol| assert!(carried(Some(protocol))[0] > 0.8 * best));
}

#[test]
fn a_route_does_not_break_under_its_own_load() {
    for driver in DRIVERS {
        let mut sim = settled(Protocol::Cob, driver, &line(&[0.0, 80.0, 160.0, 240.0, 320.0]), 1);
        sim.throughput(0, 4, secs(30)).unwrap();
        assert_eq!(sim.route(0, 4).unwrap(), [0, 1, 2, 3, 4]);
        assert_eq!(total(&sim, |stats| stats.repairs.started), 0, "{driver:?}");
    }
}

fn delivery(outcome: &Outcome) -> [f64; 3] {
    [outcome.delivered, outcome.in_time, outcome.twice].map(Option::unwrap)
}

fn assert_delivers(workload: Workload, seeds: u32, least: f64) {
    for driver in DRIVERS {
        let [delivered, in_time, twice] =
            mean(workload, Some(Protocol::Cob), driver, seeds, delivery);
        assert!(delivered >= least && in_time >= 95.0 && twice < 1.0);
    }
}

#[test]
fn sparse_reports_find_their_routes_waiting() {
    // A run has only 76 reports, and one bad fade can make a tenth of them late.
    assert_delivers(Workload::Reports, 24, 99.0);
}

#[test]
fn flows_between_moving_nodes_leave_a_link_before_it_fails() {
    assert_delivers(Workload::Moving, 6, 98.0);
}

/// Control bytes, and the percentages that are delivered and that arrive twice, while nodes move.
fn moving_under(contention: Contention, driver: Driver) -> [f64; 3] {
    let figures = |run: &Outcome| [run.control_bytes, delivery(run)[0], delivery(run)[2]];
    mean_under(contention, Workload::Moving, Some(Protocol::Cob), driver, 6, figures)
}

#[test]
fn control_traffic_does_not_feed_on_itself_when_other_networks_take_most_of_the_channel() {
    for driver in DRIVERS {
        let [usual, ..] = moving_under(Contention::default(), driver);
        for (networks, least_delivered) in [(3, 90.0), (5, 55.0), (8, 25.0)] {
            let [bytes, delivered, twice] =
                moving_under(Contention { networks, ..Contention::default() }, driver);
            assert!(bytes < 2.5 * usual && delivered > least_delivered && twice < 2.0);
        }
    }
}

#[test]
fn packets_that_a_persistent_driver_is_still_trying_are_seldom_sent_again() {
    for driver in DRIVERS {
        let [_, delivered, twice] =
            moving_under(Contention { tries: 21, ..Contention::default() }, driver);
        assert!(delivered >= 98.0 && twice < 2.0);
    }
}

/// The packets that are lost and those that arrive twice, of 3,000 sent `gap` apart over a link of 110 m.
fn over_a_weak_link(gap: Duration, without: &[Addition]) -> (usize, usize) {
    let mut sim =
        Sim::on_radio(Protocol::Cob, &line(&[0.0, 110.0]), RadioModel::new(Driver::Pi), 1);
    sim.do_without(without);
    let mut sim = start(sim);
    for _ in 0..3000 {
        sim.send(0, 1, 64);
        sim.wait(gap).unwrap();
    }
    let lost = sim.sent().iter().filter(|packet| packet.arrival.is_none()).count();
    (lost, sim.sent().iter().map(|packet| packet.duplicates).sum())
}

#[test]
fn a_packet_that_a_fade_takes_is_sent_again() {
    for gap in [millis(250), secs(2)] {
        let ((lost, twice), (plain, _)) =
            (over_a_weak_link(gap, &[]), over_a_weak_link(gap, &[Addition::Resend]));
        println!("{gap:?} apart: {lost} lost and {twice} twice, against {plain} lost");
        assert!(3 * lost < 2 * plain && 2 * twice < plain - lost);
    }
}

#[test]
fn a_weak_link_is_left_down_until_it_is_the_only_way() {
    let mut sim = settled(Protocol::Cob, Driver::Pi, &line(&[0.0, 20.0, 215.0, 235.0]), 1);
    sim.wait(secs(10)).unwrap();
    assert!(!link(&sim, 1, 2).usable);
    sim.keep_log();
    sim.wait(secs(120)).unwrap();
    assert!(logged(&sim, |event| matches!(event, Event::NeighborUp(_))) <= 4);
    assert!(sim.time_to_reach(0, 3, secs(60)).unwrap().is_some());
}

#[test]
fn a_node_that_loses_its_last_link_tries_the_weak_ones_at_once() {
    let is_quick = |seed| {
        let mut sim = settled(Protocol::Cob, Driver::Pi, &line(&[0.0, 60.0, 200.0, 260.0]), seed);
        sim.wait(secs(30)).unwrap();
        let was_down = !link(&sim, 1, 2).usable;
        sim.stop(0).unwrap();
        sim.wait(millis(100)).unwrap();
        was_down.then(|| link(&sim, 1, 2).usable)
    };
    let tried = Vec::from_iter((1..=30).filter_map(is_quick));
    let quick = tried.iter().filter(|&&is_quick| is_quick).count();
    assert!(tried.len() >= 10 && 2 * quick > tried.len(), "{quick} of {}", tried.len());
}

#[test]
fn a_node_that_is_flooded_for_tries_the_weak_link_that_the_flood_came_by_first() {
    let comes_up = |seed, sought: usize, is_second: bool| {
        let mut sim = settled(Protocol::Cob, Driver::Pi, &line(&[0.0, 72.0, 144.0]), seed);
        sim.wait(secs(30)).unwrap();
        let was_down = !link(&sim, 2, 0).usable;
        let destination = NodeId::from(address(sought)).into();
        let request = Request { destination, ..request_by(&sim, [address(0).into()]) };
        if is_second {
            let path = request_by(&sim, [0, 1].map(|node| address(node).into())).path;
            inject(&mut sim, 1, 2, &[Message::FloodRequest(Request { path, ..request.clone() })]);
        }
        inject(&mut sim, 0, 2, &[Message::FloodRequest(request)]);
        sim.wait(millis(200)).unwrap();
        was_down && link(&sim, 2, 0).usable
    };
    let [own, other, second] = [(2, false), (1, false), (2, true)].map(|(sought, is_second)| {
        (1..=40).filter(|&seed| comes_up(seed, sought, is_second)).count()
    });
    assert!(own >= 8 && 4 * other < own, "{own} of 40, and {other} for another node's flood");
    assert!(4 * second < own, "{own} of 40, and {second} after a copy over a good link");
}

#[test]
fn a_search_survives_the_broadcasts_that_fades_take() {
    let mut delays = Vec::new();
    for seed in 1..=20 {
        let site = Site::new(Site::NODES, Site::SIDE, seed).unwrap();
        let mut sim = settled(Protocol::Cob, Driver::Pi, site.places(), seed);
        for from in 0..Site::NODES / 2 {
            let packet = sim.send(from, from + Site::NODES / 2, 64);
            sim.wait(secs(3)).unwrap();
            delays.push(sim.sent()[packet].arrival.map_or(Duration::MAX, |came| came.delay));
        }
    }
    let late = delays.iter().filter(|&&delay| delay > secs(1)).count();
    assert!(late <= 4, "{late} of 200 first packets took over a second");
}

#[test]
fn a_link_that_weakens_while_it_carries_a_transfer_is_left_before_it_breaks() {
    let relayed = (1..=20).filter(|&seed| {
        let places = line(&[0.0, 80.0, 160.0, 190.0, 220.0, 300.0, 380.0]);
        let mut sim = settled(Protocol::Cob, Driver::Pi, &places, seed);
        sim.start_transfer(0, 6).unwrap();
        sim.wait(secs(5)).unwrap();
        let before = sim.route(0, 6).unwrap().len();

        sim.set_places(&line(&[0.0, 80.0, 160.0, 215.0, 270.0, 350.0, 430.0])).unwrap();
        let is_relayed = (0..65).any(|_| {
            sim.wait(secs(1)).unwrap();
            sim.route(0, 6).unwrap().len() == 7
        });

        before < 7 && is_relayed && sim.daemon(2).unwrap().stats().repairs.started == 0
    });
    let relayed = relayed.count();
    assert!(relayed >= 14, "on {relayed} of 20 sites");
}

#[test]
fn voice_beside_tcp_is_in_time_nearly_as_often_as_on_the_oracles_routes() {
    let in_time = |protocol| mean(Workload::Voice, protocol, Driver::Pi, 20, delivery)[1];
    assert!(in_time(Some(Protocol::Cob)) > 0.93 * in_time(None));
}

#[test]
fn a_far_node_that_probes_before_it_was_ever_heard_is_not_taken_for_a_near_one() {
    let mut sim = settled(Protocol::Cob, Driver::Pi, &line(&[0.0, 110.0, 2000.0, 140.0]), 1);
    inject(&mut sim, 2, 0, &[Message::Probe(Probe { serial: 1, stamp: Stamp::default() })]);
    assert!(link(&sim, 0, 2).loss > Some(0.5));
}

#[test]
fn after_a_stall_near_neighbors_are_not_taken_for_far_ones() {
    let mut sim = settled(Protocol::Cob, Driver::Pi, &line(&[0.0, 30.0, 110.0, 140.0]), 1);
    sim.set_paused(0, true).unwrap();
    sim.wait(secs(8)).unwrap();
    sim.set_paused(0, false).unwrap();
    sim.wait(secs(4)).unwrap();
    assert_eq!(link(&sim, 0, 1).loss, Some(0.0));
}
