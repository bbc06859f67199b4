//! What hellos and reports say of their sender, under every protocol.

use crate::wire::MAX_FRAME;
use crate::wire::codec::{Field, Reader, Result, fields, in_range, wrappers};
use crate::{NodeId, Relay};

/// The traffic at the sender of a hello.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Activity {
    /// A flow passes it, so it needs to know its links well.
    pub has_flow: bool,
    /// It carries so much that its frames collide with many hellos.
    pub is_loaded: bool,
    /// One of its neighbours does.
    pub is_beside_load: bool,
}
fields!(Activity: [has_flow, is_loaded, is_beside_load]);

/// The neighbours whose present reports the sender of a hello lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReportsWanted(pub Vec<NodeId>);
wrappers!(ReportsWanted);

/// Bytes in the largest packet that an interface takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mtu(pub u16);

impl Mtu {
    /// That of a node whose report names none.
    pub const USUAL: Self = Self(1500);
}

impl Field for Mtu {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let mtu: u16 = from.take()?;
        in_range(usize::from(mtu) >= MAX_FRAME, "an MTU").map(|()| Self(mtu))
    }
}

/// A report that says nothing of this is from a node that always relays.
impl Field for Relay {
    fn put(&self, out: &mut Vec<u8>) {
        [*self == Self::Never].put(out);
    }

    fn take(from: &mut Reader) -> Result<Self> {
        let [never] = from.take()?;
        Ok(if never { Self::Never } else { Self::LastResort })
    }
}
