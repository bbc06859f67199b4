//! Writes the config and the key. Each appears whole or not at all, and an old one is kept.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use manet_config::{EXAMPLE, SERVICE_USER, key_line};
use manet_proto::Key;
use nix::unistd::{User, geteuid};
use tempfile::NamedTempFile;

use crate::page::{Page, Tone};

/// The package puts the example there. Until someone edits it, it is nobody's config.
fn holds_anything(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
        && !fs::read(path).is_ok_and(|bytes| bytes == EXAMPLE.as_bytes())
}

pub(super) fn ensure_replaceable(path: &Path, force: bool) -> Result<()> {
    ensure!(
        force || !holds_anything(path),
        "{}: there is a config already\n  Add --force to replace it. `sudo manetctl invite` prints the command that joins another machine.",
        path.display()
    );
    Ok(())
}

pub(super) fn write_config(page: &mut Page, path: &Path, text: &str) -> Result<()> {
    write(page, path, text, 0o644, None)
}

pub(super) fn write_key(page: &mut Page, path: &Path, key: &Key) -> Result<()> {
    let service = User::from_name(SERVICE_USER).ok().flatten().filter(|_| geteuid().is_root());
    write(page, path, &format!("{}\n", key_line(key)), 0o600, service.map(|user| user.uid.as_raw()))
}

pub(super) fn write(
    page: &mut Page,
    path: &Path,
    text: &str,
    mode: u32,
    owner: Option<u32>,
) -> Result<()> {
    let kept = replace(path, text, mode, owner).map_err(|error| {
        let fix = if error.kind() == ErrorKind::PermissionDenied {
            "Run it with sudo, or name"
        } else {
            "Name"
        };
        anyhow!(
            "{}: cannot write it: {error}\n  {fix} another place with --config.",
            path.display()
        )
    })?;
    let kept = kept.map(|kept| format!(", and kept the old one as {}", kept.display()));
    page.quote(Tone::Plain, format!("Wrote {}{}.", path.display(), kept.unwrap_or_default()));
    Ok(())
}

/// Gives the new name of the file that was there.
fn replace(path: &Path, text: &str, mode: u32, owner: Option<u32>) -> io::Result<Option<PathBuf>> {
    let dir = path.parent().ok_or(ErrorKind::IsADirectory)?;
    fs::create_dir_all(dir)?;
    let mut draft = NamedTempFile::new_in(dir).map_err(|error| io::Error::from(error.kind()))?;
    draft.write_all(text.as_bytes())?;
    draft.as_file().set_permissions(Permissions::from_mode(mode))?;
    fchown(&draft, owner, None)?;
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
