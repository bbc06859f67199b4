//! The TUN device, where packets for the mesh land while the kernel has no route for them.
//!
//! It has a card's offloads, so that the kernel handles TCP in large packets, in both directions. These
//! never get past this module.

mod coalescing;
mod headers;
mod segmentation;
#[cfg(test)]
mod tests;
mod virtio;

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::task::{Context, Poll};

use anyhow::Result;
use manet_config::TUN_NAME;
use manet_problem::problem;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tracing::debug;

use self::coalescing::Coalescer;
pub(crate) use self::segmentation::Packets;
use self::virtio::Offloads;
use crate::os::sys;

/// The device exists, with its address and route, until this is dropped or the process dies.
pub(crate) struct Tun {
    device: AsyncFd<File>,
    coalescer: Coalescer,
}

impl Tun {
    pub(crate) fn create() -> Result<Self> {
        let device = sys::create_tun(TUN_NAME).map_err(|error| {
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
        Ok(Self { device: sys::watch(device)?, coalescer: Coalescer::default() })
    }

    pub(crate) fn poll_readable(&self, cx: &mut Context) -> Poll<()> {
        self.device.poll_read_ready(cx).map(drop)
    }

    /// The next packets. An error means that there are none.
    pub(crate) fn receive<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Packets<'a>> {
        self.device.try_io(Interest::READABLE, |device| read(device, buffer))
    }

    /// Does as [`receive`](Self::receive), and also finds packets that came after the routing loop
    /// last waited.
    pub(crate) fn receive_latest<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Packets<'a>> {
        read(self.device.get_ref(), buffer)
    }

    /// Hands the kernel a packet, as if it had arrived.
    pub(crate) fn send(&self, packet: &[u8]) -> io::Result<()> {
        write(self.device.get_ref(), Offloads::default(), packet)
    }

    /// Does as [`send`](Self::send), by the next [`flush`](Self::flush).
    pub(super) fn queue(&mut self, packet: &[u8]) {
        while !self.coalescer.add(packet) {
            self.flush();
        }
    }

    pub(super) fn flush(&mut self) {
        self.coalescer.flush(|offloads, packet| {
            if let Err(error) = write(self.device.get_ref(), offloads, packet) {
                debug!("dropped a decapsulated packet: {error}");
            }
        });
    }
}

fn read<'a>(mut device: &File, buffer: &'a mut [u8]) -> io::Result<Packets<'a>> {
    let mut header = [0; Offloads::LEN];
    let length =
        device.read_vectored(&mut [IoSliceMut::new(&mut header), IoSliceMut::new(buffer)])?;
    let bytes = buffer.get_mut(..length.saturating_sub(Offloads::LEN)).unwrap_or_default();
    Ok(Packets { bytes, offloads: Offloads::decode(header) })
}

fn write(mut device: &File, offloads: Offloads, packet: &[u8]) -> io::Result<()> {
    device.write_vectored(&[IoSlice::new(&offloads.encode()), IoSlice::new(packet)]).map(drop)
}
