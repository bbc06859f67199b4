//! The files in the state directory that hold what admins have changed. Only the daemon writes them.

use std::collections::BTreeSet;
use std::io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
use std::path::Path;

use manet_problem::{Problem, problem};
use manet_proto::Key;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Document, Mistake, Overlay, key_line, key_named};

/// The settings that admins have changed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredSettings {
    /// Those that were confirmed.
    pub overlay: Overlay,
    /// The change that awaits its confirmation.
    pub trial: Option<StoredTrial>,
    /// The numbers of the latest changes that were confirmed.
    pub confirmed: Vec<u64>,
}

/// A change that is undone unless an admin confirms it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredTrial {
    /// Its number.
    pub change: u64,
    /// What replaces the confirmed overlay meanwhile.
    pub overlay: Overlay,
    /// How long it lasts.
    pub seconds: u16,
    /// How often it has begun again after a restart.
    pub resumed: u8,
}

impl StoredSettings {
    /// Its file, which every user may read, as they may the config.
    pub const FILE: &str = "settings.json";
}

/// The mesh's keys, once an admin has rotated them.
#[derive(Default, Serialize, Deserialize)]
pub struct StoredKeys {
    keys: Vec<String>,
    /// Hashes of the keys that those replace, which a stolen node may have.
    retired: BTreeSet<String>,
}

impl StoredKeys {
    /// Its file, which only the daemon's user may read.
    pub const FILE: &str = "keys.json";

    /// `keys`, in place of the `earlier` ones and of those that are `written` in the key file.
    pub fn new(keys: &[Key], written: &[Key], earlier: Option<Self>) -> Self {
        let Self { keys: earlier, mut retired } = earlier.unwrap_or_default();
        let dropped =
            earlier.iter().filter_map(|line| key_named(line)).filter(|it| !keys.contains(it));
        retired.extend(dropped.chain(written.iter().cloned()).map(|key| hash_of(&key)));
        Self { keys: keys.iter().map(key_line).collect(), retired }
    }

    /// The keys in force, while the key file still has a retired one. The rotated keys take its place, and the
    /// lines that the operator has added keep theirs.
    pub fn over(&self, written: &[Key]) -> Option<Vec<Key>> {
        let is_retired = |key: &Key| self.retired.contains(&hash_of(key));
        let (before, after) = written.split_at(written.iter().position(is_retired)?);
        let rotated: Vec<Key> =
            self.keys.iter().map(|line| key_named(line)).collect::<Option<_>>()?;
        // An unfinished rotation still has keys of the file, which the operator may have removed since.
        let rotated = rotated.iter().filter(|key| !is_retired(key) || written.contains(key));
        let mut keys = Vec::new();
        for key in before.iter().chain(rotated).chain(after.iter().filter(|key| !is_retired(key))) {
            if !keys.contains(key) {
                keys.push(key.clone());
            }
        }
        (!keys.is_empty()).then_some(keys)
    }
}

fn hash_of(key: &Key) -> String {
    key_line(&key.derive("manetd 2027-01 retired key", &[]).into())
}

/// Reads a file of the state directory, if it is there. No message quotes any of it.
pub fn read_stored<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, Mistake> {
    if path.metadata().is_err_and(|error| matches!(error.kind(), NotFound | NotADirectory)) {
        return Ok(None);
    }
    let document = Document::read(path, "Try again.")?;
    serde_json::from_str(document.text()).map(Some).map_err(|_| {
        let problem: Problem = problem!(
            "it is not what manetd stores there",
            "Move it away. The node then lacks what it held, until an admin sets that again."
        );
        document.mistake(None, problem)
    })
}

/// Whether this user may not even see if there is a file at `path`.
pub(crate) fn is_hidden(path: &Path) -> bool {
    path.metadata().is_err_and(|error| error.kind() == PermissionDenied)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(bytes: &[u8]) -> Vec<Key> {
        bytes.iter().map(|&byte| [byte; Key::SIZE].into()).collect()
    }

    #[test]
    fn no_edit_of_the_key_file_brings_a_retired_key_back() {
        let stored = StoredKeys::new(&keys(&[9]), &keys(&[1, 2]), None);
        for (file, in_force) in [
            (&[1, 2][..], &[9][..]),
            (&[2], &[9]),
            (&[2, 1], &[9]),
            (&[1, 2, 3], &[9, 3]),
            (&[3, 1], &[3, 9]),
            (&[1, 9], &[9]),
        ] {
            assert!(stored.over(&keys(file)) == Some(keys(in_force)), "{file:?}");
        }
        assert!(stored.over(&keys(&[3])).is_none());
    }

    #[test]
    fn a_key_stays_retired_through_later_rotations() {
        let first = StoredKeys::new(&keys(&[9]), &keys(&[1, 2]), None);
        let second = StoredKeys::new(&keys(&[10]), &keys(&[1]), Some(first));
        for file in [&[1, 2][..], &[2], &[1, 9]] {
            assert!(second.over(&keys(file)) == Some(keys(&[10])), "{file:?}");
        }
    }

    #[test]
    fn a_key_that_the_operator_removes_during_a_rotation_is_gone() {
        let stored = StoredKeys::new(&keys(&[1, 2, 9]), &keys(&[1, 2]), None);
        assert!(stored.over(&keys(&[1])) == Some(keys(&[1, 9])));
    }
}
