//! An admin's private key.

use std::fs::{File, TryLockError};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use manet_admin::AdminKey;
use manet_problem::problem;
use serde_json::json;

use crate::page::{print, print_json};

/// The name of the key beside the config, where `init` puts it.
pub(crate) const KEY_FILE: &str = "admin.key";

/// Bytes that are read of a key file.
const MAX_SIZE: u64 = 4096;

/// The permissions of a file's group, and of all other users.
const FOR_OTHERS: u32 = 0o077;

pub(crate) fn random() -> Result<[u8; 32]> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot draw random bytes: {error}"))?;
    Ok(bytes)
}

/// `manetctl keygen --admin`.
pub(crate) fn keygen(json: bool) -> Result<()> {
    let key = AdminKey::new(random()?);
    if json {
        return print_json(&json!({ "key": key.reveal(), "public": key.public().to_string() }));
    }
    print(&file_text(&key))
}

/// The private key, below the line that nodes need.
pub(crate) fn file_text(key: &AdminKey) -> String {
    format!("# admins = [\"{}\"]\n{}", key.public(), key.reveal())
}

/// A key that no other command uses for as long as this lasts.
pub(crate) struct KeyFile {
    pub(crate) key: AdminKey,
    _lock: File,
}

impl KeyFile {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let (shown, mut text) = (path.display(), String::new());
        let read = File::open(path)
            .and_then(|file| (&file).take(MAX_SIZE).read_to_string(&mut text).and(Ok(file)));
        let file = read.map_err(|error| match error.kind() {
            ErrorKind::NotFound => problem!(
                "{shown}: there is no admin's key",
                "Name yours with --admin-key. The first node of a mesh has it from `manetctl init`."
            ),
            _ => problem!(
                "{shown}: cannot read it: {error}",
                "Use sudo, or name your key with --admin-key."
            ),
        })?;
        let mode = file.metadata()?.permissions().mode() & 0o777;
        if mode & FOR_OTHERS != 0 {
            bail!(problem!(
                "{shown}: other users may read or change it: its mode is {mode:03o}",
                "Run: chmod 600 {shown}"
            ));
        }
        lock(&file, path)?;
        let key = AdminKey::parse(&text).map_err(|problem| problem.about(shown))?;
        Ok(Self { key, _lock: file })
    }
}

/// Keeps other commands from the key at `path`, for as long as its `file` is open.
pub(super) fn lock(file: &File, path: &Path) -> Result<()> {
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        let shown = path.display();
        bail!(problem!("{shown}: another manetctl is using it", "Wait until that has ended."));
    }
    Ok(())
}
