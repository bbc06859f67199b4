//! Socket buffers beyond the host's usual limit, which is a few hundred kilobytes. A container may not
//! pass that limit, and gets as much as it allows.

use std::io;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::Socket;

pub(crate) fn set_for_receiving(socket: &Socket, bytes: usize) -> io::Result<()> {
    setsockopt(socket, sockopt::RcvBufForce, &bytes).or_else(|_| socket.set_recv_buffer_size(bytes))
}

pub(crate) fn set_for_sending(socket: &Socket, bytes: usize) -> io::Result<()> {
    setsockopt(socket, sockopt::SndBufForce, &bytes).or_else(|_| socket.set_send_buffer_size(bytes))
}
