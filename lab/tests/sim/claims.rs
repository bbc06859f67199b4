//! Neighbours whose cluster claims are stale, or contradict each other.

use fastrand::Rng;
use manet_proto::Protocol::{ArcAodv, Arch};
use manet_proto::wire::{
    Border, Claim, Distance, DistanceHint, Extension, Gateway, Hop, Landmark, LeaderInReach,
    LeaderState, Level, MemberList, Message, ReportEntry, ReportPart, TreePosition,
};
use manet_proto::{BootId, Cost, Energy, Event, Label, NodeId, SeqNo, Stamp};
use manetlab::{Testbed, address};

use crate::net::{Net, every_protocol, millis, secs};
use crate::random::check_structure;
use crate::wire::inject;

/// A node whose reports are replaced by made-up ones, while its links go on working.
struct Liar {
    node: usize,
    /// Far enough ahead of the node's own that those no longer count.
    version: u16,
}

impl Liar {
    fn new(net: &Net, name: &str) -> Self {
        Self { node: net.node(name), version: 10_000 }
    }

    fn claim(&mut self, net: &mut Net, extensions: Vec<Extension>) {
        let hearers: Vec<usize> = net.sim.topology().neighbors(self.node).collect();
        let entries = hearers.iter().map(|&node| ReportEntry {
            step: None,
            node: id(node),
            cost: Cost(10),
            poor: false,
            long_haul: false,
            standby: false,
        });
        self.version += 1;
        let (version, entries) = (self.version, entries.collect());
        let part = ReportPart { version, index: 0, count: 1, entries, extensions };
        let report = [Message::Report(part)];
        hearers.into_iter().for_each(|hearer| inject(&mut net.sim, self.node, hearer, &report));
    }
}

fn id(node: usize) -> NodeId {
    address(node).into()
}

fn level(number: u8) -> Level {
    (0..number).fold(Level::NONE, |level, _| level.above().unwrap())
}

/// Claims about random nodes, of which two do not exist.
fn nonsense(liar: usize, count: usize, rng: &mut Rng) -> Vec<Extension> {
    let mut other = rng.fork();
    let mut any = move || id(other.usize(..count + 2));
    let stamp = Stamp::default();
    let reach = (0..4).map(|_| LeaderInReach { leader: any(), hops: rng.u8(1..=2), poor: false });
    let reach = reach.collect();
    let claim = Claim {
        reach,
        leader: Some(if rng.bool() { id(liar) } else { any() }),
        energy: Energy::FULL,
    };
    let leader_state = LeaderState {
        level: level(rng.u8(1..=8)),
        members: rng.u16(..4),
        heir: Some(Hop { node: any(), stamp }),
        inherits: vec![Hop { node: any(), stamp }],
    };
    let landmarks = (0..6).map(|_| Landmark {
        leader: any(),
        level: level(rng.u8(1..=8)),
        distance: Distance { cluster_hops: rng.u8(..) >> rng.u8(..8), gateways: rng.u8(..=2) },
        parentless: rng.bool(),
    });
    let hierarchy = Extension::Hierarchy(landmarks.collect());
    let nodes = rng.bool().then(|| vec![any().into(), any().into()]);
    let member_list = MemberList { level: level(rng.u8(1..=8)), upstream: any(), nodes };
    let tree_position = TreePosition { parent: any(), children: vec![any(), any()] };
    let borders = vec![Border { head: any(), hops: rng.u8(1..=3), poor: rng.bool() }];
    let gateway = Gateway { node: any(), borders };
    let label = Label { boot: BootId(rng.u32(..2)), number: SeqNo(rng.u32(..)), distance: Cost(0) };
    let hints = vec![DistanceHint { destination: any(), label, hops: rng.u8(..) }];
    vec![
        Extension::Claim(claim),
        Extension::LeaderState(leader_state),
        hierarchy,
        Extension::MemberList(member_list),
        Extension::TreePosition(tree_position),
        Extension::Gateway(gateway),
        Extension::DistanceHints(hints),
    ]
}

