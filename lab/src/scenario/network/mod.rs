//! The files that a scenario's `topology` can name.

mod map;
mod meshnet;

use manet_config::{Document, Mistake};
use manet_problem::Problem;
use manet_proto::Protocol;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::Names;
use crate::Topology;

pub(super) struct Network {
    pub(super) names: Names,
    pub(super) topology: Topology,
    /// The one that it ran, if it is a mesh of manetd.
    pub(super) protocol: Option<Protocol>,
    /// What the file is known to lack.
    pub(super) warnings: Vec<String>,
}

impl Network {
    /// If `lossless`, its links lose nothing.
    pub(super) fn read(document: &Document, lossless: bool) -> Result<Self, Mistake> {
        #[derive(Deserialize)]
        struct Marks {
            origin: Option<IgnoredAny>,
            links: Option<IgnoredAny>,
        }
        let fix = "It must be the JSON of `manetctl map --json`, or of meshnet-lab.";
        match parse(document, fix)? {
            Marks { origin: Some(_), links: None } => map::read(document, lossless),
            _ => meshnet::read(document, lossless),
        }
    }
}

fn parse<'a, T: Deserialize<'a>>(document: &'a Document, fix: &str) -> Result<T, Mistake> {
    let text = document.text();
    serde_json::from_str(text).map_err(|error| {
        let lines_before = text.split_inclusive('\n').take(error.line().saturating_sub(1));
        let start = lines_before.map(str::len).sum();
        document.mistake(Some(start..start), Problem::new(error.to_string(), fix))
    })
}

/// IDs are often addresses, whose punctuation a name cannot have.
fn name_for(id: &str) -> String {
    id.replace(|c: char| !c.is_alphanumeric(), "_")
}
