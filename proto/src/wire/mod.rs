//! Bytes to typed messages and back. Bytes are checked once, here: nothing past this layer can be
//! malformed. `docs/wire-format.md` gives the layouts.

mod address;
mod codec;
mod extension;
mod frame;
mod message;
mod path;
#[cfg(test)]
mod tests;
mod trailer;
mod tunnel;

pub use self::codec::{MAX_FRAME, Malformed};
pub use self::extension::*;
pub use self::frame::{Body, ETHERTYPE, Header, MAX_BODY, VERSION};
pub use self::message::*;
pub use self::path::{Hop, Path};
pub(crate) use self::trailer::{Signed, Trailer};
pub use self::tunnel::{
    Ends, TUNNEL_OVERHEAD, TUNNEL_PORT, Tunneled, WIREGUARD_OVERHEAD, WIREGUARD_PORTS,
};
