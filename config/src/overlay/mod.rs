//! The settings that admins have changed. The service may not write the operator's file, so they are kept apart
//! and laid over its text. Where the operator has since changed a setting in the file, the file wins.

mod assignment;
mod edit;
mod value;

use manet_problem::{Problem, problem};
use serde::{Deserialize, Serialize};

pub use self::assignment::Assignment;
use self::assignment::Place;
use self::edit::Spot;
use crate::{Config, Document, Mistake};

/// The settings that replace those of the operator's file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Overlay(Vec<Entry>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Entry {
    /// As `KEY=VALUE`. It is checked again on each use, since root reads what the service has stored.
    set: String,
    /// The value that the operator's file had then.
    written: Option<String>,
}

impl Entry {
    /// What it sets, unless the operator has changed that setting since.
    fn in_force(&self, file: &Document) -> Option<Assignment> {
        let assignment = Assignment::parse(&self.set).ok()?;
        let spot = Spot::of(file.text(), &assignment)?;
        let is_unchanged = match (spot.written(file.text()), &self.written) {
            (Some(now), Some(then)) => value::is_same(now, then),
            (now, then) => now.is_none() && then.is_none(),
        };
        is_unchanged.then_some(assignment)
    }
}

impl Overlay {
    /// Each entry, as `KEY=VALUE`.
    pub fn lines(&self) -> Vec<String> {
        self.0.iter().map(|entry| entry.set.clone()).collect()
    }

    /// Adds `assignment`, and says whether `file` has a place for it. One for a radio has none on a cable.
    pub fn set(&mut self, file: &Document, assignment: &Assignment) -> Result<bool, Problem> {
        let mut assignment = assignment.clone();
        if let (Place::Radio(None), field) = assignment.place() {
            assignment.key = match &edit::radios(file.text())[..] {
                [] => return Ok(false),
                [only] => format!("{only}.{field}"),
                [first, ..] => {
                    let fix = format!("Name one, as in {first}.{field}.");
                    return Err(problem!("it has several radios", "{fix}"));
                }
            };
        }
        let Some(spot) = Spot::of(file.text(), &assignment) else { return Ok(false) };
        self.0.retain(|entry| entry.set.split('=').next() != Some(&assignment.key));
        if assignment.value.is_some() {
            let written = spot.written(file.text()).map(String::from);
            self.0.push(Entry { set: assignment.to_string(), written });
        }
        Ok(true)
    }

    /// Removes and gives the entries whose setting the operator has changed since. A file with a mistake
    /// does not show what the operator wants, so it overrules nothing.
    pub fn take_overruled(&mut self, file: &Document) -> Result<Vec<String>, Mistake> {
        Config::parse(file)?;
        let overruled = self.0.extract_if(.., |entry| entry.in_force(file).is_none());
        Ok(overruled.map(|entry| entry.set).collect())
    }

    /// The text of `file`, with these settings in it.
    pub fn over(&self, file: &Document) -> String {
        let mut text = file.text().to_owned();
        for assignment in self.0.iter().filter_map(|entry| entry.in_force(file)) {
            if let Some(spot) = Spot::of(&text, &assignment) {
                spot.fill(&mut text, &assignment);
            }
        }
        text
    }
}
