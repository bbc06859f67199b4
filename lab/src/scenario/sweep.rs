//! One setting of a scenario, at several values.

use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use manet_config::{Document, Mistake};
use toml::{Table, Value};

use super::{Scenario, check, dir_of};

/// A key such as `field.range`, and its values.
#[derive(Clone, Debug)]
pub struct Sweep {
    /// The key.
    pub key: String,
    values: Vec<Value>,
}

impl FromStr for Sweep {
    type Err = String;

    /// Values are TOML, but plain words and times need no quotes.
    fn from_str(text: &str) -> Result<Self, String> {
        let (key, list) = text.split_once('=').unwrap_or_default();
        let one = |word: &str| word.trim().parse().unwrap_or_else(|_| Value::from(word.trim()));
        let values = match format!("[{list}]").parse() {
            Ok(Value::Array(values)) => values,
            _ => list.split(',').map(one).collect(),
        };
        if key.trim().is_empty() || values.is_empty() {
            return Err("write a key and its values, as in field.range=150,200,250".into());
        }
        Ok(Self { key: key.trim().into(), values })
    }
}

impl Sweep {
    /// The scenario that is `written` at `path`, with each value in turn, and that value as text.
    pub(crate) fn scenarios(
        &self,
        written: &Scenario,
        path: &Path,
    ) -> Result<Vec<(Option<String>, Scenario)>> {
        let file: Table = written.document.text().parse()?;
        let scenario = |value: &Value| {
            let has_own_flag = self.key == "protocol" || self.key == "seed";
            ensure!(!has_own_flag, "use --protocol or --seeds for that");
            let mut file = file.clone();
            set(&mut file, &self.key, value)?;
            let text = value.as_str().map_or_else(|| value.to_string(), String::from);
            let name = format!("{} with {} = {value}", path.display(), self.key);
            let scenario = check::scenario(&Document::new(name, &file.to_string()), dir_of(path));
            let scenario = scenario.map_err(Mistake::without_line)?;
            Ok((Some(text), Scenario { document: Arc::clone(&written.document), ..scenario }))
        };
        let scenarios = self.values.iter().map(scenario).collect::<Result<_>>();
        scenarios.with_context(|| format!("cannot sweep {}", self.key))
    }
}

/// A key such as `flow.rate` is set in every flow.
fn set(table: &mut Table, key: &str, value: &Value) -> Result<()> {
    let Some((section, rest)) = key.split_once('.') else {
        table.insert(key.into(), value.clone());
        return Ok(());
    };
    let sections = match table.entry(section).or_insert(Table::new().into()) {
        Value::Array(all) => all.as_mut_slice(),
        one => std::slice::from_mut(one),
    };
    for each in sections {
        let Value::Table(inner) = each else { bail!("`{section}` is not a section") };
        set(inner, rest, value)?;
    }
    Ok(())
}
