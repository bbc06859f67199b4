//! Names, maps, and queries for other nodes.

use fastrand::Rng;
use manet_proto::control::Map;
use manet_proto::wire::{Message, RemoteQuery, SourceRoute};
use manet_proto::{Input, MAX_ANSWER, Output, Protocol, QueryFailure, Relay};
use manetlab::{Medium, Sim, Testbed, Topology, address, node_at};

use crate::net::{Net, every_protocol, millis, secs, settled, total};
use crate::wire::inject;

pub(crate) fn gather_map(sim: &mut Sim, node: usize) -> Map {
    sim.input(node, Input::Map);
    for _ in 0..1100 {
        sim.wait(millis(10)).unwrap();
        if let Some((_, Output::Map(map))) = sim.take_query_outputs().pop() {
            return *map;
        }
    }
    panic!("the mapping does not end");
}

/// Each missing node, with its witness and its problem.
fn missing(map: &Map) -> Vec<(usize, Option<usize>, &str)> {
    map.missing
        .iter()
        .map(|node| (node_at(node.address), node.witness.map(node_at), node.problem.as_str()))
        .collect()
}

/// Has node 0 query `target`, whose driver gives `answer` after `delay` seconds.
fn ask(sim: &mut Sim, target: usize, answer: &[u8], delay: u64) -> Result<Vec<u8>, QueryFailure> {
    let (number, began, mut asked) = (sim.now().as_millis() as u32, sim.now(), None);
    sim.input(0, Input::Query { number, target: address(target).into(), query: b"query".into() });
    while sim.now() - began < secs(21) {
        sim.wait(millis(1)).unwrap();
        for output in sim.take_query_outputs() {
            match output {
                (0, Output::Answered(answered, result)) if answered == number => return result,
                (node, Output::Asked(id, query)) if node == target && query == b"query" => {
                    asked = Some(id)
                }
                other => panic!("{other:?}"),
            }
        }
        if let Some(id) = asked.take_if(|_| sim.now() - began >= secs(delay)) {
            sim.input(target, Input::Answer(id, answer.into()));
        }
    }
    panic!("the query does not end");
}

