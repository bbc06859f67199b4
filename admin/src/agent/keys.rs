//! The keys that a node has after each step of a rotation.

use manet_config::MAX_KEYS;
use manet_problem::{Problem, problem};
use manet_proto::Key;

use crate::message::KeyId;

pub(super) fn accepting(keys: &[Key], new: Key, in_use: &[KeyId]) -> Result<Vec<Key>, Problem> {
    if keys.is_empty() {
        let fix = "Give every node the same `key_file` first.";
        return Err(problem!("it has no key to rotate", "{fix}"));
    }
    let mut keys = keys.to_vec();
    if keys.contains(&new) {
        return Ok(keys);
    }
    // Rotations that were given up leave keys behind that no node signs with.
    let unused = keys.iter().skip(1).position(|key| !in_use.contains(&KeyId::of(key)));
    if let Some(index) = unused.filter(|_| keys.len() >= MAX_KEYS) {
        keys.remove(index + 1);
    }
    keys.push(new);
    Ok(keys)
}

pub(super) fn signing_with(keys: &[Key], id: KeyId) -> Result<Vec<Key>, Problem> {
    let (new, others): (Vec<_>, Vec<_>) =
        keys.iter().cloned().partition(|key| KeyId::of(key) == id);
    if new.is_empty() { Err(lacks_key()) } else { Ok([new, others].concat()) }
}

pub(super) fn only(keys: &[Key], id: KeyId) -> Result<Vec<Key>, Problem> {
    let first = keys.first().filter(|key| KeyId::of(key) == id);
    first.map(|key| vec![key.clone()]).ok_or_else(lacks_key)
}

fn lacks_key() -> Problem {
    problem!(
        "its keys were changed meanwhile",
        "Rotate again, while no other admin does and nobody edits its key file."
    )
}
