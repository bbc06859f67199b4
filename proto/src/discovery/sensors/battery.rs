//! The battery's level, and how fast it falls.

use crate::{Energy, Instant};

/// The drain is measured over the last one to two times this many percent.
const SPAN: u8 = 5;

pub(super) struct Battery {
    pub(super) level: Energy,
    pub(super) read: Instant,
    /// Two earlier readings since it last rose. The drain is measured from the older.
    marks: [(Energy, Instant); 2],
}

impl Battery {
    /// The state once a reading is taken into account.
    pub(super) fn after(state: Option<Self>, level: Energy, now: Instant) -> Self {
        let marks = match state {
            Some(old) if level <= old.level && old.level < Energy::FULL => {
                let [_, newer @ (then, _)] = old.marks;
                if then.0 - level.0 >= SPAN { [newer, (level, now)] } else { old.marks }
            }
            _ => [(level, now); 2],
        };
        Self { level, read: now, marks }
    }

    /// In percent a second, once the level has been seen to fall. On mains it is zero.
    pub(super) fn drain(&self) -> Option<f64> {
        let [(then, since), _] = self.marks;
        let seconds = (self.read - since).as_secs_f64();
        match then.0 - self.level.0 {
            _ if self.level == Energy::FULL => Some(0.0),
            used @ 1.. if seconds > 0.0 => Some(f64::from(used) / seconds),
            _ => None,
        }
    }

    /// The seconds until it is empty.
    pub(super) fn lifetime(&self) -> Option<f64> {
        Some(f64::from(self.level.0) / self.drain()?)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Its lifetime after these readings, a minute apart.
    fn minutes_left(levels: impl IntoIterator<Item = u8>) -> Option<f64> {
        let step = |state, (level, minute)| {
            Some(Battery::after(state, Energy(level), Instant::ZERO + Duration::from_mins(minute)))
        };
        Some((levels.into_iter().zip(0..).fold(None, step)?.lifetime()? / 60.0).round())
    }

    #[test]
    fn the_lifetime_follows_the_latest_drain() {
        assert_eq!(minutes_left([100; 3]), Some(f64::INFINITY));
        assert_eq!(minutes_left([80; 3]), None);
        assert_eq!(minutes_left((60..=90).rev()), Some(60.0));
        assert_eq!(
            minutes_left((60..=90).rev().chain((30..60).rev().skip(2).step_by(3))),
            Some(10.0)
        );
        assert_eq!(minutes_left([50, 40, 45]), None);
    }
}