#[test]
fn a_node_learns_the_names_of_its_neighbors_and_of_the_ends_of_its_routes() {
    every_protocol(|protocol| {
        let mut net = Net::settled(protocol, "A-B-C-D-E");
        let known = |net: &Net, node| {
            net.daemon(node)
                .names()
                .iter()
                .map(|known| known.name.to_string())
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!(known(&net, "A"), "n1 n2");
        net.stream("A", "E", secs(1));
        assert_eq!([known(&net, "A"), known(&net, "E")], ["n1 n2 n5", "n5 n1 n4"]);
    });
}

#[test]
fn a_map_has_every_node_and_link_and_each_node_in_its_cluster() {
    every_protocol(|protocol| {
        let topology = Topology::connected(40, 8, &mut Rng::with_seed(1));
        let mut sim = settled(protocol, topology.clone(), 1);
        let map = gather_map(&mut sim, 7);

        assert_eq!((map.nodes.len(), map.missing.len()), (40, 0));
        for (node, shown) in map.nodes.iter().enumerate() {
            let cluster = sim.daemon(node).unwrap().cluster();
            assert_eq!((shown.role, shown.leader), (cluster.role, cluster.leader));
            assert!(
                shown.links.iter().map(|link| node_at(link.neighbor)).eq(topology.neighbors(node))
            );
        }
        assert_eq!(total(&sim, |stats| stats.discoveries.started), 0);
    });
}

#[test]
fn a_map_of_200_nodes_is_whole_over_lossy_links_and_quick_unless_they_are_very_lossy() {
    for (seed, loss, limit) in
        (0..6).flat_map(|seed| [(seed, 0.05, secs(3)), (seed, 0.2, secs(10))])
    {
        let mut sim =
            settled(Protocol::Aodv, Topology::connected(200, 7, &mut Rng::with_seed(seed)), seed);
        sim.set_medium(Medium { loss, delay: millis(1), ..Medium::default() });
        let began = sim.now();
        let map = gather_map(&mut sim, 0);
        println!("with a loss of {loss}: {} nodes in {:?}", map.nodes.len(), sim.now() - began);
        assert!(map.nodes.len() == 200 && sim.now() - began < limit, "{:?}", map.missing);
    }
}

#[test]
fn a_node_summary_with_many_links_comes_in_parts() {
    let mut sim = settled(Protocol::Aodv, Topology::new(201, (1..=200).map(|leaf| (0, leaf))), 1);
    let map = gather_map(&mut sim, 1);
    assert_eq!((map.nodes.len(), map.nodes[0].links.len()), (201, 200));
}

#[test]
fn a_map_says_which_nodes_are_missing_and_why() {
    let mut net = Net::new(Protocol::Cob, "A-B-C-D B-E F>A");
    net.sim.configure(4, |settings| settings.keys = vec![[1; 32].into()]);
    let mut net = net.settle();
    gather_map(&mut net.sim, 0);
    net.sim.kill(2).unwrap();

    assert_eq!(
        missing(&gather_map(&mut net.sim, 0)),
        [
            (2, Some(1), "it did not answer"),
            (3, None, "no node hears it any more"),
            (4, Some(1), "it has a key, and this node has none"),
            (5, Some(0), "one-way: it is heard, but does not answer"),
        ]
    );
    net.wait(secs(600));
    let map = gather_map(&mut net.sim, 0);
    let beyond = map.missing.iter().find(|node| node_at(node.address) == 3).unwrap();
    assert!(matches!(beyond.last_seen_ms, Some(600_000..630_000)), "{beyond:?}");
    net.wait(secs(3100));
    assert_eq!(missing(&gather_map(&mut net.sim, 0)).len(), 2);
}

#[test]
fn a_node_that_never_relays_passes_on_no_query() {
    let mut net = Net::new(Protocol::Cob, "A-B-C");
    net.sim.configure(1, |settings| settings.relay = Relay::Never);
    let mut net = net.settle();
    assert_eq!(
        missing(&gather_map(&mut net.sim, 0)),
        [(2, Some(1), "it lies behind a node that never relays")]
    );
    assert_eq!(ask(&mut net.sim, 2, b"answer", 0), Err(QueryFailure::Silent));
}

#[test]
fn only_the_first_query_is_flooded_and_a_later_one_finds_a_new_route() {
    let mut net = Net::settled(Protocol::Cob, "A-B-C B-x-y-C A-p-q");
    let bystander = |net: &Net| net.stats("q").sent.call;
    for (cut, floods) in [(None, 1), (None, 1), (Some("B-C"), 2), (None, 2)] {
        cut.into_iter().for_each(|link| net.cut(link));
        assert_eq!(ask(&mut net.sim, 2, b"answer", 0).unwrap(), b"answer");
        net.wait(millis(100));
        assert_eq!(bystander(&net), floods);
    }
}

#[test]
fn the_longest_answer_arrives_whole_over_lossy_links_beside_a_flow() {
    let mut net = Net::settled(Protocol::Cob, "A-B-C-D");
    net.sim.set_medium(Medium { loss: 0.02, duplication: 0.1, ..Medium::default() });
    let answer: Vec<u8> = (0..MAX_ANSWER).map(|at| (at % 251) as u8).collect();
    let packet = net.send("D", "A");
    assert!(ask(&mut net.sim, 3, &answer, 0).unwrap() == answer);
    assert!(net.sim.sent()[packet].arrival.unwrap().delay < millis(300));
}

#[test]
fn a_target_may_take_its_time_or_refuse() {
    let mut net = Net::settled(Protocol::Cob, "A-B-C A-D");
    assert_eq!(ask(&mut net.sim, 2, b"late", 8).unwrap(), b"late");
    assert_eq!(net.stats("D").sent.call, 1, "only the first attempt is flooded");
    assert_eq!(ask(&mut net.sim, 2, b"never", 100), Err(QueryFailure::Silent));
    net.sim.configure(2, |settings| settings.remote_queries = false);
    assert_eq!(ask(&mut net.sim, 2, b"secret", 0), Err(QueryFailure::Refused));
    assert_eq!(gather_map(&mut net.sim, 0).nodes.len(), 4);
}

#[test]
fn queries_for_all_are_few_whoever_claims_to_make_them_and_carry_no_question() {
    for (forged, query, answered) in
        [(false, None, 10), (true, None, 30), (false, Some(b"query".to_vec()), 0)]
    {
        let mut net = Net::settled(Protocol::Cob, "A-B-C");
        let sender = net.daemon("A").identity();
        for number in 0..900 {
            let other =
                SourceRoute::new(address(100 + number as usize).into()).through(&[sender.node]);
            let way = other.filter(|_| forged).unwrap_or(SourceRoute::new(sender.node));
            let (target, question) = (None, query.clone());
            let query = RemoteQuery { number, attempt: 0, target, first_part: 0, question, way };
            inject(&mut net.sim, 0, 1, &[Message::Query(query)]);
            net.wait(millis(1));
        }
        // It passes each on, and answers it.
        assert_eq!(net.stats("C").sent.call, 2 * answered);
    }
}
