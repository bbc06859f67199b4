//! The TUN device, where packets for the mesh land while the kernel has no route for them.

use std::io;
use std::task::{Context, Poll};

use anyhow::Result;
use manet_config::TUN_NAME;
use manet_problem::problem;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tun_tap::{Iface, Mode};

use crate::os::sys;

/// The device exists, with its address and route, until this is dropped or the process dies.
pub(crate) struct Tun {
    device: AsyncFd<Iface>,
}

impl Tun {
    pub(crate) fn create() -> Result<Self> {
        let device = Iface::without_packet_info(TUN_NAME, Mode::Tun).map_err(|error| {
            let advice = match error.raw_os_error() {
                Some(libc::EBUSY) => {
                    "Another manetd runs here. Stop it first: one daemon serves every interface."
                }
                Some(libc::ENOENT | libc::ENODEV) => {
                    "Load the driver with `modprobe tun`, or give this container /dev/net/tun."
                }
                Some(libc::EPERM | libc::EACCES) => {
                    "This needs CAP_NET_ADMIN over this network, and access to /dev/net/tun."
                }
                _ => "Check that no other device has that name.",
            };
            problem!("cannot create {TUN_NAME}: {error}", "{advice}")
        })?;
        device.set_non_blocking()?;
        Ok(Self { device: sys::watch(device)? })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.device.poll_read_ready(cx).map(drop)
    }

    /// The next packet. An error means that there is none.
    pub(crate) fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<&'a mut [u8]> {
        let length = self.device.try_io(Interest::READABLE, |device| device.recv(buffer))?;
        Ok(buffer.get_mut(..length).unwrap_or_default())
    }

    /// Does as [`receive`](Self::receive), and also finds a packet that came after the routing loop
    /// last waited.
    pub(crate) fn receive_latest<'a>(&self, buffer: &'a mut [u8]) -> io::Result<&'a mut [u8]> {
        let length = self.device.get_ref().recv(buffer)?;
        Ok(buffer.get_mut(..length).unwrap_or_default())
    }

    /// Hands the kernel a packet, as if it had arrived.
    pub(crate) fn send(&self, packet: &[u8]) -> io::Result<()> {
        self.device.get_ref().send(packet).map(drop)
    }
}
