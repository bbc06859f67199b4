//! A value of each kind that frames carry.

use super::*;

pub(super) fn hop(host: u32) -> Hop {
    Hop { node: NodeId(0x0a00_0000 + host), stamp: Stamp(0xc000 + host) }
}

pub(super) fn probe() -> Probe {
    Probe { serial: 11, stamp: Stamp(12) }
}

pub(super) const SENDER: u32 = 2;

pub(super) fn header() -> Header {
    Header {
        version: VERSION,
        protocol: 1,
        sender: Identity { node: hop(SENDER).node, boot: BootId(0xb002) },
    }
}

pub(super) fn path() -> Path {
    Path::new(hop(1)).to(hop(SENDER)).unwrap()
}

pub(super) fn request() -> Request {
    Request {
        boot: BootId(0xb001),
        counter: 7,
        destination: hop(9).node.into(),
        radius: 4,
        admit: Admit::Usable,
        shared: true,
        lost: Some(hop(8).node),
        steps: 1,
        path: path(),
        extensions: vec![],
    }
}

pub(super) fn offer(kind: OfferKind) -> Offer {
    Offer {
        kind,
        class: Class(3),
        label: Label { boot: BootId(0xb001), number: SeqNo(42), distance: Cost(10) },
        hops: 1,
        of_refresh: false,
        after_break: true,
        poor: false,
        can_shorten: true,
        shared: true,
        steps: 2,
        behind: path(),
        costs: vec![10],
        ahead: vec![hop(3), hop(4)],
        extensions: vec![],
    }
}

pub(super) fn metrics(name: &str) -> PathMetrics {
    let position = Motion::new(-33.9, 151.2, Some(-5.0), Some(Velocity::new([1.0, -2.0, 0.5])));
    PathMetrics {
        strategy: StrategyName(name.into()),
        deliberate: true,
        lifetime: Some(70),
        position,
    }
}

