//! A bounded table of byte counts and their rates. A count that is on show is never forgotten, so it
//! never falls, however many others made-up addresses cause.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_proto::control::Traffic;

/// Counts that are kept though the last answer did not show them: both ways of each link that a node
/// can have.
const MAX_UNSHOWN: usize = 1024;

#[derive(Default)]
struct Account {
    traffic: Traffic,
    /// Its bytes when the rates were last worked out.
    rated: u64,
}

pub(super) struct Accounts<K> {
    /// Those in the last answer. The node's own limits bound them.
    shown: BTreeMap<K, Account>,
    unshown: BTreeMap<K, Account>,
}

impl<K: Copy + Ord> Accounts<K> {
    pub(super) fn new() -> Self {
        Self { shown: BTreeMap::new(), unshown: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, key: K, bytes: u64) {
        let Self { shown, unshown } = self;
        let account = shown.get_mut(&key).unwrap_or_else(|| {
            if unshown.len() >= MAX_UNSHOWN && !unshown.contains_key(&key) {
                keep_largest(unshown);
            }
            unshown.entry(key).or_default()
        });
        account.traffic.bytes = account.traffic.bytes.saturating_add(bytes);
    }

    /// Works out the rates over the time that has `passed` since the last call.
    pub(super) fn rate(&mut self, passed: Duration) {
        for Account { traffic, rated } in self.shown.values_mut().chain(self.unshown.values_mut()) {
            let bytes = traffic.bytes - std::mem::replace(rated, traffic.bytes);
            traffic.bits_per_s = (8.0 * bytes as f64 / passed.as_secs_f64()) as u64;
        }
    }

    /// From here on, only what [`show`](Self::show) is asked for again is on show.
    pub(super) fn begin_answer(&mut self) {
        self.unshown.append(&mut self.shown);
    }

    pub(super) fn show(&mut self, key: K) -> Traffic {
        self.shown.extend(self.unshown.remove_entry(&key));
        self.shown.get(&key).map(|account| account.traffic).unwrap_or_default()
    }
}

/// Frees half of the room at once, so that a flood of new keys seldom causes a sort.
fn keep_largest<K: Copy + Ord>(accounts: &mut BTreeMap<K, Account>) {
    let by_size: BTreeMap<_, _> = std::mem::take(accounts)
        .into_iter()
        .map(|(key, account)| ((account.traffic.bytes, key), account))
        .collect();
    let largest = by_size.into_iter().rev().take(MAX_UNSHOWN / 2);
    accounts.extend(largest.map(|((_, key), account)| (key, account)));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_keys_displaces_neither_a_count_on_show_nor_a_large_one() {
        let mut accounts = Accounts::new();
        let flood = |accounts: &mut Accounts<u32>| (10..9000).for_each(|key| accounts.add(key, 99));
        accounts.add(1, 5);
        accounts.add(2, 5000);
        accounts.show(1);
        flood(&mut accounts);
        assert!(accounts.unshown.len() <= MAX_UNSHOWN);
        assert_eq!([1, 2].map(|key| accounts.show(key).bytes), [5, 5000]);

        accounts.begin_answer();
        flood(&mut accounts);
        assert_eq!(accounts.show(1).bytes, 0, "a link that is gone leaves no count behind");
    }

    #[test]
    fn a_rate_is_that_of_the_last_stretch_alone() {
        let mut accounts = Accounts::new();
        let rates = [1000, 250, 0].map(|bytes| {
            accounts.add((), bytes);
            accounts.rate(Duration::from_secs(2));
            accounts.show(()).bits_per_s
        });
        assert_eq!((rates, accounts.show(()).bytes), ([4000, 1000, 0], 1250));
    }
}
