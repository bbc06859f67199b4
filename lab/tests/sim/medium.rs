//! The radio model, with TCP and the oracle on it. What a protocol makes of it is tested elsewhere.

use std::time::Duration;

use manet_proto::{Class, Protocol, Rate};
use manetlab::{Driver, RadioModel, Report, Sent, Sim, Testbed};

use crate::net::{line, millis, secs};
use crate::scenarios::{load, parse, play};

/// Nodes on a line, with the oracle's routes.
fn oracle(driver: Driver, metres: &[f64]) -> Sim {
    let mut sim = Sim::on_radio(Protocol::Cob, &line(metres), RadioModel::new(driver), 1);
    sim.use_oracle();
    sim
}

/// TCP's Mbit/s from the first of these nodes to the last.
fn throughput(metres: &[f64]) -> f64 {
    oracle(Driver::Pi, metres).throughput(0, metres.len() - 1, secs(60)).unwrap()
}

fn play_with_oracle(text: &str) -> Report {
    let scenario = parse(text).unwrap();
    let mut sim = scenario.simulator();
    sim.use_oracle();
    scenario.play(&mut sim).unwrap()
}

#[test]
fn tcp_over_a_short_link_gets_what_the_timing_of_802_11a_allows() {
    // At 54 Mbit/s two segments take 248 µs each and their acknowledgement 36. Each of the three
    // also needs 43 µs of silence, a backoff of 68 on average, and 44 for the MAC's answer.
    let limit = 2.0 * 1448.0 * 8.0 / (2.0 * 248.0 + 36.0 + 3.0 * (43.0 + 68.0 + 44.0));
    let share = throughput(&[0.0, 5.0]) / limit;
    assert!((0.95..1.05).contains(&share), "{share}");
}

#[test]
fn tcp_over_one_link_slows_with_distance_about_as_the_oracle_assumes() {
    for (metres, assumed) in
        [(30.0, 22.0), (50.0, 17.0), (70.0, 12.0), (100.0, 7.5), (120.0, 4.0), (140.0, 1.0)]
    {
        let measured = throughput(&[0.0, metres]);
        assert!((measured - assumed).abs() < 2.5, "{measured} Mbit/s over {metres} m");
    }
}

#[test]
fn two_hops_that_share_the_channel_carry_half_as_much_as_one() {
    let mut sim = oracle(Driver::Pi, &[0.0, 60.0, 120.0]);
    assert_eq!(sim.route(0, 2).unwrap(), [0, 1, 2]);
    let share = sim.throughput(0, 2, secs(30)).unwrap() / throughput(&[0.0, 60.0]);
    assert!((0.35..0.55).contains(&share), "{share}");
}

#[test]
fn two_transfers_share_a_channel_unless_they_are_far_apart() {
    let both = |apart: f64| {
        let mut sim = oracle(Driver::Pi, &[0.0, 10.0, apart, apart + 10.0]);
        let transfers = [0, 2].map(|from| sim.start_transfer(from, from + 1).unwrap());
        sim.wait(secs(10)).unwrap();
        transfers.map(|transfer| sim.transferred(transfer) as f64 * 8.0 / 1e7)
    };
    let (near, far) = (both(20.0), both(1000.0));
    assert!(near.iter().all(|mbit| (9.0..14.0).contains(mbit)), "{near:?}");
    assert!(far.iter().all(|&mbit| mbit > 22.0), "{far:?}");
}

#[test]
fn voice_passes_the_queue_that_a_transfer_has_filled() {
    let mean_delay = |class| {
        let mut sim = oracle(Driver::Pi, &[0.0, 60.0]);
        sim.start_transfer(0, 1).unwrap();
        sim.wait(secs(5)).unwrap();
        for _ in 0..500 {
            sim.send_as(0, 1, 160, class);
            sim.wait(millis(20)).unwrap();
        }
        let delays: Vec<_> = sim.sent().iter().filter_map(|it| Some(it.arrival?.delay)).collect();
        delays.iter().sum::<Duration>() / delays.len() as u32
    };
    let (marked, plain) = (mean_delay(Class::VOICE), mean_delay(Class::BEST_EFFORT));
    assert!(marked < millis(3) && plain > millis(20), "{marked:?} and {plain:?}");
}

