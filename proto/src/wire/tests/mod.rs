mod examples;
mod samples;

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use self::examples::*;
use super::*;
use crate::{
    BootId, Class, Copies, Cost, Identity, Label, Motion, NodeId, SeqNo, Stamp, Strategy,
    StrategyName, Text, Velocity,
};

fn body(messages: &[Message]) -> Vec<u8> {
    let mut body = Vec::new();
    messages.iter().for_each(|message| message.encode(&mut body));
    body
}

fn decode(frame: &[u8]) -> Result<Body, Malformed> {
    let (header, body) = Header::decode(frame)?;
    Body::decode(body, header.sender.node)
}

fn round_trip(messages: &[Message]) -> Result<Body, Malformed> {
    decode(&header().encode(&body(messages)))
}

#[test]
fn every_message_survives_the_wire() {
    assert_eq!(round_trip(&one_of_each()), Ok(Body { messages: one_of_each(), unknown: 0 }));
}

#[test]
fn so_does_every_message_for_fading_links() {
    let (node, silence) = (hop(3).node, Silence(255));
    let activity = Activity { has_flow: true, is_loaded: false, is_beside_load: true };
    let told =
        vec![Extension::Activity(activity), Extension::ReportsWanted(ReportsWanted(vec![node]))];
    let entry = |step| ReportEntry {
        node,
        cost: Cost(40),
        poor: true,
        long_haul: false,
        standby: true,
        step,
    };
    let entries = [None, Some(0), Some(ReportEntry::MAX_STEP)].map(entry).into();
    let messages = vec![
        Message::Hello(Hello {
            counter: 1,
            next_within: Duration::ZERO,
            report: 3,
            extensions: told,
        }),
        Message::Report(ReportPart {
            version: 3,
            index: 0,
            count: 1,
            entries,
            extensions: Vec::new(),
        }),
        Message::Keepalive,
        Message::NoData(NoData { probe: probe(), silence }),
        Message::LastData(LastData { asker: node, asked: hop(4).node, silence: Some(silence) }),
        Message::TrainProbe(7),
        Message::TrainEnd(7),
        Message::TrainResult(TrainResult {
            number: 7,
            arrived: 3,
            spacing: Duration::from_micros(1234),
        }),
    ];
    assert_eq!(round_trip(&messages), Ok(Body { messages, unknown: 0 }));
}

#[test]
fn so_does_the_largest_multicast_behind_a_probe_but_not_one_for_a_host() {
    let (origin, group) = (header().sender, "ff05::1".parse().unwrap());
    let id = MulticastId { origin, group, number: 7 };
    let part = PacketPart { index: 1, count: 2, bytes: vec![9; PacketPart::SIZE] };
    let relays = vec![hop(3).node; Multicast::MAX_RELAYS];
    let multicast = |content| Message::Multicast(Multicast { id, relays: relays.clone(), content });
    let small = [GroupContent::Query, GroupContent::Report, GroupContent::Leave].map(multicast);
    for messages in [
        vec![Message::Probe(probe()), multicast(GroupContent::Data(part))],
        [&small[..], &[Message::MulticastLatest(id), Message::MulticastWanted(id)]].concat(),
    ] {
        assert_eq!(round_trip(&messages), Ok(Body { messages, unknown: 0 }));
    }
    let for_a_host = Message::MulticastLatest(MulticastId { group: [10, 0, 0, 1].into(), ..id });
    assert_eq!(round_trip(&[for_a_host]), Err(Malformed::Range("the address of a group")));
}

#[test]
fn a_name_is_plain_text_whatever_its_bytes() {
    let name = Extension::Unknown { kind: 17, value: b"\x07a\x1b[H\xff\nb".into() };
    let offer =
        |name| vec![Message::Offer(Offer { extensions: vec![name], ..offer(OfferKind::Reply) })];
    assert_eq!(
        round_trip(&offer(name)).unwrap().messages,
        offer(Extension::Name(Text::new("a?[H??b")))
    );
}

#[test]
fn padding_after_the_body_is_ignored() {
    let mut frame = header().encode(&body(&[Message::Goodbye]));
    frame.resize(46, 0);
    assert_eq!(decode(&frame).unwrap().messages, [Message::Goodbye]);
}

#[test]
fn an_unknown_message_is_skipped_by_its_length() {
    let body = [vec![240, 0, 2, 9, 9], body(&[Message::Probe(probe())])].concat();
    let expected = Body { messages: vec![Message::Probe(probe())], unknown: 1 };
    assert_eq!(decode(&header().encode(&body)), Ok(expected));
}

#[test]
fn an_unknown_extension_is_kept_unless_it_is_critical() {
    let with = |kind| {
        let extensions = vec![Extension::Unknown { kind, value: vec![1, 2, 3] }];
        vec![Message::FloodRequest(Request { extensions, ..request() })]
    };
    assert_eq!(round_trip(&with(112)), Ok(Body { messages: with(112), unknown: 0 }));
    assert_eq!(round_trip(&with(240)), Ok(Body { messages: vec![], unknown: 1 }));
}

#[test]
fn a_frame_cut_short_anywhere_is_malformed() {
    let frame = header().encode(&body(&one_of_each()));
    for length in 0..frame.len() {
        assert_eq!(decode(&frame[..length]), Err(Malformed::Truncated), "at {length}");
    }
}

#[test]
fn a_body_longer_than_any_node_may_send_is_malformed() {
    let messages = vec![Message::Goodbye; MAX_BODY / 3 + 1];
    assert_eq!(round_trip(&messages), Err(Malformed::Range("the length of the body")));
}

#[test]
fn a_strategys_name_that_is_not_plain_text_is_malformed() {
    let request =
        Request { extensions: vec![Extension::PathMetrics(metrics("\x1b[2J"))], ..request() };
    assert_eq!(
        round_trip(&[Message::Request(request)]),
        Err(Malformed::Range("the name of a strategy"))
    );
}

#[test]
fn a_path_that_names_a_node_twice_is_malformed() {
    let looping = Offer { ahead: vec![hop(3), hop(1)], ..offer(OfferKind::Reply) };
    assert_eq!(round_trip(&[Message::Offer(looping)]), Err(Malformed::Path));
}

#[test]
fn a_path_that_does_not_end_at_the_sender_is_malformed() {
    let forged = Request { path: Path::new(hop(1)), ..request() };
    assert_eq!(round_trip(&[Message::Request(forged)]), Err(Malformed::Sender));
}

#[test]
fn a_path_leaves_out_its_loops_and_has_a_limit() {
    let looped = path().to(hop(3)).and_then(|path| path.to(hop(SENDER)));
    assert_eq!(looped, Some(path()));
    assert_eq!(path().to(hop(1)), Some(Path::new(hop(1))));

    let of_length = |length| (2..=length).try_fold(Path::new(hop(1)), |path, n| path.to(hop(n)));
    assert!(of_length(Path::MAX_LEN as u32).is_some());
    assert!(of_length(Path::MAX_LEN as u32 + 1).is_none());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_frame_is_refused_or_reads_as_messages_that_encode_again(
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut body = body(&one_of_each());
        for (place, byte) in damage {
            *place.get_mut(&mut body) = byte;
        }
        if let Ok(read) = decode(&header().encode(&body)) {
            prop_assert_eq!(round_trip(&read.messages).map(|again| again.messages), Ok(read.messages));
        }
    }
}
