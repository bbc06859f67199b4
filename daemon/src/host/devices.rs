//! The host's interfaces. Each is asked for by itself, since a host with containers has hundreds.

use std::io;
use std::net::IpAddr;

use anyhow::{Context, Result};
use ipnet::IpNet;
use manet_proto::LinkAddress;
use manet_proto::wire::Mtu;
use rtnetlink::packet_route::address::{AddressAttribute, AddressMessage, AddressScope};
use rtnetlink::packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage};

use super::netlink::{Netlink, list};

/// A network interface, as the kernel describes it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Device {
    pub(crate) index: u32,
    pub(crate) name: String,
    pub(crate) up: bool,
    pub(crate) has_carrier: bool,
    pub(crate) mtu: u32,
    pub(crate) is_ethernet: bool,
    /// The index of the bridge or the like that it is a port of.
    pub(crate) controller: Option<u32>,
    /// The MAC address that it has now.
    pub(crate) link_address: Option<LinkAddress>,
    /// The one that it was made with, if the kernel knows it.
    permanent_address: Option<LinkAddress>,
    /// Its addresses, each with the length of its network.
    pub(crate) addresses: Vec<IpNet>,
}

impl Device {
    pub(crate) fn named<'a>(devices: &'a [Self], name: &str) -> Option<&'a Self> {
        devices.iter().find(|device| device.name == name)
    }

    pub(crate) fn mtu(&self) -> Mtu {
        Mtu(self.mtu.try_into().unwrap_or(u16::MAX))
    }

    /// The MAC address that changes least.
    pub(crate) fn hardware(&self) -> Option<LinkAddress> {
        self.permanent_address.or(self.link_address)
    }

    /// Whether it has `address` by itself, with no network.
    pub(crate) fn has(&self, address: impl Into<IpAddr>) -> bool {
        self.addresses.contains(&address.into().into())
    }
}

impl From<LinkMessage> for Device {
    fn from(link: LinkMessage) -> Self {
        let mut device = Self {
            index: link.header.index,
            up: link.header.flags.contains(LinkFlags::Up),
            has_carrier: link.header.flags.contains(LinkFlags::LowerUp),
            is_ethernet: link.header.link_layer_type == LinkLayerType::Ether,
            ..Self::default()
        };
        let mac = |bytes: Vec<u8>| bytes.try_into().ok().map(LinkAddress);
        for attribute in link.attributes {
            match attribute {
                LinkAttribute::IfName(name) => device.name = name,
                LinkAttribute::Mtu(mtu) => device.mtu = mtu,
                LinkAttribute::Controller(index) => device.controller = Some(index),
                LinkAttribute::Address(bytes) => device.link_address = mac(bytes),
                LinkAttribute::PermAddress(bytes) => device.permanent_address = mac(bytes),
                _ => {}
            }
        }
        device
    }
}

/// The present name of the interface with this index, unless it has gone.
pub(crate) fn name_of(index: u32) -> Option<String> {
    nix::net::if_::if_indextoname(index).ok()?.into_string().ok().filter(|name| !name.is_empty())
}

/// An address with the length of its network, unless it means something only on its own link or host.
pub(super) fn global_address(message: &AddressMessage) -> Option<IpNet> {
    let network = message.attributes.iter().find_map(|attribute| match *attribute {
        AddressAttribute::Address(address) => IpNet::new(address, message.header.prefix_len).ok(),
        _ => None,
    });
    network.filter(|_| message.header.scope == AddressScope::Universe)
}

impl Netlink {
    pub(crate) async fn device(&self, name: &str) -> Result<Option<Device>> {
        let fetch = async {
            let Some(link) = list(self.0.link().get().match_name(name).execute()).await?.pop()
            else {
                return Ok(None);
            };
            let mut device = Device::from(link);
            let addresses = self.addresses(Some(device.index)).await?;
            device.addresses = addresses.into_iter().map(|(_, address)| address).collect();
            // The kernel also finds an interface by its other names, which its news does not have.
            io::Result::Ok(Some(device).filter(|device| device.name == name))
        };
        match fetch.await {
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(None),
            other => other.with_context(|| format!("cannot look at {name}")),
        }
    }

    /// The addresses of one interface or of all, each with the index of its interface.
    pub(super) async fn addresses(&self, only: Option<u32>) -> io::Result<Vec<(u32, IpNet)>> {
        let mut request = self.0.address().get();
        request.message_mut().header.index = only.unwrap_or(0);
        let entry =
            |message: &AddressMessage| Some((message.header.index, global_address(message)?));
        Ok(list(request.execute()).await?.iter().filter_map(entry).collect())
    }
}