#[test]
fn contradictory_claims_cause_no_loop_lose_no_destination_and_leave_no_trace() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-E-F-G-H-I-J-K-L-M-N X-B X-G Y-G Y-M");
        let mut liars = ["X", "Y"].map(|name| Liar::new(&net, name));
        let mut rng = Rng::with_seed(1);
        for _ in 0..200 {
            for liar in &mut liars {
                liar.claim(&mut net, nonsense(liar.node, 16, &mut rng));
            }
            let [from, to] = [rng.usize(..4), rng.usize(10..14)];
            assert!(net.sim.deliver(from, to, secs(8)).unwrap().is_some());
            net.wait(millis(rng.u64(..8000)));
            assert!(net.cluster("B").level <= 8);
        }

        // Whatever they claimed last, the others come to rest.
        net.wait(secs(200));
        let reports = net.total(|stats| stats.sent.report);
        net.wait(secs(100));
        assert_eq!(net.total(|stats| stats.sent.report), reports);

        ["X", "Y"].into_iter().for_each(|name| net.restart(name));
        net.wait(secs(200));
        check_structure(&net.sim, protocol, false).unwrap();
    });
}

/// The liar tells of a rival at the root's own level, however high that rises.
#[test]
fn a_made_up_rival_causes_no_endless_promotion_and_the_hierarchy_recovers() {
    let mut net = Net::settled(Arch, "X g X-A-g-B");
    let mut liar = Liar::new(&net, "X");
    let depth = |net: &Net| net.cluster("A").level.max(net.cluster("B").level);
    let mut highest = 0;
    let changes = [(); 2].map(|()| {
        for _ in 0..200 {
            highest = depth(&net).max(highest);
            let (level, distance) = (level(highest), Distance::default());
            let rival = Landmark { leader: id(99), level, distance, parentless: false };
            liar.claim(&mut net, vec![Extension::Hierarchy(vec![rival])]);
            net.wait(secs(2));
        }
        net.logged(|event| matches!(event, Event::LevelChanged(_)))
    });
    assert_eq!(changes[0], changes[1]);

    net.stop("X");
    net.wait(secs(200));
    assert_eq!(depth(&net), 2);
}

#[test]
fn word_of_a_root_that_is_gone_dies_out_and_promotes_nobody() {
    let mut net = Net::settled(Arch, "X g h i X-A-g-B-h-C-i-A");
    let before = net.logged(|event| matches!(event, Event::LevelChanged(3..)));
    let ghost = Landmark {
        leader: id(99),
        level: level(5),
        distance: Distance::default(),
        parentless: true,
    };
    Liar::new(&net, "X").claim(&mut net, vec![Extension::Hierarchy(vec![ghost])]);
    net.wait(millis(500));
    assert_eq!(net.cluster("h").leaders.last().unwrap().leader, id(99));

    net.stop("X");

    net.wait(secs(15));
    assert_eq!(net.cluster("h").leaders.last().unwrap().level, 2);
    assert_eq!(net.logged(|event| matches!(event, Event::LevelChanged(3..))), before);
}

#[test]
fn a_leader_does_not_yield_on_a_stale_agreement() {
    let mut net = Net::settled(ArcAodv, "a A-a X");
    let x = id(net.node("X"));
    let agreed = Hop { node: id(net.node("A")), stamp: Stamp::default() };
    let claims = vec![
        Extension::Claim(Claim { leader: Some(x), energy: Energy::FULL, reach: Vec::new() }),
        Extension::LeaderState(LeaderState {
            level: Level::CLUSTER,
            members: 9,
            heir: None,
            inherits: vec![agreed],
        }),
    ];
    net.link("A-X-a");
    net.sim.kill(net.node("a")).unwrap();
    net.wait_until(millis(1), |net| net.neighbor("A", "X").is_some_and(|link| link.usable));
    Liar::new(&net, "X").claim(&mut net, claims);
    net.wait(secs(10));
    assert_eq!(net.cluster("A").leader, Some(id(net.node("A"))));
}