#[test]
fn a_transfer_backs_off_while_its_link_is_cut_and_then_goes_on() {
    let mut sim = oracle(Driver::Pi, &[0.0, 10.0]);
    let transfer = sim.start_transfer(0, 1).unwrap();
    let mut bytes_in = |span, loss| {
        sim.set_link(0, 1, loss).unwrap();
        let before = sim.transferred(transfer);
        sim.wait(span).unwrap();
        sim.transferred(transfer) - before
    };
    bytes_in(secs(1), Some(0.0));
    assert!(bytes_in(secs(4), None) <= 1448);
    // Timeouts of about 0.2 s, doubled each time, end near 3.3 s and 6.7 s.
    assert_eq!(bytes_in(secs(2), Some(0.0)), 0);
    assert!(bytes_in(secs(4), Some(0.0)) > 5_000_000);
}

#[test]
fn a_transfer_that_has_ended_leaves_the_air_quiet() {
    let mut sim = oracle(Driver::Pi, &[0.0, 10.0]);
    sim.throughput(0, 1, secs(1)).unwrap();
    let bytes = sim.transferred(0);
    sim.wait(secs(1)).unwrap();
    let counts = sim.radio_counts();
    sim.wait(secs(10)).unwrap();
    assert_eq!((sim.radio_counts(), sim.transferred(0)), (counts, bytes));
}

#[test]
fn mac80211_reports_signal_rates_and_failures_and_a_pi_nothing() {
    let mut pi = oracle(Driver::Pi, &[0.0, 10.0]);
    pi.throughput(0, 1, secs(1)).unwrap();
    assert_eq!(pi.station(0, 1), None);

    let mut sim = oracle(Driver::Mac80211, &[0.0, 10.0]);
    sim.stream(1, 0, secs(1)).unwrap();
    let heard = sim.station(0, 1).unwrap();
    assert!(heard.signal.is_some_and(|dbm| (-63..=-45).contains(&dbm)), "{heard:?}");
    assert_eq!((heard.bitrate, heard.throughput, heard.failures), (None, None, Some(0)));

    sim.throughput(0, 1, secs(2)).unwrap();
    sim.wait(secs(1)).unwrap();
    let used = sim.station(0, 1).unwrap();
    assert_eq!(used.bitrate, Some(Rate(54_000)));
    assert!(used.throughput.is_some_and(|rate| (22.0..28.0).contains(&rate.mbit())), "{used:?}");

    sim.set_link(0, 1, Some(0.9)).unwrap();
    sim.stream(0, 1, secs(2)).unwrap();
    let failing = sim.station(0, 1).unwrap();
    assert!(failing.failures > Some(20) && failing.throughput < Some(Rate(5000)), "{failing:?}");
}

#[test]
fn a_node_is_told_the_load_of_its_interface() {
    let mut sim =
        Sim::on_radio(Protocol::Prds, &line(&[0.0, 10.0]), RadioModel::new(Driver::Pi), 1);
    let load = |sim: &Sim| {
        let sensors = sim.daemon(1).unwrap().sensors();
        sensors.into_iter().find(|status| status.sensor == "load").unwrap().values[0]
    };
    sim.start_all().unwrap();
    sim.throughput(0, 1, secs(10)).unwrap();
    assert!((20e3..28e3).contains(&load(&sim)), "{} kbit/s", load(&sim));
    sim.wait(secs(5)).unwrap();
    assert!(load(&sim) < 100.0, "{} kbit/s", load(&sim));
}

#[test]
fn the_oracle_follows_a_node_that_moves() {
    let mut sim = oracle(Driver::Pi, &[0.0, 60.0, 30.0]);
    assert_eq!(sim.deliver(0, 2, secs(1)).unwrap().map(|arrival| arrival.hops), Some(1));
    sim.set_places(&line(&[0.0, 60.0, 120.0])).unwrap();
    assert_eq!(sim.deliver(0, 2, secs(1)).unwrap().map(|arrival| arrival.hops), Some(2));
    assert_eq!(sim.control_traffic().unwrap().frames, 0);
}

#[test]
fn range_only_says_what_counts_as_a_path_and_faults_reach_beyond_it() {
    let text = "radio = {}\nfield.range = 5\npositions = { A = [0, 0], B = [20, 0] }\nflow = [{ from = 'A', to = 'B' }]";
    let report = play_with_oracle(text);
    assert_eq!((report.all.delivered, report.connected.sent), (200, 0));
    let delivered = |fault: &str| {
        play_with_oracle(&format!("{text}\nfault = [{{ at = '5s', {fault} }}]")).all.delivered
    };
    assert_eq!(delivered("cut = 'A-B'"), 100);
    // Seven tries get 52% through.
    assert!((135..170).contains(&delivered("restore = 'A>B', loss = 0.9")));
}

