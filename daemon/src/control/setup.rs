//! The config and its keys, and which changes to them need a restart.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Result;
use manet_config::Config;
use manet_proto::control::Reloaded;
use manet_proto::{Addresses, Instant, Key, Settings, Text};

use crate::os::clock;
use crate::radios::Interfaces;

#[derive(Clone)]
pub(crate) struct Setup {
    path: PathBuf,
    pub(crate) config: Config,
    /// When it was read.
    pub(crate) read: Instant,
    pub(crate) keys: Vec<Key>,
    /// Whether it includes a change that an admin has yet to confirm.
    pub(crate) is_on_trial: bool,
    name: Option<Text>,
    /// The interface that the address was derived from at the start.
    pub(crate) derived_from: Option<String>,
    /// When the config had last been written, and which of its settings then waited for a restart.
    needs_restart: Option<(Option<SystemTime>, Vec<String>)>,
}

impl Setup {
    pub(crate) fn load(path: &Path) -> Result<Self> {
        Self::load_as(path, false)
    }

    pub(crate) fn load_as(path: &Path, is_on_trial: bool) -> Result<Self> {
        let config = if is_on_trial { Config::load_on_trial(path) } else { Config::load(path) }?;
        let keys = config.keys()?;
        let first = config.interfaces.first().filter(|_| config.derives_address());
        let derived_from = first.map(|first| first.name.clone());
        let name = config.node_name.clone().or_else(host_name);
        Ok(Self {
            path: path.into(),
            config,
            read: clock::now(),
            keys,
            is_on_trial,
            name,
            derived_from,
            needs_restart: None,
        })
    }

    pub(crate) fn settings(
        &self,
        addresses: Addresses,
        interfaces: &Interfaces,
        matches_dscp: bool,
    ) -> Settings {
        let Config { protocol, remote_queries, relay, reach, multicast_limit, tuning, .. } =
            self.config.clone();
        Settings {
            protocol,
            name: self.name.clone(),
            remote_queries,
            addresses,
            interfaces: interfaces.settings(),
            keys: self.keys.clone(),
            encryption: self.config.encryption,
            reach,
            announce_priority: self.config.announce_priority,
            block: self.config.block.clone(),
            relay,
            multicast_limit,
            tuning,
            matches_dscp,
        }
    }

    /// What a reload would do now. A config with a mistake changes nothing.
    pub(crate) fn pending(&self, mesh: Addresses) -> Reloaded {
        self.read_again(mesh).map(|(_, reloaded)| reloaded).unwrap_or_default()
    }

    /// The settings that wait for a restart. This is asked often, so it reads only a config that is new.
    pub(crate) fn needs_restart(&mut self, mesh: Addresses) -> Vec<String> {
        let written = self.path.metadata().and_then(|file| file.modified()).ok();
        let known = self.needs_restart.take().filter(|(then, _)| *then == written);
        let known = known.unwrap_or_else(|| (written, self.pending(mesh).needs_restart));
        self.needs_restart.insert(known).1.clone()
    }

    /// What the files say now, with the old value of each setting that needs a restart.
    pub(crate) fn read_again(&self, mesh: Addresses) -> Result<(Self, Reloaded)> {
        let Self { path, config: mut new, read, keys, name, derived_from, .. } =
            Self::load_as(&self.path, self.is_on_trial)?;
        let old = &self.config;
        // Some defaults of that section follow the protocol.
        let has_other_prds = new.protocol == old.protocol
            && (new.tuning.prds != old.tuning.prds || new.gpsd != old.gpsd);
        let needs_restart = changed([
            ("protocol", new.protocol != old.protocol),
            ("address", new.address != old.address || derived_from != self.derived_from),
            ("prefix6", new.prefix6 != old.prefix6),
            ("table", new.policy.table != old.policy.table),
            ("rule_priority", new.policy.rule_priority != old.policy.rule_priority),
            ("control_socket", new.control_socket != old.control_socket),
            ("state_dir", new.state_dir != old.state_dir),
            ("country", new.country != old.country),
            ("cob", new.tuning.cob != old.tuning.cob),
            ("owl", new.tuning.owl != old.tuning.owl),
            ("prds", has_other_prds),
        ]);
        // IPv6 prefixes wait for the restart that turns IPv6 on.
        new.announce.retain(|announced| mesh.own_like(announced.prefix.addr()).is_some());
        new.reach.retain(|prefix| mesh.own_like(prefix.addr()).is_some());
        new.multicast.retain(|prefix| mesh.own_like(prefix.addr()).is_some());
        let mut config = Config { key_file: new.key_file, ..old.clone() };
        let applied = changed([
            ("key_file", keys != self.keys),
            ("encrypt", update(&mut config.encryption, new.encryption)),
            ("announce", update(&mut config.announce, new.announce)),
            ("announce_priority", update(&mut config.announce_priority, new.announce_priority)),
            ("nat", update(&mut config.nat, new.nat)),
            ("reach", update(&mut config.reach, new.reach)),
            ("uplink", update(&mut config.uplinks, new.uplinks)),
            ("lan", update(&mut config.lans, new.lans)),
            ("multicast", update(&mut config.multicast, new.multicast)),
            ("multicast_limit", update(&mut config.multicast_limit, new.multicast_limit)),
            ("block", update(&mut config.block, new.block)),
            ("relay", update(&mut config.relay, new.relay)),
            ("domain", update(&mut config.domain, new.domain)),
            ("node_name", name != self.name),
            ("admins", update(&mut config.admins, new.admins)),
            ("remote_queries", update(&mut config.remote_queries, new.remote_queries)),
            ("interface", update(&mut config.interfaces, new.interfaces)),
            ("log_level", update(&mut config.log_level, new.log_level)),
        ]);
        let setup = Self {
            path,
            config,
            read,
            keys,
            is_on_trial: self.is_on_trial,
            name,
            derived_from: self.derived_from.clone(),
            needs_restart: None,
        };
        Ok((setup, Reloaded { applied, needs_restart, ..Reloaded::default() }))
    }
}

fn host_name() -> Option<Text> {
    let name = nix::unistd::gethostname().ok().filter(|name| !name.is_empty())?;
    Some(Text::new(&name.to_string_lossy()))
}

/// Gives `setting` its new value, and says whether that is another.
fn update<T: PartialEq>(setting: &mut T, new: T) -> bool {
    std::mem::replace(setting, new) != *setting
}

fn changed<const N: usize>(settings: [(&str, bool); N]) -> Vec<String> {
    settings.into_iter().filter(|&(_, differs)| differs).map(|(key, _)| key.into()).collect()
}
