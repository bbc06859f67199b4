//! The admins of a new node, and what earlier admins have left on its disk.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use manet_admin::AdminKey;
use manet_config::{Admin, StoredKeys, StoredSettings};

use crate::admin::key::{KEY_FILE, KeyFile, file_text, random};
use crate::cli::Init;
use crate::files;
use crate::page::{Page, Tone};

pub(super) struct Admins {
    pub(super) public: Vec<Admin>,
    /// A private key that is still to be written.
    new: Option<(PathBuf, AdminKey)>,
}

impl Admins {
    /// A node that joins a mesh has those that its invitation names. The first node makes a key, or keeps its own.
    pub(super) fn choose(options: &Init, config: &Path) -> Result<Self> {
        let path = config.with_file_name(KEY_FILE);
        if options.key.is_some() || options.no_admin || !options.admin.is_empty() {
            return Ok(Self { public: options.admin.clone(), new: None });
        }
        if path.symlink_metadata().is_ok() {
            return Ok(Self { public: vec![KeyFile::open(&path)?.key.public()], new: None });
        }
        let key = AdminKey::new(random()?);
        Ok(Self { public: vec![key.public()], new: Some((path, key)) })
    }

    /// The value of `admins`, unless there are none.
    pub(super) fn value(&self) -> Option<String> {
        let keys = Vec::from_iter(self.public.iter().map(Admin::to_string));
        (!keys.is_empty()).then(|| serde_json::Value::from(keys).to_string())
    }

    pub(super) fn write(&self, page: &mut Page) -> Result<()> {
        let Some((path, key)) = &self.new else { return Ok(()) };
        files::write_secret(path, &file_text(key))?;
        let advice = "Whoever has it can change every node, so keep a copy, and keep it safe.";
        page.quote(Tone::Plain, format!("Wrote the admin's key to {}. {advice}", path.display()));
        Ok(())
    }
}

/// Moves aside what admins have changed, which would otherwise replace what `init` has just been told.
pub(super) fn set_changes_aside(
    page: &mut Page,
    state_dir: &Path,
    has_new_key: bool,
) -> Result<()> {
    let names = [Some(StoredSettings::FILE), has_new_key.then_some(StoredKeys::FILE)];
    for path in
        names.into_iter().flatten().map(|name| state_dir.join(name)).filter(|path| path.exists())
    {
        let (shown, kept) = (path.display(), path.with_added_extension("old"));
        fs::rename(&path, &kept).with_context(|| format!("{shown}: cannot move it"))?;
        page.quote(Tone::Plain, format!("Moved what admins had set to {}.", kept.display()));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rotated_key_is_set_aside_only_for_a_new_one() {
        let dir = tempfile::tempdir().unwrap();
        let names = [StoredSettings::FILE, StoredKeys::FILE];
        names.iter().for_each(|name| fs::write(dir.path().join(name), "").unwrap());
        for (has_new_key, left) in [(false, [false, true]), (true, [false, false])] {
            set_changes_aside(&mut Page::default(), dir.path(), has_new_key).unwrap();
            assert_eq!(names.map(|name| dir.path().join(name).exists()), left);
        }
        assert!(dir.path().join("keys.json.old").exists());
    }
}
