//! The device of the kernel's WireGuard.

use std::io;

use anyhow::{Context, Result};
use manet_config::WIREGUARD_NAME;
use rtnetlink::LinkWireguard;

use super::Host;
use super::netlink::{gone_either_way, is_new};

impl Host {
    /// Makes the device if it is missing, and gives its index. `None` if the kernel has no WireGuard.
    pub(crate) async fn add_wireguard(&mut self, mtu: u32) -> Result<Option<u32>> {
        if self.lacks_wireguard {
            return Ok(None);
        }
        let link = LinkWireguard::new(WIREGUARD_NAME).build();
        let added = is_new(self.netlink.0.link().add(link).execute().await);
        if added.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EOPNOTSUPP)) {
            self.lacks_wireguard = true;
            return Ok(None);
        }
        let is_new = added.with_context(|| format!("cannot create {WIREGUARD_NAME}"))?;
        let Some(device) = self.netlink.device(WIREGUARD_NAME).await? else { return Ok(None) };
        if is_new {
            self.settings.prepare_tun(&device)?;
        }
        let prepared = async {
            self.netlink.set_mtu(device.index, mtu).await?;
            self.bring_up(&device).await?;
            io::Result::Ok(Some(device.index))
        };
        prepared.await.with_context(|| format!("cannot set {WIREGUARD_NAME} up"))
    }

    /// Removes the device, also one that a killed run has left.
    pub(crate) async fn remove_wireguard(&self) -> Result<()> {
        let Some(device) = self.netlink.device(WIREGUARD_NAME).await? else { return Ok(()) };
        let removed = gone_either_way(self.netlink.0.link().del(device.index).execute().await);
        removed.with_context(|| format!("cannot remove {WIREGUARD_NAME}"))
    }
}
