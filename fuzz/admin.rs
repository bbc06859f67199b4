//! Any bytes as a question to a node and as a reply to an admin, both as they are and behind a true signature.
//! A stolen node can sign any reply. Unsigned questions must change nothing.

#![no_main]

use std::net::Ipv4Addr;
use std::time::Duration;

use ed25519_dalek::{Signer, SigningKey};
use manet_admin::{AdminKey, Agent, Output, Response, Roster, Session, Task, View};
use manet_config::{Assignment, EXAMPLE};
use manet_proto::Instant;
use manet_proto::control::Map;
use manetlab::administered::MemoryDisk;

const NODE: Ipv4Addr = Ipv4Addr::new(10, 77, 0, 5);
const SECRET: [u8; 32] = [1; 32];

/// `body`, and a signature over `context` and that.
fn signed(context: &[&[u8]], body: &[u8]) -> Vec<u8> {
    let signature = SigningKey::from_bytes(&SECRET).sign(&[&context.concat(), body].concat());
    [body, &signature.to_bytes()].concat()
}

fn ask_a_node(parts: &[&[u8]]) {
    let (admins, keys) = (vec![AdminKey::new(SECRET).public()], vec![[2; 32].into()]);
    let config = EXAMPLE.replace("#admins = []", &format!("admins = ['{}']", admins[0]));
    let disk = MemoryDisk { config, keys: keys.clone(), ..MemoryDisk::default() };
    let view = View { node: NODE.into(), admins, keys, ..View::default() };
    let (mut agent, now) = (Agent::new(disk, [3; 32], Instant::ZERO), Instant::ZERO);
    for part in parts {
        let before = (agent.disk().settings.clone(), agent.disk().keys.clone());
        agent.on_question(now, &view, part);
        assert_eq!(before, (agent.disk().settings.clone(), agent.disk().keys.clone()));

        // So early in a run, a challenge has 13 bytes.
        let hello = agent.on_question(now, &view, &[&[0xad, 0][..], &[0; 16]].concat());
        let hello = hello.expect("a hello is answered");
        let order = [&[0xad, 1], &hello[64..77], part].concat();
        let order = signed(&[b"manetd order 1", &NODE.octets(), &hello[..32]], &order);
        let reply = agent.on_question(now, &view, &order).unwrap_or_default();
        let refusal = b"this key is not among";
        let is_refused = |bytes: &[u8]| bytes.windows(refusal.len()).any(|it| it == refusal);
        assert!(!is_refused(&reply) || is_refused(part), "the signature is a true one");
    }
    agent.on_timer(now + Duration::from_secs(100));
}

fn answer_an_admin(task: Task, parts: &[&[u8]]) {
    let (protocol, nodes, missing) = Default::default();
    let map = Map { origin: NODE.into(), protocol, took_ms: 0, nodes, missing };
    let (key, mut now) = (AdminKey::new([4; 32]), Instant::ZERO);
    let mut session = Session::new(task.into(), key, Roster::default(), map, [5; 32], now);
    let identity = SigningKey::from_bytes(&SECRET).verifying_key().to_bytes();
    for part in parts {
        now = now + Duration::from_secs(1);
        session.on_timer(now);
        let mut outputs = std::iter::from_fn(|| session.next_output());
        if let Some(Output::Ask(node, asked)) = outputs.find(|it| matches!(it, Output::Ask(..))) {
            let address = Ipv4Addr::from(node).octets();
            let context = [&b"manetd reply 1"[..], &address, &[asked.len() as u8], &asked];
            let reply = match part.split_first() {
                Some((0, rest)) => rest.into(),
                _ => signed(&context, &[&identity, *part].concat()),
            };
            session.on_response(now, node, Response::Reply(reply));
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let parts = Vec::from_iter(bytes.split(|&byte| byte == b'|').take(8));
    ask_a_node(&parts);
    let assignments = vec![Assignment::parse("relay=never").expect("that can be set")];
    let set = Task::Set { target: None, assignments, trial: Duration::from_secs(5) };
    answer_an_admin(
        if bytes.len().is_multiple_of(2) { set } else { Task::Rotate([].into()) },
        &parts,
    );
});
