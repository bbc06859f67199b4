//! Checks the settings of nodes: the sections `[defaults]` and `[node.NAME]`.

use std::collections::BTreeMap;
use std::sync::Arc;

use itertools::Itertools;
use manet_config::{Config, Document, MAX_KEYS, Mistake};
use manet_problem::Problem;

use super::{Checker, Result};
use crate::scenario::file::{self, File};
use crate::scenario::settings::NodeSettings;

/// Each uplink of a real host has a /24 of 192.168.0.0/16.
const MAX_UPLINKS: usize = 255;

impl Checker<'_> {
    pub(super) fn nodes(&self, file: &File) -> Result<Vec<Arc<NodeSettings>>> {
        let defaults =
            file::Node { battery: file.defaults.battery.or(file.battery), ..file.defaults.clone() };
        let shared = Arc::new(self.settings(&defaults)?);
        let mut nodes = vec![shared; self.names.all().len()];
        let mut sections = BTreeMap::new();
        for (name, own) in &file.node {
            let (node, section) = (self.node(name)?, own.clone().or(&defaults));
            let is_first = !sections.contains_key(&node);
            self.require(is_first, name, "this node has two sections", "Join them.")?;
            nodes[node] = self.settings(&section)?.into();
            sections.insert(node, section);
        }
        let keyless = nodes.iter().position(|it| it.encrypts() && it.keys.is_empty());
        if let Some(node) = keyless
            && let Some(line) = &sections.get(&node).unwrap_or(&defaults).encrypt
        {
            let what = format!("`encrypt` needs a key, and {} has none", self.names.all()[node]);
            return Err(self.mistake(line, &what, "Give the nodes one, as in: key = \"mesh\""));
        }
        for (node, settings) in
            nodes.iter_mut().enumerate().filter(|(node, it)| it.block.contains(node))
        {
            let block = settings.block.iter().copied().filter(|&other| other != node).collect();
            *settings = NodeSettings { block, ..(**settings).clone() }.into();
        }
        if nodes.iter().filter(|node| node.has_uplink).count() > MAX_UPLINKS {
            let problem =
                Problem::new("there are too many uplinks", format!("Use at most {MAX_UPLINKS}."));
            return Err(self.document.mistake(None, problem));
        }
        Ok(nodes)
    }

    fn settings(&self, node: &file::Node) -> Result<NodeSettings> {
        let names = node.key.as_ref().map_or(&[][..], |keys| keys.get_ref().all());
        if let Some(keys) = &node.key {
            let fix = format!("Name at most {MAX_KEYS}.");
            self.require(names.len() <= MAX_KEYS, keys, "there are too many keys", &fix)?;
        }
        let written = [
            ("encrypt", &node.encrypt),
            ("relay", &node.relay),
            ("announce_priority", &node.announce_priority),
            ("multicast_limit", &node.multicast_limit),
            ("cost", &node.cost),
        ];
        // The daemon's own checks judge each line, so a scenario takes what a config takes.
        let mut lines = <(String, String)>::default();
        let mut config =
            config_with(&lines).map_err(|problem| self.document.mistake(None, problem))?;
        for (key, value) in
            written.into_iter().filter_map(|(key, value)| Some((key, value.as_ref()?)))
        {
            *(if key == "cost" { &mut lines.1 } else { &mut lines.0 }) +=
                &format!("{key} = {}\n", value.get_ref());
            config = self.at(value, config_with(&lines))?;
        }
        Ok(NodeSettings {
            lines,
            config,
            keys: names.iter().unique().map(|name| NodeSettings::key_called(name)).collect(),
            block: node.block.iter().flatten().map(|name| self.node(name)).try_collect()?,
            has_uplink: node.uplink.unwrap_or(false),
            battery: node.battery.map(u64::from),
        })
    }
}

fn config_with((top, interface): &(String, String)) -> std::result::Result<Config, Problem> {
    let rest = "protocol = 'cob'\naddress = '10.77.0.1/16'\nkey_file = '/key'\n[[interface]]\nname = 'air0'";
    Config::parse(&Document::new("", &format!("{top}{rest}\n{interface}")))
        .map_err(Mistake::without_place)
}
