//! Writes the config and the key. Each appears whole or not at all, and an old one is kept.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use manet_config::{EXAMPLE, SERVICE_USER, key_line};
use manet_problem::problem;
use manet_proto::Key;
use nix::unistd::User;
use tempfile::NamedTempFile;

use crate::page::{Page, Tone};

fn holds(path: &Path, text: &str) -> bool {
    fs::read(path).is_ok_and(|bytes| bytes == text.as_bytes())
}

/// The package puts the example there. Until someone edits it, it is nobody's config.
fn holds_anything(path: &Path) -> bool {
    path.symlink_metadata().is_ok() && !holds(path, EXAMPLE)
}

/// The same `init` may be run again, as when it lacked `--take`.
pub(super) fn ensure_replaceable(path: &Path, text: &str, force: bool) -> Result<()> {
    let problem = problem!(
        "there is a config already",
        "Add --force to replace it. `sudo manetctl invite` prints the command that joins another \
         machine."
    );
    ensure!(force || !holds_anything(path) || holds(path, text), problem.about(path.display()));
    Ok(())
}

pub(super) fn write_public(page: &mut Page, path: &Path, text: &str) -> Result<()> {
    if holds(path, text) { Ok(()) } else { write(page, path, text, 0o644) }
}

pub(super) fn write_key(page: &mut Page, path: &Path, key: &Key) -> Result<()> {
    write(page, path, &format!("{}\n", key_line(key)), 0o600)
}

/// Lets the service read a key.
pub(super) fn hand_to_service(path: &Path) -> Result<()> {
    let Some(service) = User::from_name(SERVICE_USER)? else { return Ok(()) };
    chown(path, Some(service.uid.as_raw()), None)
        .with_context(|| format!("{}: cannot give it to the user {SERVICE_USER}", path.display()))
}

fn write(page: &mut Page, path: &Path, text: &str, mode: u32) -> Result<()> {
    let kept = replace(path, text, mode).map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::PermissionDenied => "Run it with sudo, or name another place with --config.",
            _ => "Name another place with --config.",
        };
        problem!("cannot write it: {error}", "{fix}").about(path.display())
    })?;
    let kept = kept.map(|kept| format!(", and kept the old one as {}", kept.display()));
    page.quote(Tone::Plain, format!("Wrote {}{}.", path.display(), kept.unwrap_or_default()));
    Ok(())
}

/// Gives the new name of the file that was there.
fn replace(path: &Path, text: &str, mode: u32) -> io::Result<Option<PathBuf>> {
    let dir = path.parent().ok_or(ErrorKind::IsADirectory)?;
    fs::create_dir_all(dir)?;
    let mut draft = NamedTempFile::new_in(dir).map_err(|error| io::Error::from(error.kind()))?;
    draft.write_all(text.as_bytes())?;
    draft.as_file().set_permissions(Permissions::from_mode(mode))?;

    // A Pi is often unplugged straight after it is set up.
    draft.as_file().sync_all()?;
    let mut unused = (1..)
        .map(|number| path.with_added_extension(format!("old{number}")))
        .filter(|name| name.symlink_metadata().is_err());
    let kept = unused.next().filter(|_| holds_anything(path));
    kept.iter().try_for_each(|kept| fs::rename(path, kept))?;
    draft.persist(path)?;
    fs::File::open(dir)?.sync_all()?;
    Ok(kept)
}
