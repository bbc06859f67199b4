//! Makes a new config take effect while routing goes on.

use anyhow::Result;
use manet_proto::control::Reloaded;
use manet_proto::{Input, Relay};
use tracing::{info, warn};

use super::Driver;
use crate::datapath::BlackHoleDetector;
use crate::log::Trouble;

impl Driver<'_> {
    /// Reads the config again, applies it and logs the outcome. After an error, nothing has
    /// changed.
    pub(super) async fn reload(&mut self) -> Result<Reloaded> {
        let mut reloaded = self.try_reload().await.inspect_err(|error| {
            warn!(kind = "reload", "keeping the running configuration: {error:#}")
        })?;
        reloaded.overruled = self.admin.overruled(&self.setup.config);
        self.tell_admin_of_config();
        self.pin_neighbors();
        match reloaded.applied.as_slice() {
            [] => info!(kind = "reload", "reloaded, with nothing to apply"),
            applied => info!(kind = "reload", "reloaded, and applied: {}", applied.join(", ")),
        }
        reloaded.problem.iter().for_each(|problem| warn!(kind = "reload", "{problem}"));
        if !reloaded.needs_restart.is_empty() {
            warn!(kind = "reload", "these need a restart: {}", reloaded.needs_restart.join(", "));
        }
        Ok(reloaded)
    }

    async fn try_reload(&mut self) -> Result<Reloaded> {
        let (setup, reloaded) = self.setup.read_again(self.mesh)?;
        self.datapath.configure(&setup.config, &setup.keys)?;
        let old = std::mem::replace(&mut self.setup, setup).config;
        self.log.set_level(self.setup.config.log_level);
        let mut result = self.host.set_nat(&self.setup.config);
        result = result.and(self.dns.configure(&self.setup.config).await);
        for id in self.interfaces.obsolete(&self.setup.config) {
            self.handle(Input::InterfaceDown(id)).await;
            result = result.and(self.interfaces.remove(id, self.host).await);
        }
        result = result.and(self.interfaces.configure(&self.setup.config, self.host));
        let has_new_prefix = self.uplinks.configure(&self.setup.config);
        // The operator may have mended the firewall.
        self.datapath.black_hole = BlackHoleDetector::default();
        self.log.resolve(Trouble::BlackHole);
        self.tell_settings().await;
        result = result.and(self.read_devices().await);
        if has_new_prefix {
            self.uplinks.start_survey();
        }
        result = result.and(self.follow(&[]).await);
        if old.announce != self.setup.config.announce {
            let mut forwarding = self.uplinks.interfaces();
            forwarding.extend(self.interfaces.radios().map(|radio| radio.index));
            result = result.and(self.host.forward_only_on(&forwarding).await);
        }
        Ok(Reloaded { problem: result.err().map(|error| format!("{error:#}")), ..reloaded })
    }

    pub(super) async fn tell_settings(&mut self) {
        self.handle(self.settings()).await;
    }

    pub(super) fn settings(&self) -> Input<'static> {
        let mut settings =
            self.setup.settings(self.mesh, &self.interfaces, self.host.matches_dscp());
        settings.announce_priority = self.uplinks.priority(&self.setup.config);
        if self.datapath.black_hole.is_held_down() {
            settings.relay = settings.relay.max(Relay::LastResort);
        }
        Input::Settings(Box::new(settings))
    }
}