#[test]
fn a_greedy_flow_reports_its_throughput_and_its_longest_stall() {
    let report = play_with_oracle(
        "radio = {}\nfield = {}\npositions = { A = [0, 0], B = [10, 0] }\nflow = [{ from = 'A', to = 'B', greedy = true, begin = '2s' }]\nfault = [{ at = '6s', cut = 'A-B' }]",
    );
    let flow = &report.flows[0];
    assert!(flow.mbit_per_s.is_some_and(|mbit| (10.5..12.0).contains(&mbit)), "{report}");
    assert!((3900.0..=4000.0).contains(&flow.longest_gap_ms), "{report}");
    assert!(report.to_string().contains("Mbit/s"));
}

#[test]
fn the_examples_carry_their_flows_and_a_seed_always_gives_the_same_run() {
    assert!(play(&load("relays.toml")).mbit_per_s() > Some(0.0));
    let mut scenario = load("calls.toml");
    let first = play(&scenario);
    assert!(first.all.delivered > 0);
    assert_eq!(play(&scenario), first);
    scenario.seed += 1;
    assert_ne!(play(&scenario).counts, first.counts);
}

#[test]
fn packets_that_come_twice_or_out_of_order_are_counted() {
    let scenario = parse(
        "links = ['A-B']\nsettle = '5s'\nmedium = { duplication = 0.1, jitter = '20ms' }\nflow = [{ from = 'A', to = 'B', rate = 100 }]",
    )
    .unwrap();
    let mut sim = scenario.simulator();
    let flow = &scenario.play(&mut sim).unwrap().flows[0];
    assert!(
        (70..140).contains(&flow.duplicates) && (80..200).contains(&flow.overtaken),
        "{flow:?}"
    );
    assert!(sim.sent().iter().any(|&Sent { duplicates, .. }| duplicates == 1));
}

#[test]
fn a_mistake_about_the_radio_or_a_flow_gets_its_line_and_its_cause() {
    let field = "nodes = 2\nfield.size = [9, 9]";
    for (text, expected) in [
        ("[radio]\ndriver = 'ath9k'", "5: unknown value `ath9k`"),
        ("[radio]\nrate = 6", "5: unknown key `rate`"),
        ("[radio]\nbroadcast_rate = 11", "5: 802.11a has no rate of 11 Mbit/s"),
        ("[radio]\nbroadcast_rate = nan", "5: 802.11a has no rate of NaN Mbit/s"),
        ("[radio]\n[medium]\nbitrate = 6", "6: `medium.bitrate` does not go with a [radio]"),
        ("[radio]\n[medium]\nsignal = true", "6: `medium.signal` does not go with a [radio]"),
        ("[radio]\n[medium]\ndelay = '1ms'", "6: `medium.delay` does not go with a [radio]"),
        ("", "3: the field has no `range`"),
        ("[radio]\n[[flow]]\npairs = 1\nclass = 'voce'", "7: unknown class `voce`"),
        ("[radio]\n[[flow]]\npairs = 1\ngreedy = true\nrate = 5", "5: a greedy flow sends full"),
    ] {
        let message = parse(&format!("{field}\n{text}")).err().unwrap_or_default();
        assert!(message.starts_with(&format!("s.toml:{expected}")), "{text:?} gave: {message}");
    }
    let message = parse("links = ['A-B']\n[radio]").err().unwrap_or_default();
    assert!(message.starts_with("s.toml:3: a [radio] needs a field"), "{message}");

    let refusal = parse(&format!("{field}\n[radio]")).unwrap().check_for_daemons().unwrap_err();
    assert!(refusal.to_string().starts_with("s.toml:4: a [radio] works only in"), "{refusal}");

    let boundless = parse("links = ['A-B']\nflow = [{ pairs = 1, greedy = true }]").unwrap();
    let failure = boundless.play(&mut boundless.simulator()).unwrap_err();
    assert!(failure.to_string().starts_with("a greedy flow has no limit"), "{failure}");
}
