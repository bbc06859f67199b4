//! How long a link is and how long it will last: from positions, or else from its signal, or else
//! from the neighbours that its ends share.

use std::f64::consts::LN_10;

use super::{FRESH, Motion, Sensors};
use crate::env::Env;
use crate::link::{Link, Links, Signal};

/// The signal at the end of the range, in dBm: what the slowest OFDM rate needs.
const SIGNAL_AT_RANGE: f64 = -82.0;

/// The power that a link needs grows with this power of its length.
pub(crate) const PATH_LOSS_EXPONENT: f64 = 3.0;

/// The share of a node's disc that lies outside that of a node at the end of its range. For a
/// nearer node it is smaller, nearly in proportion.
const UNSHARED_AT_RANGE: f64 = 0.61;

/// What the sensors say of one link.
pub(crate) struct LinkReadings {
    /// As a share of the range.
    length: Option<f64>,
    /// In seconds.
    pub(crate) lifetime: Option<f64>,
}

impl LinkReadings {
    /// `theirs` is where the neighbour says it is.
    pub(crate) fn of(env: &Env, sensors: &Sensors, link: &Link, theirs: Option<Motion>) -> Self {
        let (ends, range) = (sensors.position(env).zip(theirs), env.settings.tuning.prds.range);
        let signal = link.signal().filter(|signal| env.now - signal.read <= FRESH);
        let length = ends.map(|(own, theirs)| own.distance(theirs) / range);
        let lifetime = ends.and_then(|(own, theirs)| own.link_lifetime(theirs, range));
        Self {
            length: length.or(signal.map(length_by)).map(|length| length.min(1.0)),
            lifetime: lifetime.or(signal.and_then(lifetime_by)),
        }
    }

    /// The paper's DIS / R. With no reading, the fewer neighbours two nodes share, the further apart
    /// they are taken to be.
    pub(crate) fn length(&self, links: &Links, link: &Link) -> f64 {
        self.length.unwrap_or_else(|| {
            let others =
                links.usable().map(|other| other.node()).filter(|&other| other != link.node());
            let (all, unshared) = others.fold((0.0, 0.0), |(all, unshared), other| {
                (all + 1.0, unshared + f64::from(link.report().link_to(other).is_none()))
            });
            if all == 0.0 { 1.0 } else { f64::min(unshared / all / UNSHARED_AT_RANGE, 1.0) }
        })
    }
}

fn length_by(signal: &Signal) -> f64 {
    libm::pow(10.0, (SIGNAL_AT_RANGE - signal.dbm) / (10.0 * PATH_LOSS_EXPONENT))
}

/// The time left, if the ends go on parting at the speed that the signal's fall shows.
fn lifetime_by(signal: &Signal) -> Option<f64> {
    let length = length_by(signal);
    let speed = -signal.trend()? * length * LN_10 / (10.0 * PATH_LOSS_EXPONENT);
    Some(if speed > 0.0 { (1.0 - length).max(0.0) / speed } else { f64::INFINITY })
}
