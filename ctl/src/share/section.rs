//! Adds a section to the config, replaces it or removes it. Every line outside it stays as it is.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use manet_config::{Config, Document};
use manet_problem::problem;
use manet_proto::control::{Query, Reloaded};
use serde_json::Value;

use crate::client::Client;
use crate::exit::{Exit, Failure};
use crate::files;

pub(super) struct ConfigFile {
    pub(super) path: PathBuf,
    pub(super) config: Config,
    document: Document,
}

/// A config that has passed its checks, and is still to be written.
pub(super) struct Draft<'a> {
    file: &'a ConfigFile,
    text: String,
    pub(super) config: Config,
}

impl ConfigFile {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let document = Document::read(path, "Set this node up with `sudo manetctl init`.")?;
        Ok(Self { path: path.into(), config: Config::in_force(&document)?, document })
    }

    /// Gives the section of this `kind` and `name` these `keys`, except those that are null.
    pub(super) fn with(&self, kind: &str, name: &str, keys: &[(&str, Value)]) -> Result<Draft<'_>> {
        let mut text = self.document.text().to_owned();
        let line_end = if text.contains("\r\n") { "\r\n" } else { "\n" };
        // JSON's strings, numbers and lists are TOML's too.
        let mut section = format!("[[{kind}]]{line_end}name = {}{line_end}", Value::from(name));
        for (key, value) in keys.iter().filter(|(_, value)| !value.is_null()) {
            section += &format!("{key} = {value}{line_end}");
        }
        match self.document.section(kind, name) {
            Some(old) => text.replace_range(old, &section),
            None if text.ends_with('\n') => text += &format!("{line_end}{section}"),
            None => text += &format!("{line_end}{line_end}{section}"),
        }
        let draft = self.draft(text)?;
        // A section that says the same already keeps its comments.
        if draft.config == self.config {
            self.draft(self.document.text().into())
        } else {
            Ok(draft)
        }
    }

    pub(super) fn without(&self, kind: &str, name: &str) -> Result<Draft<'_>> {
        let section = self.document.section(kind, name).with_context(|| {
            let path = self.path.display();
            problem!("{name} is not shared in that way", "{path} has no section [[{kind}]] for it.")
        })?;
        let (before, after) =
            (&self.document.text()[..section.start], &self.document.text()[section.end..]);
        let blank = ["\r\n", "\n"].into_iter().find(|end| before.ends_with(&end.repeat(2)));
        self.draft([&before[..before.len() - blank.map_or(0, str::len)], after].concat())
    }

    fn draft(&self, text: String) -> Result<Draft<'_>> {
        let config = Config::in_force(&Document::new("the changed config", &text));
        Ok(Draft { file: self, text, config: config.map_err(|mistake| mistake.without_line())? })
    }
}

impl Draft<'_> {
    /// Writes it, and says whether a daemon runs and has taken it. If one cannot, the old config is back.
    pub(super) fn apply(&self, client: &Client) -> Result<bool> {
        let ConfigFile { path, document, .. } = self.file;
        files::edit(path, &self.text)?;
        let cause = match client.ask::<Reloaded>(Query::Reload) {
            Ok(Reloaded { problem: None, .. }) => return Ok(true),
            Err(Failure { exit: Exit::NotRunning, .. }) => return Ok(false),
            Ok(Reloaded { problem: Some(problem), .. }) => problem,
            Err(failure) => failure.to_string(),
        };
        files::edit(path, document.text())?;
        _ = client.ask::<Reloaded>(Query::Reload);
        bail!("nothing was changed: {cause}")
    }
}
