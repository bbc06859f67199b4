//! The files in the state directory that hold a node's identity, and what admins have changed.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use manet_admin::{Disk, StoredIdentity};
use manet_config::{Config, Document, StoredKeys, StoredSettings, read_keys, read_stored};
use manet_problem::{Problem, problem};
use manet_proto::Key;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tracing::warn;

const IDENTITY_FILE: &str = "identity.json";

const PUBLIC: u32 = 0o644;
const SECRET: u32 = 0o600;

pub(super) struct Files {
    pub(super) config: PathBuf,
    pub(super) dir: PathBuf,
}

impl Files {
    pub(super) fn has_changes(&self) -> bool {
        self.has_keys() || self.dir.join(StoredSettings::FILE).exists()
    }

    pub(super) fn has_keys(&self) -> bool {
        self.dir.join(StoredKeys::FILE).exists()
    }

    /// What admins have set, and the operator's files now overrule.
    pub(super) fn overruled(&self) -> Option<Vec<String>> {
        let mut overruled =
            self.settings().ok()?.overlay.take_overruled(&self.config().ok()?).ok()?;
        if self.are_keys_overruled() {
            overruled.push("the mesh's key".into());
        }
        Some(overruled)
    }

    fn are_keys_overruled(&self) -> bool {
        let Ok(Some(stored)) = self.read::<StoredKeys>(StoredKeys::FILE) else { return false };
        self.written_keys().is_ok_and(|written| stored.over(&written).is_none())
    }

    /// Removes keys that the operator has overruled, or they would count again if the key file were put back.
    pub(super) fn follow_key_file(&self) {
        if self.are_keys_overruled() {
            warn!(
                kind = "admin",
                "the key that an admin set no longer counts, because the key file has changed"
            );
            _ = fs::remove_file(self.dir.join(StoredKeys::FILE));
        }
    }

    fn written_keys(&self) -> Result<Vec<Key>, Problem> {
        let path = Config::parse(&self.config()?).map_err(|mistake| mistake.problem())?.key_file;
        path.map_or(Ok(Vec::new()), |path| read_keys(&path).map_err(|mistake| mistake.problem()))
    }

    fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Problem> {
        read_stored(&self.dir.join(name)).map_err(|mistake| mistake.problem())
    }

    fn store(&self, name: &str, mode: u32, value: &impl Serialize) -> Result<(), Problem> {
        let written = serde_json::to_vec_pretty(value).map_err(io::Error::from);
        written.and_then(|bytes| replace(&self.dir, name, mode, &bytes)).map_err(|error| {
            let dir = self.dir.display();
            problem!(
                "it cannot store anything in {dir}: {error}",
                "Give it a `state_dir` that is writable and outlasts a restart, and restart it. Or change it by hand."
            )
        })
    }
}

/// After a power cut, the file is the old one or the new one.
fn replace(dir: &Path, name: &str, mode: u32, bytes: &[u8]) -> io::Result<()> {
    fs::create_dir_all(dir)?;
    let draft = dir.join(name).with_added_extension("new");
    let mut file =
        File::options().write(true).create(true).truncate(true).mode(mode).open(&draft)?;
    // The service's umask would hide the settings from `manetctl doctor`.
    file.set_permissions(Permissions::from_mode(mode))?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(draft, dir.join(name))?;
    File::open(dir)?.sync_all()
}

impl Disk for Files {
    fn config(&self) -> Result<Document, Problem> {
        Config::read(&self.config).map_err(|mistake| mistake.problem())
    }

    fn settings(&self) -> Result<StoredSettings, Problem> {
        Ok(self.read(StoredSettings::FILE)?.unwrap_or_default())
    }

    fn identity(&self) -> Result<Option<StoredIdentity>, Problem> {
        self.read(IDENTITY_FILE)
    }

    fn keys(&self) -> Result<Vec<Key>, Problem> {
        let written = self.written_keys()?;
        let stored = self.read::<StoredKeys>(StoredKeys::FILE)?;
        Ok(stored.and_then(|stored| stored.over(&written)).unwrap_or(written))
    }

    fn store_settings(&mut self, settings: &StoredSettings) -> Result<(), Problem> {
        self.store(StoredSettings::FILE, PUBLIC, settings)
    }

    fn store_identity(&mut self, identity: &StoredIdentity) -> Result<(), Problem> {
        self.store(IDENTITY_FILE, SECRET, identity)
    }

    fn store_keys(&mut self, keys: &[Key]) -> Result<(), Problem> {
        let stored = StoredKeys::new(keys, &self.written_keys()?, self.read(StoredKeys::FILE)?);
        self.store(StoredKeys::FILE, SECRET, &stored)
    }
}
