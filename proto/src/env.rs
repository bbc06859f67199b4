//! What every layer needs: the time, who this node is, chance, and a place for its results.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use fastrand::Rng;

use crate::api::Features;
use crate::api::stats::Stats;
use crate::wire::Hop;
use crate::{BootId, Cost, Event, Identity, Instant, InterfaceId, NodeId, Output, Settings, Stamp};

/// All the chance of one run of a node.
pub struct Seed {
    /// For its boot ID, jitter and ties. Neighbours can work this out from what they see.
    public: u64,
    /// For nonces, which nobody may predict.
    secret: [u8; 32],
}

impl Seed {
    /// A seed from the operating system's random numbers. Each start needs a new one.
    pub fn new(public: u64, secret: [u8; 32]) -> Self {
        Self { public, secret }
    }

    /// A seed for a simulated node, whose run can be repeated. It keeps no secret.
    pub fn repeatable(number: u64) -> Self {
        Self { public: number, secret: blake3::hash(&number.to_le_bytes()).into() }
    }
}

pub(crate) struct Env {
    pub(crate) now: Instant,
    pub(crate) started: Instant,
    pub(crate) me: Identity,
    pub(crate) settings: Settings,
    pub(crate) features: Features,
    pub(crate) stats: Stats,
    rng: Rng,
    secret: [u8; 32],
    nonces: u64,
    outputs: VecDeque<Output>,
}

impl Env {
    pub(crate) fn new(settings: Settings, seed: Seed, now: Instant) -> Self {
        let mut rng = Rng::with_seed(seed.public);
        let me = Identity { node: settings.addresses.node(), boot: BootId(rng.u32(..)) };
        Self {
            now,
            started: now,
            me,
            features: settings.tuning.features(),
            settings,
            stats: Stats::default(),
            rng,
            secret: seed.secret,
            nonces: 0,
            outputs: VecDeque::new(),
        }
    }

    pub(crate) fn emit(&mut self, output: Output) {
        self.outputs.push_back(output);
    }

    pub(crate) fn tell(&mut self, event: Event) {
        self.emit(Output::Event(event));
    }

    pub(crate) fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub(crate) fn stamp_at(&self, moment: Instant) -> Stamp {
        Stamp(self.me.boot.0).advanced(self.started, moment)
    }

    /// How long ago this run of the node made `stamp`, or `None` if it cannot have.
    pub(crate) fn age(&self, stamp: Stamp) -> Option<Duration> {
        Some(self.stamp_at(self.now).since(stamp)).filter(|&age| age <= self.now - self.started)
    }

    /// This node, now, as a path names it.
    pub(crate) fn hop(&self) -> Hop {
        Hop { node: self.me.node, stamp: self.stamp_at(self.now) }
    }

    /// A random time from zero up to `most`.
    pub(crate) fn jitter(&mut self, most: Duration) -> Duration {
        most.mul_f64(self.chance())
    }

    /// A random number from 0 up to 1.
    pub(crate) fn chance(&mut self) -> f64 {
        self.rng.f64()
    }

    /// A random number, to break a tie with.
    pub(crate) fn lot(&mut self) -> u32 {
        self.rng.u32(..)
    }

    /// A number that nobody can predict, and that no run of any node will draw again. It is BLAKE3's
    /// keyed output for a counter.
    pub(crate) fn nonce(&mut self) -> u64 {
        self.nonces += 1;
        let mut bytes = [0; 8];
        let mut hasher = blake3::Hasher::new_keyed(&self.secret);
        hasher.update(&self.nonces.to_le_bytes()).finalize_xof().fill(&mut bytes);
        u64::from_le_bytes(bytes)
    }

    pub(crate) fn in_mesh(&self, node: NodeId) -> bool {
        self.settings.addresses.address.contains(&Ipv4Addr::from(node))
    }

    pub(crate) fn interface_name(&self, interface: InterfaceId) -> String {
        self.settings.interfaces.get(&interface).map(|own| own.name.clone()).unwrap_or_default()
    }

    pub(crate) fn interface_cost(&self, interface: InterfaceId) -> Cost {
        self.settings.interfaces.get(&interface).map_or(Cost::RADIO, |own| own.cost)
    }
}

#[cfg(test)]
impl Env {
    /// The surroundings of node 10.0.0.`host`, for testing one layer alone.
    pub(crate) fn of_host(host: u8, seed: u64) -> Self {
        let address = ipnet::Ipv4Net::new(Ipv4Addr::new(10, 0, 0, host), 16).unwrap();
        let settings = Settings::with_radio(crate::Protocol::Cob, address, "wlan0");
        Self::new(settings, Seed::repeatable(seed), Instant::ZERO)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nonces_follow_from_the_secret_alone_and_not_from_what_neighbors_can_see() {
        let nonces = |public, secret| {
            let settings = Env::of_host(1, 1).settings;
            let mut env = Env::new(settings, Seed::new(public, [secret; 32]), Instant::ZERO);
            [env.nonce(), env.nonce()]
        };
        let [first, second] = nonces(1, 1);
        assert_ne!(first, second);
        assert_eq!(nonces(2, 1), [first, second]);
        assert!(!nonces(1, 2).contains(&first));
    }
}
