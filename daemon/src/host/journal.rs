//! The state file: what manetd has changed on the host, so that the next run can undo what a killed
//! one could not. It is written only when an interface comes or goes, which spares SD cards.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};
use tracing::warn;

use super::sysctl::{Forwarders, Setting};

const FILE: &str = "state.json";
const FORMAT: u32 = 1;

/// In place of an index, these stand for every interface, and for those that are yet to appear.
pub(super) const ALL: u32 = 0;
pub(super) const DEFAULT: u32 = u32::MAX;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(super) enum Change {
    /// A setting had this value before.
    Setting {
        setting: Setting,
        was: i32,
        /// For a setting of forwarding, who else forwarded then.
        #[serde(default, skip_serializing_if = "Forwarders::are_none")]
        others: Forwarders,
    },
    /// This address was added.
    Address { address: Ipv4Addr },
    /// A radio was like this before it joined a network.
    Radio(RadioState),
    /// The host followed this country's rules before.
    Country { was: String },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Entry {
    /// The interface's index, which outlasts a change of name.
    pub(super) index: u32,
    #[serde(flatten)]
    pub(super) change: Change,
}

impl Entry {
    pub(super) fn setting(&self) -> Option<Setting> {
        match self.change {
            Change::Setting { setting, .. } => Some(setting),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct RadioState {
    pub(super) iftype: u32,
    pub(super) up: bool,
    pub(super) saved_power: bool,
    /// manetd has since fixed its transmit power.
    pub(super) tx_power_set: bool,
}

#[derive(Serialize, Deserialize)]
struct State {
    format: u32,
    /// The boot and the network namespace that the changes were made in, and ended with.
    host: String,
    changes: Vec<Entry>,
}

/// The threads that set radios up write to it too.
#[derive(Clone)]
pub(crate) struct Journal(Arc<Mutex<StateFile>>);

struct StateFile {
    dir: PathBuf,
    state: State,
    complained: bool,
}

impl Journal {
    /// Opens the journal, with whatever the last run left in it. Routing goes on without the file.
    pub(super) fn open(dir: &Path) -> Self {
        let (path, host) = (dir.join(FILE), this_host());
        let stored = fs::read(&path).and_then(|bytes| Ok(serde_json::from_slice::<State>(&bytes)?));
        let changes = match stored {
            Ok(state) if state.format == FORMAT && state.host == host => state.changes,
            Err(error)
                if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                warn!("{}: starting afresh, because it cannot be read: {error}", path.display());
                Vec::new()
            }
            _ => Vec::new(),
        };
        let state = State { format: FORMAT, host, changes };
        Self(Arc::new(Mutex::new(StateFile { dir: dir.into(), state, complained: false })))
    }

    fn file(&self) -> MutexGuard<'_, StateFile> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn entries(&self) -> Vec<Entry> {
        self.file().state.changes.clone()
    }

    pub(super) fn record(&self, index: u32, change: Change) {
        self.record_all(vec![Entry { index, change }]);
    }

    pub(super) fn record_all(&self, mut new: Vec<Entry>) {
        self.file().edit(|entries| {
            new.retain(|entry| !entries.contains(entry));
            entries.extend(new);
        });
    }

    pub(super) fn forget(&self, undone: &[Entry]) {
        self.file().edit(|entries| entries.retain(|entry| !undone.contains(entry)));
    }
}

impl StateFile {
    fn edit(&mut self, edit: impl FnOnce(&mut Vec<Entry>)) {
        let before = self.state.changes.len();
        edit(&mut self.state.changes);
        if self.state.changes.len() != before
            && let Err(error) = self.store()
            && !std::mem::replace(&mut self.complained, true)
        {
            warn!(
                "{}: cannot keep state: {error}. Routing works, but if manetd is killed, its settings stay until a reboot",
                self.dir.display()
            );
        }
    }

    /// Nothing here outlives a loss of power, so the file need not either, and is not synced.
    fn store(&self) -> io::Result<()> {
        fs::create_dir_all(&self.dir)?;
        let draft = self.dir.join(FILE).with_extension("new");
        fs::write(&draft, serde_json::to_vec_pretty(&self.state)?)?;
        fs::rename(draft, self.dir.join(FILE))
    }
}

fn this_host() -> String {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let namespace = fs::read_link("/proc/self/ns/net").unwrap_or_default();
    format!("{} {}", boot.trim(), namespace.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHANGE: Change =
        Change::Setting { setting: Setting::RpFilter, was: 1, others: Forwarders::None };

    fn journal_with_a_change() -> tempfile::TempDir {
        let dir = tempfile::tempdir().unwrap();
        Journal::open(dir.path()).record(3, CHANGE);
        dir
    }

    #[test]
    fn the_next_run_finds_what_was_recorded() {
        let dir = journal_with_a_change();
        assert_eq!(Journal::open(dir.path()).entries(), [Entry { index: 3, change: CHANGE }]);
    }

    #[test]
    fn the_first_releases_file_is_read_whole() {
        let dir = tempfile::tempdir().unwrap();
        let text = include_str!("../../../tests/fixtures/1/state.json");
        fs::write(dir.path().join(FILE), text.replace("HOST", &this_host())).unwrap();
        let written: serde_json::Value = serde_json::from_str(text).unwrap();
        let read = serde_json::to_value(Journal::open(dir.path()).entries()).unwrap();
        assert_eq!(read, written["changes"]);
    }

    #[test]
    fn changes_from_before_a_reboot_are_not_undone() {
        let dir = journal_with_a_change();
        let text = fs::read_to_string(dir.path().join(FILE)).unwrap();
        fs::write(dir.path().join(FILE), text.replace(&this_host(), "another boot")).unwrap();
        assert_eq!(Journal::open(dir.path()).entries(), []);
    }

    #[test]
    fn a_directory_that_cannot_be_written_loses_nothing_while_the_daemon_runs() {
        let journal = Journal::open(Path::new("/dev/null/state"));
        journal.record(3, CHANGE);
        assert_eq!(journal.entries().len(), 1);
    }
}
