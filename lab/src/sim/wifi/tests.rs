//! The radio model's frames, against figures that are known without it.

use super::*;
use crate::LinkFaults;

/// Stations on a line, whose frames carry their number.
struct Line {
    wifi: Wifi<usize>,
    terrain: Terrain,
    now: Duration,
}

impl Line {
    fn new(mbit: f64, metres: &[f64]) -> Self {
        let places = metres.iter().map(|&x| [x, 0.0]).collect();
        Self {
            wifi: Wifi::new(mbit.try_into().unwrap(), metres.len(), Rng::with_seed(1)),
            terrain: Terrain { places, faults: LinkFaults::new() },
            now: Duration::ZERO,
        }
    }

    fn send(&mut self, from: usize, to: Option<usize>, category: Category, payload: usize) -> bool {
        self.wifi.send(self.now, from, Frame { to, size: 1464, category, payload })
    }

    fn wait(&mut self, span: Duration) -> Vec<MacEvent<usize>> {
        let (world, mut mac_events) =
            (World { terrain: &self.terrain, loss: &|_, _| 0.0 }, Vec::new());
        self.now += span;
        while self.wifi.step(self.now, &world, &mut mac_events).is_some() {}
        mac_events
    }

    /// The frames that station 1 gets within `span`.
    fn heard(&mut self, span: Duration) -> Vec<usize> {
        let payload = |event| match event {
            MacEvent::Heard { node: 1, payload, .. } => Some(payload),
            _ => None,
        };
        self.wait(span).into_iter().filter_map(payload).collect()
    }

    /// The share of station 0's broadcasts that station 1 gets, while `senders` broadcast at once.
    fn delivery(&mut self, senders: &[usize]) -> f64 {
        let is_heard = |_: &usize| {
            senders.iter().for_each(|&from| _ = self.send(from, None, Category::Broadcast, from));
            self.heard(Duration::from_secs(1)).contains(&0)
        };
        (0..10_000).filter(is_heard).count() as f64 / 1e4
    }
}

/// The chance that the SNR is above `threshold` dB: the tail of a gamma distribution of shape 3,
/// averaged over normal shadowing.
fn chance_above(threshold: f64, metres: f64) -> f64 {
    let part = |step: i32| {
        let deviations = f64::from(step) / 10.0;
        let mean = 70.0 - 30.0 * metres.log10() + 3.0 * deviations;
        let x = 3.0 * 10f64.powf((threshold - mean) / 10.0);
        let density = (-deviations.powi(2) / 2.0).exp() / std::f64::consts::TAU.sqrt();
        density / 10.0 * (-x).exp() * (1.0 + x + x * x / 2.0)
    };
    (-50..=50).map(part).sum()
}

#[test]
fn broadcasts_arrive_as_often_as_the_distributions_of_the_signal_say() {
    // At 6 Mbit/s the preamble needs more than the frame does.
    for (mbit, threshold) in [(6.0, 4.0), (24.0, 9.3), (54.0, 17.9)] {
        for metres in [20.0, 60.0, 100.0, 140.0, 180.0, 250.0, 400.0] {
            let share = Line::new(mbit, &[0.0, metres]).delivery(&[0]);
            let expected = chance_above(threshold, metres);
            assert!((share - expected).abs() < 0.03, "{mbit}, {metres} m: {share}, not {expected}");
        }
    }
}

#[test]
fn senders_that_hear_each_other_collide_only_when_they_draw_the_same_slot() {
    let share = Line::new(24.0, &[0.0, 30.0, 60.0]).delivery(&[0, 2]);
    assert!((share - 15.0 / 16.0).abs() < 0.02, "{share}");
}

#[test]
fn hidden_senders_collide_at_the_station_between_them() {
    let mut line = Line::new(24.0, &[0.0, 30.0, 60.0]);
    line.terrain.faults.extend([((0, 2), None), ((2, 0), None)]);
    let share = line.delivery(&[0, 2]);
    assert!(share < 0.1, "{share}");
}

#[test]
fn a_sender_that_is_too_far_to_be_heard_still_disturbs() {
    assert!(Line::new(12.0, &[0.0, 250.0]).delivery(&[0]) < 0.1);
    let mut line = Line::new(12.0, &[0.0, 120.0, 370.0]);
    let (alone, disturbed) = (line.delivery(&[0]), line.delivery(&[0, 2]));
    assert!(disturbed < alone - 0.1, "{alone} and {disturbed}");
}

#[test]
fn a_frame_that_gets_no_acknowledgement_has_seven_tries_and_arrives_once() {
    let mut line = Line::new(6.0, &[0.0, 10.0]);
    line.terrain.faults.insert((1, 0), None);
    line.send(0, Some(1), Category::BestEffort, 0);
    let mac_events = line.wait(Duration::from_secs(1));
    assert!(matches!(
        mac_events[..],
        [MacEvent::Heard { node: 1, .. }, MacEvent::GaveUp { from: 0, to: 1 }]
    ));
    assert_eq!((line.wifi.counts().retries, line.wifi.counts().failures), (6, 1));
}

#[test]
fn a_frame_with_more_tries_holds_up_all_but_voice() {
    let mut line = Line::new(6.0, &[0.0, 10.0, 1000.0]);
    line.wifi.contention.tries = 30;
    line.send(0, Some(2), Category::BestEffort, 0);
    line.send(0, Some(1), Category::BestEffort, 1);
    line.send(0, Some(1), Category::Voice, 2);
    assert_eq!(line.heard(Duration::from_millis(80)), [2]);
    assert_eq!(line.heard(Duration::from_millis(400)), [1]);
    assert_eq!(line.wifi.counts().retries, 29);
}

#[test]
fn four_networks_on_a_channel_each_carry_a_quarter() {
    let [alone, shared] = [1, 4].map(|networks| {
        let mut line = Line::new(6.0, &[0.0, 10.0]);
        line.wifi.contention.networks = networks;
        (0..100).for_each(|number| _ = line.send(0, None, Category::Broadcast, number));
        line.heard(Duration::from_millis(200)).len()
    });
    assert!(alone > 80 && shared.abs_diff(alone / 4) <= 1, "{alone} and {shared}");
}

#[test]
fn voice_overtakes_a_queue_and_broadcasts_take_turns_with_it() {
    let mut line = Line::new(6.0, &[0.0, 10.0]);
    (0..4).for_each(|number| _ = line.send(0, Some(1), Category::BestEffort, number));
    (10..12).for_each(|number| _ = line.send(0, None, Category::Broadcast, number));
    line.send(0, Some(1), Category::Voice, 20);
    assert_eq!(line.heard(Duration::from_secs(1)), [0, 20, 10, 1, 11, 2, 3]);
}

#[test]
fn a_queue_holds_a_hundred_frames_for_half_a_second() {
    let mut line = Line::new(6.0, &[0.0, 1000.0]);
    let taken = (0..200).filter(|&number| line.send(0, Some(1), Category::BestEffort, number));
    assert_eq!(taken.count(), 1 + 100);
    line.wait(Duration::from_millis(490));
    assert!(line.wifi.waiting(0).count() > 50);
    line.wait(Duration::from_millis(60));
    let RadioCounts { failures, expiries, overflows, .. } = line.wifi.counts();
    assert_eq!((failures + expiries, overflows), (101, 99));
}
