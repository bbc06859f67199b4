//! Each reading with its source and its age, or what is wrong with it.

use super::{FRESH, FRESH_POSITION, Motion, Sensors};
use crate::api::control::SensorStatus;
use crate::env::Env;
use crate::link::{Link, Links};
use crate::types::millis;
use crate::{Class, Instant, InterfaceId, Protocol};

pub(crate) fn status(env: &Env, sensors: &Sensors, links: &Links) -> Vec<SensorStatus> {
    let is_prds = env.settings.protocol == Protocol::Prds;
    let interfaces = env.settings.interfaces.keys().copied().filter(|_| is_prds);
    // Under other protocols a position serves only maps.
    let prds = &env.settings.tuning.prds;
    let has_source =
        prds.position.is_some() || sensors.position.is_some() || sensors.position_problem.is_some();
    let uses_position = is_prds || (prds.share_position && has_source);
    let mut all = if uses_position { position(env, sensors) } else { Vec::new() };
    all.extend(battery(env, sensors));
    all.extend(interfaces.flat_map(|interface| traffic(env, sensors, links, interface)));
    all.extend(
        Class::ALL.into_iter().filter(|_| is_prds).filter_map(|class| demand(env, sensors, class)),
    );
    all.extend(links.usable().flat_map(|link| signal(env, link)));
    all
}

impl SensorStatus {
    fn new(sensor: &str, unit: &str, source: &str) -> Self {
        Self { sensor: sensor.into(), unit: unit.into(), source: source.into(), ..Self::default() }
    }

    fn of(self, subject: impl ToString) -> Self {
        Self { of: Some(subject.to_string()), ..self }
    }

    fn with(self, values: impl IntoIterator<Item = f64>) -> Self {
        Self { values: values.into_iter().collect(), ..self }
    }

    fn read_at(self, at: Option<Instant>, env: &Env) -> Self {
        Self { age_ms: at.map(|at| millis(env.now - at)), ..self }
    }

    /// Names this problem if there is no value, unless it has one already.
    fn or_else(self, problem: &str) -> Self {
        let missing = self.values.is_empty().then(|| problem.into());
        Self { problem: self.problem.or(missing), ..self }
    }

    /// Names this problem if the reading is older than `limit`, unless it has one already.
    fn unless_older(self, limit: std::time::Duration, problem: &str) -> Self {
        let stale = self.age_ms.is_some_and(|age| age > millis(limit)).then(|| problem.into());
        Self { problem: self.problem.or(stale), ..self }
    }
}

fn position(env: &Env, sensors: &Sensors) -> Vec<SensorStatus> {
    let fixed = env.settings.tuning.prds.position;
    let read = sensors.position.as_ref().filter(|_| fixed.is_none());
    let motion = fixed.or(read.map(|reading| reading.value));
    let row = |sensor, unit| {
        SensorStatus::new(sensor, unit, if fixed.is_some() { "config" } else { "gpsd" })
            .read_at(read.map(|reading| reading.at), env)
    };

    let place =
        SensorStatus { problem: sensors.position_problem.clone(), ..row("position", "degrees") };
    let place = place.with(motion.into_iter().flat_map(Motion::degrees)).or_else("no report yet");
    let mut rows = vec![place.unless_older(FRESH_POSITION, "stale, so it is left out")];
    if let Some(Motion { altitude, velocity, .. }) = motion.and(sensors.position(env)) {
        let speeds = velocity.into_iter().flat_map(|velocity| velocity.vector());
        rows.extend([
            row("altitude", "m")
                .with(altitude.map(f64::from))
                .or_else("not known, as with a 2D fix, so heights are left out"),
            row("velocity", "m/s")
                .with(speeds)
                .or_else("not reported, so lifetimes come from signals"),
        ]);
    }
    rows
}

fn battery(env: &Env, sensors: &Sensors) -> [SensorStatus; 2] {
    let battery = sensors.battery.as_ref();
    let row = |sensor, unit| {
        SensorStatus::new(sensor, unit, "power supply")
            .read_at(battery.map(|battery| battery.read), env)
    };
    let drain = battery.and_then(|battery| battery.drain()).map(|per_second| per_second * 3600.0);
    [
        row("energy", "%")
            .with(battery.map(|battery| battery.level.0.into()))
            .or_else("no reading yet"),
        row("drain", "%/h").with(drain).or_else("the level has not been seen to fall"),
    ]
}

fn traffic(
    env: &Env,
    sensors: &Sensors,
    links: &Links,
    interface: InterfaceId,
) -> [SensorStatus; 2] {
    let row = |sensor, unit, source| {
        SensorStatus::new(sensor, unit, source).of(env.interface_name(interface))
    };
    let (load, delay) = (sensors.loads.get(&interface), links.delay(interface));
    [
        row("load", "kbit/s", "interface counters")
            .with(load.map(|load| load.value / 1e3))
            .read_at(load.map(|load| load.at), env)
            .or_else("no reading yet")
            .unless_older(FRESH, "stale, so it is left out"),
        row("delay", "ms", "probes")
            .with(delay.map(|(delay, _)| delay.mean().as_secs_f64() * 1e3))
            .read_at(delay.map(|(_, at)| at), env)
            .or_else("no neighbor has answered yet")
            .unless_older(FRESH, "idle since, so it is taken as 0"),
    ]
}

fn demand(env: &Env, sensors: &Sensors, class: Class) -> Option<SensorStatus> {
    let ages = || sensors.demands.ages(class, env.now);
    let row = SensorStatus::new("demand", "routes", "packets' DSCP").of(class);
    Some(SensorStatus { age_ms: Some(millis(ages().min()?)), ..row.with([ages().count() as f64]) })
}

fn signal(env: &Env, link: &Link) -> Vec<SensorStatus> {
    let row = |sensor, unit| SensorStatus::new(sensor, unit, "nl80211").of(link.node());
    let Some(signal) = link.signal() else {
        return vec![row("signal", "dBm").or_else("the driver reports none")];
    };
    let rows = [
        row("signal", "dBm").with([signal.dbm]),
        row("trend", "dB/s").with(signal.trend()).or_else("too few readings yet"),
    ];
    rows.map(|row| {
        row.read_at(Some(signal.read), env).unless_older(FRESH, "stale, so it is left out")
    })
    .into()
}
