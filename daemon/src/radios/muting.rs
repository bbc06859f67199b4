//! Mutes a flooding neighbour for a moment, so that its frames do not crowd those of the others out
//! of the socket.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use libc::{BPF_ABS, BPF_H, BPF_LD};
use manet_proto::{Instant, LinkAddress};
use socket2::{SockFilter, Socket};

use crate::os::bpf::{LINK_SOURCE, instruction, load, pass, skip};
use crate::os::sys;

/// Frames between looks at whether the socket has overflowed.
const SAMPLE: usize = 32;

/// How long the kernel drops a station's frames. It is shorter than a link takes to break, in case
/// the station was only busy.
const MUTE: Duration = Duration::from_millis(100);

/// Stations that are muted at once.
const MAX_MUTED: usize = 16;

#[derive(Default)]
pub(super) struct Muting {
    senders: Vec<LinkAddress>,
    muted: BTreeMap<LinkAddress, Instant>,
}

impl Muting {
    /// Notes a frame. If frames are being lost and most come from one station, mutes that and names it.
    pub(super) fn on_frame(
        &mut self,
        socket: &Socket,
        from: LinkAddress,
        now: Instant,
    ) -> io::Result<Option<LinkAddress>> {
        self.senders.push(from);
        if self.senders.len() < SAMPLE {
            return Ok(None);
        }
        self.senders.sort_unstable();
        let runs = self.senders.chunk_by(|a, b| a == b).filter(|run| run.len() > SAMPLE / 3);
        let flooder = runs.max_by_key(|run| run.len()).and_then(|run| run.first().copied());
        self.senders.clear();
        let overflowed = sys::has_overflowed(socket);
        let Some(flooder) = flooder.filter(|_| overflowed && self.muted.len() < MAX_MUTED) else {
            return Ok(None);
        };
        self.muted.insert(flooder, now + MUTE);
        socket.attach_filter(&self.filter()).map(|()| Some(flooder))
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.muted.values().min().copied()
    }

    pub(super) fn on_timer(&mut self, socket: &Socket, now: Instant) -> io::Result<()> {
        if self.deadline().is_none_or(|deadline| deadline > now) {
            return Ok(());
        }
        self.muted.retain(|_, until| *until > now);
        socket.attach_filter(&self.filter())
    }

    fn filter(&self) -> Vec<SockFilter> {
        let drop_from = |&LinkAddress([a, b, c, d, e, f]): &LinkAddress| {
            [
                load(LINK_SOURCE),
                skip(u32::from_be_bytes([a, b, c, d]), 0, 3),
                instruction(BPF_LD | BPF_H | BPF_ABS, LINK_SOURCE + 4),
                skip(u16::from_be_bytes([e, f]).into(), 0, 1),
                pass(0),
            ]
        };
        self.muted.keys().flat_map(drop_from).chain([pass(u32::MAX)]).collect()
    }
}
