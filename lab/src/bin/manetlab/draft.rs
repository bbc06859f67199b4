//! Output files that are replaced only once they are complete.

use std::fs::{File, Metadata, Permissions};
use std::io::{self, Seek};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use tempfile::Builder;

/// An output file that is being written. It has no name until it is complete, so a run that fails
/// or is interrupted leaves the old file in place.
pub(crate) struct Draft<'a> {
    path: &'a Path,
    pub(crate) scratch: File,
}

impl<'a> Draft<'a> {
    /// Fails now, not after the run, if the file cannot be written.
    pub(crate) fn new(path: &'a Path) -> Result<Self> {
        let writable = if path.exists() {
            File::options().append(true).open(path).map(drop)
        } else {
            Builder::new().tempfile_in(dir_of(path)).map(drop)
        };
        let writable = writable.map_err(|error| io::Error::from(error.kind()));
        writable.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path, scratch: tempfile::tempfile()? })
    }

    pub(crate) fn save(mut self) -> Result<()> {
        self.write().with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn write(&mut self) -> io::Result<()> {
        self.scratch.rewind()?;
        let path = self.path.canonicalize().unwrap_or_else(|_| self.path.into());
        let old = path.metadata().ok();
        let replacement = Builder::new()
            .permissions(old.as_ref().map_or(Permissions::from_mode(0o666), Metadata::permissions))
            .tempfile_in(dir_of(&path));
        match replacement.ok().filter(|_| old.is_none_or(|old| old.is_file())) {
            Some(mut replacement) => {
                io::copy(&mut self.scratch, &mut replacement)?;
                Ok(replacement.persist(path).map(drop)?)
            }
            // A pipe, a device, or a file in a directory that takes no other.
            None => io::copy(&mut self.scratch, &mut File::create(self.path)?).map(drop),
        }
    }
}

fn dir_of(path: &Path) -> &Path {
    path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
