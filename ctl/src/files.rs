//! Writes the config, keys and other files. Each appears whole or not at all.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, fchown};
use std::path::Path;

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
pub(crate) fn ensure_replaceable(path: &Path, text: &str, force: bool) -> Result<()> {
    let problem = problem!(
        "there is a config already",
        "Add --force to replace it. `sudo manetctl invite` prints the command that joins another \
         machine."
    );
    ensure!(force || !holds_anything(path) || holds(path, text), problem.about(path.display()));
    Ok(())
}

pub(crate) fn write_public(page: &mut Page, path: &Path, text: &str) -> Result<()> {
    if holds(path, text) { Ok(()) } else { write(page, path, text, 0o644) }
}

pub(crate) fn write_key(page: &mut Page, path: &Path, key: &Key) -> Result<()> {
    write(page, path, &format!("{}\n", key_line(key)), 0o600)
}

/// Lets the service read a key.
pub(crate) fn hand_to_service(path: &Path) -> Result<()> {
    let Some(service) = User::from_name(SERVICE_USER)? else { return Ok(()) };
    chown(path, Some(service.uid.as_raw()), None)
        .with_context(|| format!("{}: cannot give it to the user {SERVICE_USER}", path.display()))
}

/// Writes a line that only root may read, and keeps no copy of the old one.
pub(crate) fn write_secret(path: &Path, line: &str) -> Result<()> {
    explained(path, try_write_secret(path, line))
}

/// Does as [`write_secret`], and leaves it to the caller to explain an error.
pub(crate) fn try_write_secret(path: &Path, line: &str) -> io::Result<()> {
    persist(draft(path, &format!("{line}\n"), 0o600)?, path)
}

/// Does as [`rewrite`], for a file that the operator has named.
pub(crate) fn edit(path: &Path, text: &str) -> Result<()> {
    explained(path, fs::canonicalize(path).and_then(|path| rewrite(&path, text)))
}

/// Gives a file new text. Its owner and its permissions stay.
pub(crate) fn rewrite(path: &Path, text: &str) -> io::Result<()> {
    let old = path.metadata().ok();
    let draft = draft(path, text, old.as_ref().map_or(0o644, MetadataExt::mode))?;
    old.iter().try_for_each(|old| fchown(draft.as_file(), Some(old.uid()), Some(old.gid())))?;
    let version = |file: &fs::Metadata| (file.ino(), file.modified().ok());
    if path.metadata().ok().as_ref().map(version) != old.as_ref().map(version) {
        return Err(io::Error::new(ErrorKind::Interrupted, "another program has just changed it"));
    }
    match persist(draft, path) {
        // A file that is mounted by itself, as in a container, cannot be replaced.
        Err(error) if error.kind() == ErrorKind::ResourceBusy => fs::write(path, text),
        other => other,
    }
}

pub(crate) fn remove(page: &mut Page, path: &Path) -> Result<()> {
    fs::remove_file(path).with_context(|| format!("{}: cannot remove it", path.display()))?;
    page.quote(Tone::Plain, format!("Removed {}.", path.display()));
    Ok(())
}

/// Keeps the file that was there under another name.
fn write(page: &mut Page, path: &Path, text: &str, mode: u32) -> Result<()> {
    let mut unused = (1..)
        .map(|number| path.with_added_extension(format!("old{number}")))
        .filter(|name| name.symlink_metadata().is_err());
    let kept = unused.next().filter(|_| holds_anything(path));
    let written = draft(path, text, mode).and_then(|draft| {
        kept.iter().try_for_each(|kept| fs::rename(path, kept))?;
        persist(draft, path)
    });
    explained(path, written)?;
    let kept = kept.map(|kept| format!(", and kept the old one as {}", kept.display()));
    page.quote(Tone::Plain, format!("Wrote {}{}.", path.display(), kept.unwrap_or_default()));
    Ok(())
}

fn explained(path: &Path, written: io::Result<()>) -> Result<()> {
    Ok(written.map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::PermissionDenied => "Run it with sudo, or name another place with --config.",
            _ => "Name another place with --config.",
        };
        problem!("cannot write it: {error}", "{fix}").about(path.display())
    })?)
}

/// A file beside `path`, which is on the disk: a Pi is often unplugged straight after it is set up.
fn draft(path: &Path, text: &str, mode: u32) -> io::Result<NamedTempFile> {
    let dir = path.parent().ok_or(ErrorKind::IsADirectory)?;
    fs::create_dir_all(dir)?;
    let mut draft = NamedTempFile::new_in(dir).map_err(|error| io::Error::from(error.kind()))?;
    draft.write_all(text.as_bytes())?;
    draft.as_file().set_permissions(Permissions::from_mode(mode))?;
    draft.as_file().sync_all()?;
    Ok(draft)
}

fn persist(draft: NamedTempFile, path: &Path) -> io::Result<()> {
    draft.persist(path)?;
    path.parent().into_iter().try_for_each(|dir| fs::File::open(dir)?.sync_all())
}