pub(super) fn one_of_each() -> Vec<Message> {
    let claim = Claim {
        leader: Some(hop(5).node),
        energy: crate::Energy::FULL,
        reach: vec![LeaderInReach { leader: hop(6).node, hops: 2, poor: true }],
    };
    let state =
        LeaderState { level: Level(2), members: 5, heir: Some(hop(5)), inherits: vec![hop(6)] };
    let distance = Distance { cluster_hops: 3, gateways: 2 };
    let landmark = Landmark { leader: hop(7).node, level: Level::MAX, distance, parentless: true };
    let list = MemberList {
        level: Level(3),
        upstream: hop(1).node,
        nodes: Some(vec![hop(8).node.into()]),
    };
    let transit = ClusterTransit {
        guided: true,
        assignments: vec![Assignment { gateway: hop(3).node, leader: hop(6).node }],
        covered: vec![hop(5).node],
    };
    let distance_hint =
        DistanceHint { destination: hop(9).node, label: offer(OfferKind::Reply).label, hops: 3 };
    let position = TreePosition { parent: hop(1).node, children: vec![hop(3).node] };
    let gateway = Gateway {
        node: hop(3).node,
        borders: vec![Border { head: hop(6).node, hops: 3, poor: true }],
    };
    let [.., strategy] = Strategy::built_in();
    let rules = PriorityRules {
        index: strategy.index,
        copies: Copies::TWO,
        answers: 3,
        real_time: true,
        last_attempt: false,
    };
    let lookup = Lookup { level: Level(2), climbing: true };
    let [rejoin, leaders, tried] = [3, 4, 5].map(|host| vec![hop(host).node]);
    let relaying = Relaying {
        assignments: vec![Assignment { gateway: hop(3).node, leader: hop(6).node }],
        covered: vec![hop(5).node],
    };
    vec![
        Message::Hello(Hello {
            counter: 1,
            next_within: Duration::from_millis(64),
            report: 3,
            extensions: Vec::new(),
        }),
        Message::Report(ReportPart {
            version: 3,
            index: 1,
            count: 2,
            entries: vec![ReportEntry {
                step: None,
                node: hop(1).node,
                cost: Cost(40),
                poor: true,
                long_haul: true,
                standby: true,
            }],
            extensions: vec![
                Extension::Claim(claim),
                Extension::LeaderState(state),
                Extension::Hierarchy(vec![landmark]),
                Extension::MemberList(list),
                Extension::DistanceHints(vec![distance_hint]),
                Extension::TreePosition(position),
                Extension::Gateway(gateway),
                Extension::Reluctant(Reluctant),
            ],
        }),
        Message::ReportWanted,
        Message::Probe(probe()),
        Message::Ack(probe()),
        Message::Goodbye,
        Message::To(hop(3).node),
        Message::Walk(Walk {
            request: request(),
            informed: true,
            backtracks: false,
            returning: true,
            fuel: 500,
            covered: vec![hop(3).node],
        }),
        Message::Echo(Echo { destination: hop(9).node, hops: 2, ahead: vec![hop(3).node] }),
        Message::Location(Location { node: hop(9).node, head: hop(5).node, hops: 4 }),
        Message::Request(Request {
            extensions: vec![Extension::ClusterTransit(transit)],
            ..request()
        }),
        Message::Request(Request { extensions: vec![Extension::Relaying(relaying)], ..request() }),
        Message::Request(Request { extensions: vec![Extension::Lookup(lookup)], ..request() }),
        Message::Offer(Offer {
            extensions: vec![Extension::Leaders(leaders.clone())],
            ..offer(OfferKind::Reply)
        }),
        Message::Backup(Backup {
            destination: hop(9).node.into(),
            label: offer(OfferKind::Reply).label,
            age_ms: 70_000,
            poor: true,
            path: vec![hop(8).node, hop(9).node],
            costs: vec![10, 40],
            ahead: vec![hop(2), hop(3)],
            extensions: vec![Extension::Leaders(leaders.clone())],
        }),
        Message::Activation(Activation { request: request(), rejoin, leaders, tried }),
        Message::FloodRequest(Request {
            extensions: vec![Extension::Breaks(Breaks(2)), Extension::BackupWanted(BackupWanted)],
            ..request()
        }),
        Message::FloodRequest(request()),
        Message::Challenge(1 << 40),
        Message::Response(7),
        Message::Receipt(Receipt {
            origin: header().sender,
            counter: 3,
            node: hop(7).node,
            hops: 2,
        }),
        Message::Flooded(Flooded {
            origin: header().sender,
            counter: 3,
            distance: Cost(20),
            extensions: vec![
                Extension::Inquiry(Inquiry),
                Extension::Prefixes(
                    ["0.0.0.0/0", "fd00:4::/48"].map(|text| text.parse().unwrap()).into(),
                ),
                Extension::Clash(Clash { node: hop(7).node, first: BootId(1), second: BootId(2) }),
                Extension::Relay(crate::Relay::Never),
                Extension::ReceiptWanted(ReceiptWanted),
                Extension::Mtu(Mtu(1400)),
            ],
        }),
        Message::Request(Request {
            extensions: vec![
                Extension::PriorityRules(rules),
                Extension::PathMetrics(metrics("shortest")),
            ],
            ..request()
        }),
        Message::Spare(Spare { class: Class::VOICE, path: vec![hop(1).node, hop(3).node] }),
        Message::Refresh(Refresh { request: request(), detour: vec![hop(4).node] }),
        Message::Offer(offer(OfferKind::Reply)),
        Message::Offer(offer(OfferKind::Confirm)),
        Message::Error(hop(9).node.into()),
    ]
}

pub(super) fn queries() -> Vec<Message> {
    let way = SourceRoute::new(hop(1).node).through(&[hop(SENDER).node]).unwrap();
    let (target, question) = (Some(hop(9).node), Some(br#"{"command":"status"}"#.into()));
    vec![
        Message::Query(RemoteQuery {
            number: 7,
            attempt: 1,
            target,
            first_part: 16,
            question,
            way: way.clone(),
        }),
        Message::Answer(AnswerPart {
            number: 7,
            way,
            refused: false,
            index: 0,
            count: 1,
            bytes: summary().encode(),
        }),
        Message::Offer(Offer {
            extensions: vec![Extension::Name(Text::new("küche"))],
            ..offer(OfferKind::Reply)
        }),
    ]
}

pub(super) fn summary() -> NodeSummary {
    let link = LinkSummary {
        node: hop(3).node,
        cost: 40,
        loss: 35,
        weakness: 80,
        poor: true,
        problem: Some(Text::new("why")),
    };
    NodeSummary {
        name: Some(Text::new("roof")),
        never_relays: true,
        role: crate::api::control::Role::Gateway,
        level: 0,
        leader: Some(hop(5).node),
        links: vec![link],
        rates: Vec::new(),
        groups: Vec::new(),
        position: None,
    }
}
