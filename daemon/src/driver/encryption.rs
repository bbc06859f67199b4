//! Keeps the sessions, the filter for plain data and the kernel's WireGuard in step.

use anyhow::{Context, Result};
use manet_config::{Config, Exception, Port, WIREGUARD_NAME};
use manet_problem::{Problem, problem};
use manet_proto::{Addresses, Encryption, NodeId};

use super::{BATCH, Driver};
use crate::host::{Device, Filtered, Use, encrypted_mtu};
use crate::log::Trouble;

impl Driver<'_> {
    pub(super) fn refuses_plain(&self) -> bool {
        self.setup.config.encryption == Encryption::On
    }

    /// The largest packet that a program can send to a node.
    pub(super) fn data_mtu(&self) -> u32 {
        match self.setup.config.encryption {
            Encryption::Off => self.mtu(),
            _ => encrypted_mtu(self.mtu(), self.mesh.address.addr().into()).0.into(),
        }
    }

    /// Whether the packets that come in on this interface are ones that were decrypted.
    pub(super) fn brings_decrypted(&self, index: u32) -> bool {
        let Some(encryptor) = &self.datapath.encryptor else { return false };
        index == self.devices.tun.index || Some(index) == encryptor.kernel_device()
    }

    pub(super) fn set_plain_filter(&mut self) -> Result<()> {
        let encryptor = self.datapath.encryptor.as_ref().filter(|_| self.refuses_plain());
        let filtered = encryptor.map(|encryptor| Filtered {
            interfaces: self
                .devices
                .configured
                .iter()
                .map(|it| (it, use_of(it, &self.setup.config, self.mesh)))
                .collect(),
            tun: self.devices.tun.index,
            offloaded: encryptor.kernel_device().map(|index| (index, encryptor.offloaded())),
        });
        self.host.plain_filter.set(self.mesh, filtered)
    }

    /// What is in force, which is less than the config says while the filter fails.
    pub(super) fn encryption(&self) -> Encryption {
        match self.host.plain_filter.failure {
            Some(_) => Encryption::Transition,
            None => self.setup.config.encryption,
        }
    }

    /// The filter leads streams to the kernel's device, so only a node with the filter has one.
    pub(super) async fn follow_kernel_wireguard(&mut self) -> Result<()> {
        let index = if self.refuses_plain() {
            self.host.add_wireguard(self.data_mtu()).await?
        } else {
            self.host.remove_wireguard().await.map(|()| None)?
        };
        let encryptor = self.datapath.encryptor.as_mut();
        let Some(encryptor) = encryptor.filter(|it| it.kernel_device() != index) else {
            return Ok(());
        };
        let used = encryptor.use_kernel_device(index);
        self.set_plain_filter()?;
        used.with_context(|| format!("cannot use {WIREGUARD_NAME}, so manetd encrypts streams too"))
    }

    pub(super) fn read_encrypted(&mut self, buffer: &mut [u8]) {
        let mut count = 0;
        while count < BATCH
            && let Some(datagrams) = self.datapath.decrypt(buffer)
        {
            count += datagrams;
        }
        self.datapath.maintain_sessions();
        self.datapath.flush();
        let Some(encryptor) = &mut self.datapath.encryptor else { return };
        match encryptor.update_unanswered() {
            Some(Some(node)) => {
                self.log.trouble(Trouble::NoHandshake, no_handshake(node, self.mesh))
            }
            Some(None) => self.log.resolve(Trouble::NoHandshake),
            None => {}
        }
        if encryptor.update_offloaded() {
            self.set_plain_filter().unwrap_or_else(|error| self.log.warn(error));
        }
    }
}

fn use_of(device: &Device, config: &Config, mesh: Addresses) -> Use {
    if config.interfaces.iter().any(|it| it.name == device.name && it.network.is_some()) {
        Use::MeshAlone
    } else if device.addresses.iter().all(|it| mesh.node_at(it.addr()).is_some()) {
        Use::Unaddressed
    } else {
        Use::Shared
    }
}

fn no_handshake(node: NodeId, mesh: Addresses) -> Problem {
    let opening = Exception::Input(Port::ENCRYPTED, mesh.address.trunc().into());
    let (port, rules) = (Port::ENCRYPTED.number, Exception::for_iptables_and_ufw([opening]));
    problem!(
        "{node} has answered no handshake on UDP port {port}, so no data could be encrypted for it",
        "Upgrade manetd there if it is older. Or open that port, there and here:{rules}"
    )
}
