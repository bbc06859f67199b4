//! What real drivers do and hwsim does not.

use super::fake::Host;
use super::*;
use crate::numbers::command;

const JOINED: &str = "joined ad hoc network \"field\" on 2412 MHz";

fn membership(width: u32, country: Option<&str>) -> Membership {
    let (mode, ssid, channel) = (Mode::Ibss, "field".into(), Channel::new(2412, width).unwrap());
    let network = Network { mode, ssid, channel, multicast_rate: 12.0, tx_power: None };
    Membership::new(network, country.map(String::from))
}

/// Maintains it every two seconds, as the daemon does, and gives the obstacles that it met.
fn run(membership: &mut Membership, host: &Host, seconds: u64) -> Vec<Obstacle> {
    let (end, mut obstacles) = (host.now() + Duration::from_secs(seconds), Vec::new());
    while host.now() < end {
        obstacles.extend(membership.maintain(&host.wireless(), host).err());
        host.sleep(Duration::from_secs(2));
    }
    obstacles
}

fn log(host: &Host) -> Vec<String> {
    host.radio.borrow().log.clone()
}

#[test]
fn a_join_counts_only_once_there_is_a_carrier() {
    let (mut membership, host) = (membership(20, None), Host::with("brcmfmac"));
    host.radio.borrow_mut().join_time = Some(Duration::from_secs(4));
    assert!(run(&mut membership, &host, 3).is_empty());
    assert_eq!(
        (membership.joined(), log(&host), host.count(command::SET_MCAST_RATE)),
        (None, vec![], 0)
    );

    assert!(run(&mut membership, &host, 30).is_empty());
    assert_eq!((membership.joined().is_some(), log(&host)), (true, vec![JOINED.into()]));
    assert_eq!([command::JOIN_IBSS, command::SET_MCAST_RATE].map(|it| host.count(it)), [1, 1]);
}

#[test]
fn a_join_that_fails_in_silence_is_reported_and_tried_again() {
    let (mut membership, host) = (membership(20, None), Host::with("brcmfmac"));
    host.radio.borrow_mut().join_time = None;
    assert!(matches!(run(&mut membership, &host, 11)[..], [Obstacle::NoCarrier]));
    assert_eq!((membership.joined(), log(&host)), (None, vec![]));

    host.radio.borrow_mut().join_time = Some(Duration::ZERO);
    run(&mut membership, &host, 1);
    assert_eq!((host.count(command::JOIN_IBSS), log(&host)), (2, vec![JOINED.into()]));
}

#[test]
fn a_radio_without_ht_warns_only_of_a_channel_wider_than_it_gets() {
    for (width, warns) in [(20, false), (40, true)] {
        let (mut membership, host) = (membership(width, None), Host::with("brcmfmac"));
        host.radio.borrow_mut().lacks_ht = true;
        run(&mut membership, &host, 1);
        assert!(membership.joined().is_some());
        assert_eq!(log(&host).concat().contains("refused"), warns, "{:?}", log(&host));
    }
}

#[test]
fn the_rules_that_two_countries_share_are_no_refusal_and_no_country_to_go_back_to() {
    for (before, noted) in [("00", Some("00")), ("98", None), ("99", Some("00"))] {
        let host = Host::with("ath9k");
        let mut radio = host.radio.borrow_mut();
        (radio.has_own_country, radio.country) = (true, before.into());
        drop(radio);
        run(&mut membership(20, Some("DE")), &host, 1);
        assert_eq!(log(&host), [JOINED]);
        assert_eq!(host.radio.borrow().country_before.as_deref(), noted);
    }
}

#[test]
fn scans_are_rare_while_data_flows() {
    for (is_busy, scans) in [(false, 60), (true, 2)] {
        let host = Host::with("ath10k_pci");
        host.radio.borrow_mut().is_busy = is_busy;
        run(&mut membership(20, None), &host, 600);
        assert_eq!(host.count(command::TRIGGER_SCAN), scans);
    }
}

#[test]
fn only_a_radio_that_hides_its_cell_and_hears_nobody_joins_anew() {
    for (driver, hears, joins) in
        [("brcmfmac", false, 3), ("brcmfmac", true, 1), ("ath9k", false, 1)]
    {
        let (mut membership, host) = (membership(20, None), Host::with(driver));
        for _ in 0..10 {
            run(&mut membership, &host, 30);
            let now = host.now();
            if hears {
                host.radio.borrow_mut().last_heard = now;
            }
        }
        assert_eq!((host.count(command::JOIN_IBSS), log(&host)), (joins, vec![JOINED.into()]));
        assert_eq!(host.count(command::SET_MCAST_RATE), joins);
    }
}

#[test]
fn the_failures_of_a_driver_that_miscounts_them_are_left_out() {
    for (driver, failures) in
        [("ath9k", Some(7)), ("mt7915e", None), ("mt7996e", None), ("rtw_8822ce", None)]
    {
        let host = Host::with(driver);
        host.radio.borrow_mut().failed = 7;
        let stations = host.wireless().stations(host.driver()).unwrap();
        assert_eq!(Vec::from_iter(stations.iter().map(|it| it.failures)), [failures], "{driver}");
    }
}

#[test]
fn the_mac_may_repeat_each_delba() {
    const DONT_WAIT_FOR_ACK: u16 = 142;
    let host = Host::with("ath9k");
    membership(20, None).end_block_acks(&host.wireless(), LinkAddress([2; 6]));
    assert_eq!(host.count(command::FRAME), 6);
    assert!(!host.radio.borrow().commands.iter().any(|(_, order)| order.has(DONT_WAIT_FOR_ACK)));
}
