//! The one place that engines ask about the device and its programs: CRDF's virtual device information
//! manager. The driver's agents feed it. Each reading has an age, and a stale one is estimated or left out.

mod battery;
mod demands;
mod link;
mod status;

use std::collections::BTreeMap;
use std::time::Duration;

use self::battery::Battery;
use self::demands::Demands;
pub(crate) use self::link::{LinkReadings, PATH_LOSS_EXPONENT};
pub(crate) use self::status::status;
use crate::env::Env;
use crate::link::Links;
use crate::{Energy, Event, Instant, InterfaceId, Motion};

/// A reading counts for this long: several of any agent's periods, and three hellos.
const FRESH: Duration = Duration::from_secs(10);

/// A receiver reports each second, and a course is not kept for long.
const FRESH_POSITION: Duration = Duration::from_secs(5);

/// Two readings of the load that are this close are averaged, which evens out TCP's bursts.
const LOAD_WINDOW: Duration = Duration::from_millis(1500);

struct Reading<T> {
    value: T,
    at: Instant,
}

impl<T> Reading<T> {
    fn fresh(&self, now: Instant) -> Option<&T> {
        (now - self.at <= FRESH).then_some(&self.value)
    }
}

/// The latest readings of the node's own device. Links keep their own signals.
#[derive(Default)]
pub(crate) struct Sensors {
    position: Option<Reading<Motion>>,
    /// Why there is no newer one.
    position_problem: Option<String>,
    battery: Option<Battery>,
    pub(crate) demands: Demands,
    /// In bits a second, over the last two seconds and over the last one.
    loads: BTreeMap<InterfaceId, Reading<f64>>,
    latest_loads: BTreeMap<InterfaceId, Reading<f64>>,
}

impl Sensors {
    pub(crate) fn on_energy(&mut self, level: Energy, now: Instant) {
        self.battery = Some(Battery::after(self.battery.take(), level, now));
    }

    pub(crate) fn on_load(&mut self, interface: InterfaceId, value: f64, at: Instant) {
        let before = self.latest_loads.insert(interface, Reading { value, at });
        let before = before.filter(|before| at - before.at <= LOAD_WINDOW);
        let value = before.map_or(value, |before| before.value.midpoint(value));
        self.loads.insert(interface, Reading { value, at });
    }

    /// A battery changes slowly, so its last reading is the best estimate at any age.
    pub(crate) fn energy(&self) -> Option<Energy> {
        self.battery.as_ref().map(|battery| battery.level)
    }

    /// The seconds until the battery is empty.
    pub(crate) fn node_lifetime(&self) -> Option<f64> {
        self.battery.as_ref()?.lifetime()
    }

    /// The bits a second that `interface` sends and receives, over the last two seconds.
    pub(crate) fn load(&self, interface: InterfaceId, now: Instant) -> Option<f64> {
        self.loads.get(&interface)?.fresh(now).copied()
    }

    /// What a round trip over `interface` takes, with its queue. Links in use are probed, so one
    /// with no fresh reading is idle, and is taken to have no delay.
    pub(crate) fn delay(links: &Links, interface: InterfaceId, now: Instant) -> Duration {
        let fresh = links.delay(interface).filter(|&(_, at)| now - at <= FRESH);
        fresh.map_or(Duration::ZERO, |(delay, _)| delay.mean())
    }

    pub(crate) fn on_position(&mut self, env: &mut Env, position: Result<Motion, String>) {
        let problem = position.as_ref().err().cloned();
        if problem != self.position_problem {
            env.tell(problem.clone().map_or(Event::PositionFound, Event::NoPosition));
        }
        self.position_problem = problem;
        if let Ok(value) = position {
            self.position = Some(Reading { value, at: env.now });
        }
    }

    /// Where the node is now.
    fn position(&self, env: &Env) -> Option<Motion> {
        env.settings.tuning.prds.position.or_else(|| {
            let Reading { value, at } = self.position.as_ref()?;
            let age = env.now - *at;
            (age <= FRESH_POSITION).then(|| value.after(age.as_secs_f64()))
        })
    }

    /// The same, if other nodes may know.
    pub(crate) fn shared_position(&self, env: &Env) -> Option<Motion> {
        self.position(env).filter(|_| env.settings.tuning.prds.share_position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_load_is_the_mean_of_the_last_two_seconds() {
        let mut sensors = Sensors::default();
        let loads = [(0, 8.0), (1, 2.0), (2, 4.0), (4, 0.0)].map(|(second, load)| {
            let now = Instant::ZERO + Duration::from_secs(second);
            sensors.on_load(InterfaceId(0), load, now);
            sensors.load(InterfaceId(0), now).unwrap()
        });
        assert_eq!(loads, [8.0, 5.0, 3.0, 0.0]);
    }
}
