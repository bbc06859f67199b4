//! The file of an admin's roster. It lies beside the mesh's first admin key, and later keys go on with it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{self, Path, PathBuf};

use anyhow::{Result, bail};
use manet_admin::Roster;
use manet_config::Admin;
use manet_problem::{Problem, problem};

use super::key::lock;
use crate::files;

const EXTENSION: &str = "roster";

pub(super) struct RosterFile {
    path: PathBuf,
    /// A roster nearby that is not known to be of this mesh.
    stranger: Option<PathBuf>,
    /// The key that it is named after, if that is another.
    _lock: Option<File>,
}

impl RosterFile {
    /// The roster of the `key` file, or the one beside that or the `config` that was handed on to its `admin`.
    pub(super) fn find(key: &Path, admin: Admin, config: &Path) -> Result<Self> {
        let own = in_real_folder(key)?.with_added_extension(EXTENSION);
        let mut others = rosters_beside(&own);
        others.extend(in_real_folder(config).iter().flat_map(|config| rosters_beside(config)));
        let has_own = others.remove(&own);
        let (mut found, strangers): (Vec<_>, Vec<_>) = others
            .into_iter()
            .partition(|path| read(path).is_ok_and(|roster| roster.is_handed_to(admin)));
        found.extend(has_own.then(|| own.clone()));
        if let [one, other, ..] = &found[..] {
            let (one, other) = (one.display(), other.display());
            bail!(problem!(
                "this key has two rosters: {one} and {other}",
                "Keep the one that has the mesh's exclusions, and move the other away."
            ));
        }
        let path = found.pop().unwrap_or_else(|| own.clone());
        let first_key = path.with_extension("");
        let held = File::open(&first_key).ok().filter(|_| path != own && !is_same(&first_key, key));
        held.iter().try_for_each(|file| lock(file, &first_key))?;
        Ok(Self { path, stranger: strangers.into_iter().next(), _lock: held })
    }

    pub(super) fn read(&self) -> Result<Roster> {
        read(&self.path)
    }

    /// Why an empty roster may be the wrong one, as when `admins` was changed by hand.
    pub(super) fn doubt(&self) -> Option<Problem> {
        let (own, other) = (self.path.display(), self.stranger.as_ref()?.display());
        Some(problem!(
            "this key has no roster yet, and {other} is another key's",
            "If that is of this mesh, keep its exclusions: mv {other} {own}\n\
             Otherwise begin a new one with `manetctl admit`, and then repeat any --without."
        ))
    }

    pub(super) fn store(&self, roster: &Roster) -> Result<()> {
        let stored = files::try_write_secret(&self.path, &serde_json::to_string_pretty(roster)?);
        Ok(stored.map_err(|error| {
            let fix = "Keep the admin's key in a directory that you may write.";
            problem!("cannot write it: {error}", "{fix}").about(self.path.display())
        })?)
    }
}

/// One folder can have several names, and a roster must be found only once.
fn in_real_folder(file: &Path) -> Result<PathBuf> {
    let file = path::absolute(file)?;
    let folder = file.parent().unwrap_or(&file).canonicalize()?;
    Ok(folder.join(file.file_name().unwrap_or_default()))
}

fn is_same(one: &Path, other: &Path) -> bool {
    one.canonicalize().ok() == other.canonicalize().ok()
}

fn rosters_beside(file: &Path) -> BTreeSet<PathBuf> {
    let entries = fs::read_dir(file.parent().unwrap_or(file)).into_iter().flatten().flatten();
    let paths = entries.map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|it| it == EXTENSION)).collect()
}

fn read(path: &Path) -> Result<Roster> {
    let read = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Roster::default()),
        read => read.and_then(|bytes| Ok(serde_json::from_slice(&bytes)?)),
    };
    Ok(read.map_err(|error| {
        let fix = "Restore it, or move it away and enrol the nodes again with `manetctl admit`.";
        problem!("cannot read it: {error}", "{fix}").about(path.display())
    })?)
}
