//! Which ad hoc cell to be in. Cells with one name and different BSSIDs do not hear each other.
//!
//! Every node asks for the same BSSID, which follows from the name. Some firmware ignores that and
//! makes up its own. Such a node cannot be told where to go, so the others go to it: any other
//! BSSID beats the usual one, and a higher one beats a lower. Nodes only move up, so they settle.

use std::time::Duration;

use manet_config::Network;
use manet_proto::LinkAddress;

use crate::Cell;

/// A cell that has not been heard for this long may be gone.
const FRESH: Duration = Duration::from_secs(15);

/// A locally administered address from the FNV-1a hash of `ssid`. Every release must agree on it.
pub(super) fn usual_bssid(ssid: &str) -> LinkAddress {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let [.., a, b, c, d, e] = ssid.bytes().fold(0xcbf2_9ce4_8422_2325, step).to_be_bytes();
    LinkAddress([2, a, b, c, d, e])
}

/// The cell to move to, if the radio is in one and hears a better.
pub(super) fn better_cell(network: &Network, cells: &[Cell]) -> Option<LinkAddress> {
    let rank = |cell: &&Cell| (cell.bssid != usual_bssid(&network.ssid), cell.bssid);
    let own = cells.iter().find(|cell| cell.joined)?;
    let ours = |cell: &&Cell| {
        cell.ssid == network.ssid.as_bytes() && cell.frequency == network.channel.frequency
    };
    let best = cells.iter().filter(ours).filter(|cell| cell.age < FRESH).max_by_key(rank)?;
    (rank(&best) > rank(&own)).then_some(best.bssid)
}

#[cfg(test)]
mod tests {
    use manet_config::{Channel, Mode};

    use super::*;

    fn cell(bssid: LinkAddress, joined: bool) -> Cell {
        Cell { bssid, ssid: b"a".into(), frequency: 2412, age: Duration::ZERO, joined }
    }

    fn choice(cells: &[Cell]) -> Option<LinkAddress> {
        let channel = Channel::new(2412, 20).unwrap();
        let (mode, ssid) = (Mode::Ibss, "a".into());
        better_cell(&Network { mode, ssid, channel, multicast_rate: 12.0, tx_power: None }, cells)
    }

    #[test]
    fn the_usual_bssid_ends_as_the_published_hash_does() {
        assert_eq!(usual_bssid("a"), LinkAddress([2, 0x4c, 0x86, 0x01, 0xec, 0x8c]));
    }

    #[test]
    fn of_two_cells_that_meet_exactly_one_moves() {
        let [usual, low, high] =
            [usual_bssid("a"), LinkAddress([2, 0, 0, 0, 0, 1]), LinkAddress([6; 6])];
        for (mover, stayer) in [(usual, low), (low, high)] {
            assert_eq!(choice(&[cell(mover, true), cell(stayer, false)]), Some(stayer));
            assert_eq!(choice(&[cell(mover, false), cell(stayer, true)]), None);
        }
    }

    #[test]
    fn a_cell_that_is_stale_or_of_another_network_is_not_followed() {
        let other = || cell(LinkAddress([6; 6]), false);
        for other in [
            Cell { age: FRESH, ..other() },
            Cell { ssid: b"b".into(), ..other() },
            Cell { frequency: 2437, ..other() },
        ] {
            assert_eq!(choice(&[cell(usual_bssid("a"), true), other]), None);
        }
    }
}
