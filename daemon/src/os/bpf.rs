//! The instructions of classic BPF that the daemon's socket filters are made of.

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use socket2::SockFilter;

/// Where an Ethernet header has its destination and its source.
pub(crate) const LINK_DESTINATION: u32 = libc::SKF_LL_OFF.cast_unsigned();
pub(crate) const LINK_SOURCE: u32 = (libc::SKF_LL_OFF + 6).cast_unsigned();

/// Drops the packet unless the loaded word is `value`.
pub(crate) fn require(value: u32) -> [SockFilter; 2] {
    [skip(value, 1, 0), pass(0)]
}

/// Skips a number of instructions, by whether the loaded word is `value`.
pub(crate) fn skip(value: u32, if_equal: usize, otherwise: usize) -> SockFilter {
    SockFilter::new((BPF_JMP | BPF_JEQ | BPF_K) as u16, if_equal as u8, otherwise as u8, value)
}

pub(crate) fn load(offset: u32) -> SockFilter {
    instruction(BPF_LD | BPF_W | BPF_ABS, offset)
}

/// Loads something that the kernel knows of the packet, or a random number.
pub(crate) fn ancillary(field: i32) -> SockFilter {
    load((libc::SKF_AD_OFF + field).cast_unsigned())
}

pub(crate) fn pass(bytes: u32) -> SockFilter {
    instruction(BPF_RET | BPF_K, bytes)
}

pub(crate) fn instruction(code: u32, operand: u32) -> SockFilter {
    SockFilter::new(code as u16, 0, 0, operand)
}
