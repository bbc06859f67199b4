//! The energy that the host has left, from the kernel's power_supply class.

use std::fs;
use std::path::Path;
use std::time::Duration;

use manet_proto::{Energy, Input};
use tokio::sync::mpsc;

const SUPPLIES: &str = "/sys/class/power_supply";

/// Even a small battery takes longer than this to lose one percent.
const PERIOD: Duration = Duration::from_secs(30);

/// Sends readings from now on. A thread takes them, since a battery's controller can be slow.
pub(super) fn start(readings: mpsc::Sender<Input<'static>>) {
    std::thread::spawn(move || {
        while readings.blocking_send(Input::Energy(read(Path::new(SUPPLIES)))).is_ok() {
            std::thread::sleep(PERIOD);
        }
    });
}

/// The mean charge of the host's batteries. A host on mains, or without a battery, is full.
fn read(supplies: &Path) -> Energy {
    let mut charges = Vec::new();
    for supply in fs::read_dir(supplies).into_iter().flatten().flatten() {
        let value = |name| {
            fs::read_to_string(supply.path().join(name)).unwrap_or_default().trim().to_owned()
        };
        let number = |name| value(name).parse::<f64>().ok();
        let share = |now, full| Some(100.0 * number(now)? / number(full)?);
        // A mouse or a headset has a battery too.
        if value("scope") == "Device" || value("present") == "0" {
            continue;
        }
        if value("status") == "Charging"
            || (value("type") != "Battery" && number("online").is_some_and(|online| online > 0.0))
        {
            return Energy::FULL;
        }
        let percent = number("capacity")
            .or_else(|| share("energy_now", "energy_full"))
            .or_else(|| share("charge_now", "charge_full"));
        charges.extend(percent.filter(|percent| percent.is_finite()));
    }
    if charges.is_empty() {
        Energy::FULL
    } else {
        Energy::percent((charges.iter().sum::<f64>() / charges.len() as f64) as u8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The reading of supplies that are each given as `name=value` words.
    fn energy(supplies: &[&str]) -> Energy {
        let dir = tempfile::tempdir().unwrap();
        for (index, values) in supplies.iter().enumerate() {
            let supply = dir.path().join(index.to_string());
            fs::create_dir(&supply).unwrap();
            for (name, value) in values.split(' ').filter_map(|word| word.split_once('=')) {
                fs::write(supply.join(name), format!("{value}\n")).unwrap();
            }
        }
        read(dir.path())
    }

    const BATTERY: &str = "type=Battery status=Discharging capacity=40";

    #[test]
    fn a_host_on_mains_or_without_a_battery_is_full() {
        assert_eq!(energy(&[]), Energy::FULL);
        assert_eq!(energy(&[BATTERY, "type=Mains online=1"]), Energy::FULL);
        assert_eq!(energy(&[BATTERY, "type=USB online=2"]), Energy::FULL);
        assert_eq!(energy(&["type=Battery status=Charging capacity=5"]), Energy::FULL);
    }

    #[test]
    fn only_the_hosts_own_readable_batteries_count() {
        let others = [
            "type=Mains online=0",
            "type=Battery scope=Device capacity=1",
            "type=Battery present=0 capacity=0",
            "type=Battery energy_now=1 energy_full=0",
        ];
        assert_eq!(energy(&[&[BATTERY], &others[..]].concat()), Energy::percent(40));
        assert_eq!(
            energy(&[BATTERY, "type=Battery charge_now=800 charge_full=1000"]),
            Energy::percent(60)
        );
    }
}
