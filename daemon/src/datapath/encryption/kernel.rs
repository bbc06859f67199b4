//! The peers of the kernel's WireGuard device, set through generic netlink as in `linux/wireguard.h`.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddrV4, UdpSocket};
use std::num::NonZero;

use boringtun::x25519::{PublicKey, StaticSecret};
use manet_genl::{Attributes, Family};
use manet_proto::wire::WIREGUARD_PORTS;
use manet_proto::{Addresses, NodeId};
use socket2::{Domain, Socket, Type};

/// Tells WireGuard's own datagrams from the packets that are yet to go into them.
pub(crate) const ENCRYPTED_MARK: u32 = 0x7708_0000;

const GET_DEVICE: u8 = 0;
const SET_DEVICE: u8 = 1;

const DEVICE_INDEX: u16 = 1;
const DEVICE_PRIVATE_KEY: u16 = 3;
const DEVICE_PORT: u16 = 6;
const DEVICE_MARK: u16 = 7;
const DEVICE_PEERS: u16 = 8;

const PEER_KEY: u16 = 1;
const PEER_FLAGS: u16 = 3;
const PEER_ENDPOINT: u16 = 4;
const PEER_BYTES_SENT: u16 = 8;
const PEER_ADDRESSES: u16 = 9;
const REMOVE_PEER: u32 = 1;

const ADDRESS_FAMILY: u16 = 1;
const ADDRESS: u16 = 2;
const ADDRESS_LENGTH: u16 = 3;

pub(super) type KernelKey = [u8; 32];

pub(super) struct Kernel {
    mesh: Addresses,
    pub(super) index: u32,
    /// It is new with each device, and is never stored.
    pub(super) public: KernelKey,
    family: Family,
    /// What it sends leaves by the device, whatever the routes say.
    socket: UdpSocket,
}

impl Kernel {
    /// Gives the device with this index a key, and makes it listen.
    pub(super) fn open(mesh: Addresses, index: u32) -> io::Result<Self> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret).map_err(|error| io::Error::other(error.to_string()))?;
        let public = PublicKey::from(&StaticSecret::from(secret)).to_bytes();
        let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
        socket.bind_device_by_index_v4(NonZero::new(index))?;
        socket.bind(&SocketAddrV4::new(mesh.node().into(), 0).into())?;
        let (family, socket) = (Family::open("wireguard")?, socket.into());
        let kernel = Self { mesh, index, public, family, socket };
        let settings = (kernel.device().with(DEVICE_PRIVATE_KEY, secret))
            .with(DEVICE_PORT, WIREGUARD_PORTS[1].to_ne_bytes())
            .with_number(DEVICE_MARK, ENCRYPTED_MARK);
        kernel.family.call(SET_DEVICE, settings).map(|_| kernel)
    }

    fn device(&self) -> Attributes {
        Attributes::default().with_number(DEVICE_INDEX, self.index)
    }

    /// The peer may send only from the addresses of `node`.
    pub(super) fn add_peer(&self, node: NodeId, key: KernelKey) -> io::Result<()> {
        let (family, port) = ((libc::AF_INET as u16).to_ne_bytes(), WIREGUARD_PORTS[1]);
        let address = Ipv4Addr::from(node).octets();
        let endpoint = [&family[..], &port.to_be_bytes(), &address, &[0; 8]].concat();
        let addresses = self.mesh.of(node).map(only);
        let addresses = addresses.fold(Attributes::default(), |all, one| all.with_nested(0, one));
        let peer = Attributes::default().with(PEER_KEY, key).with(PEER_ENDPOINT, endpoint);
        self.set_peer(peer.with_nested(PEER_ADDRESSES, addresses))
    }

    pub(super) fn remove_peer(&self, key: KernelKey) -> io::Result<()> {
        self.set_peer(
            Attributes::default().with(PEER_KEY, key).with_number(PEER_FLAGS, REMOVE_PEER),
        )
    }

    fn set_peer(&self, peer: Attributes) -> io::Result<()> {
        let peers = Attributes::default().with_nested(0, peer);
        self.family.call(SET_DEVICE, self.device().with_nested(DEVICE_PEERS, peers)).map(drop)
    }

    /// The bytes that were sent to each peer.
    pub(super) fn bytes_sent(&self) -> io::Result<BTreeMap<KernelKey, u64>> {
        let parts = self.family.dump(GET_DEVICE, self.device())?;
        let peers = parts.iter().flat_map(|part| part.nested(DEVICE_PEERS).items());
        let count = |peer: Attributes| {
            Some((peer.array(PEER_KEY)?, u64::from_ne_bytes(peer.array(PEER_BYTES_SENT)?)))
        };
        Ok(peers.filter_map(count).collect())
    }

    /// Sends a byte through the device, to the daemon of `node`.
    pub(super) fn send(&self, node: NodeId, byte: u8) -> io::Result<()> {
        self.socket.send_to(&[byte], (Ipv4Addr::from(node), WIREGUARD_PORTS[0])).map(drop)
    }
}

/// The prefix that holds just this address.
fn only(address: IpAddr) -> Attributes {
    let (family, octets) = match address {
        IpAddr::V4(address) => (libc::AF_INET, address.octets().to_vec()),
        IpAddr::V6(address) => (libc::AF_INET6, address.octets().to_vec()),
    };
    let prefix = Attributes::default().with(ADDRESS_FAMILY, (family as u16).to_ne_bytes());
    prefix.with(ADDRESS_LENGTH, [8 * octets.len() as u8]).with(ADDRESS, octets)
}
