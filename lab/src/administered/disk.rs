//! A node's files, in memory.

use manet_admin::{Disk, StoredIdentity};
use manet_config::{Document, StoredSettings};
use manet_problem::{Problem, problem};
use manet_proto::Key;

/// What outlasts a restart of a simulated node.
#[derive(Clone, Default)]
pub struct MemoryDisk {
    /// The operator's config.
    pub config: String,
    /// The mesh's keys.
    pub keys: Vec<Key>,
    /// What admins have set.
    pub settings: StoredSettings,
    /// The node's identity and pins.
    pub identity: Option<StoredIdentity>,
    /// Whether every write fails.
    pub is_read_only: bool,
    /// The writes of settings or keys after which the power fails, before the node can act or reply.
    pub writes_until_power_cut: Option<u32>,
}

impl MemoryDisk {
    fn ensure_writable(&self) -> Result<(), Problem> {
        if self.is_read_only { Err(problem!("its disk is read-only", "")) } else { Ok(()) }
    }

    fn count_write(&mut self) -> Result<(), Problem> {
        self.ensure_writable()?;
        self.writes_until_power_cut =
            self.writes_until_power_cut.map(|left| left.saturating_sub(1));
        Ok(())
    }
}

impl Disk for MemoryDisk {
    fn config(&self) -> Result<Document, Problem> {
        Ok(Document::new("config", &self.config))
    }

    fn settings(&self) -> Result<StoredSettings, Problem> {
        Ok(self.settings.clone())
    }

    fn identity(&self) -> Result<Option<StoredIdentity>, Problem> {
        Ok(self.identity.clone())
    }

    fn keys(&self) -> Result<Vec<Key>, Problem> {
        Ok(self.keys.clone())
    }

    fn store_settings(&mut self, settings: &StoredSettings) -> Result<(), Problem> {
        self.count_write().map(|()| self.settings = settings.clone())
    }

    fn store_identity(&mut self, identity: &StoredIdentity) -> Result<(), Problem> {
        self.ensure_writable().map(|()| self.identity = Some(identity.clone()))
    }

    fn store_keys(&mut self, keys: &[Key]) -> Result<(), Problem> {
        self.count_write().map(|()| self.keys = keys.into())
    }
}
