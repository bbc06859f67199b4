//! The settings and keys that are in force: the operator's files, with what admins have changed.

use std::path::Path;

use manet_proto::Key;

use crate::stored::is_hidden;
use crate::{
    Config, Document, Mistake, Overlay, StoredKeys, StoredSettings, read_keys, read_stored,
};

impl Config {
    /// Reads and checks the file at `path`, with the changes that admins have confirmed.
    pub fn load(path: &Path) -> Result<Self, Mistake> {
        Self::in_force(&Self::read(path)?)
    }

    /// Does as [`load`](Self::load), with the text of the file.
    pub fn in_force(file: &Document) -> Result<Self, Mistake> {
        Self::with_stored(file, |stored| &stored.overlay)
    }

    /// Does as [`load`](Self::load), and adds the change that awaits its confirmation.
    pub fn load_on_trial(path: &Path) -> Result<Self, Mistake> {
        Self::with_stored(&Self::read(path)?, |stored| {
            stored.trial.as_ref().map_or(&stored.overlay, |trial| &trial.overlay)
        })
    }

    /// Checks `file` with `overlay` laid over it. Messages call the result `name`.
    pub fn overlaid(file: &Document, overlay: &Overlay, name: &str) -> Result<Self, Mistake> {
        Self::parse(&Document::new(name, &overlay.over(file))).map_err(Mistake::without_line)
    }

    fn with_stored(
        file: &Document,
        choose: fn(&StoredSettings) -> &Overlay,
    ) -> Result<Self, Mistake> {
        let written = Self::parse(file)?;
        let path = written.state_dir.join(StoredSettings::FILE);
        // A config with no admins can be checked by a user who may not enter its state directory.
        if written.admins.is_empty() && is_hidden(&path) {
            return Ok(written);
        }
        let Some(stored) = read_stored(&path)? else { return Ok(written) };
        let name = format!("the config, with the admins' changes in {}", path.display());
        Self::overlaid(file, choose(&stored), &name)
    }

    /// The mesh's keys: those of `key_file`, with the rotated ones in place of those that an admin has retired.
    pub fn keys(&self) -> Result<Vec<Key>, Mistake> {
        let Some(path) = &self.key_file else { return Ok(Vec::new()) };
        let (written, path) = (read_keys(path)?, self.state_dir.join(StoredKeys::FILE));
        if self.admins.is_empty() && is_hidden(&path) {
            return Ok(written);
        }
        let rotated = read_stored::<StoredKeys>(&path)?.and_then(|stored| stored.over(&written));
        Ok(rotated.unwrap_or(written))
    }
}
