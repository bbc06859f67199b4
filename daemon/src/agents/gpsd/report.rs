//! Reads gpsd's reports.

use manet_proto::{Motion, Velocity};
use serde_json::Value;

/// What a line from gpsd says of the position, if anything.
pub(crate) fn read(line: &[u8]) -> Option<Result<Motion, &'static str>> {
    let Ok(report) = serde_json::from_slice::<Value>(line) else {
        return Some(Err("gpsd sent a report that is not JSON, as one with NaN is not"));
    };
    (report.get("class")? == "TPV").then(|| fix(&report))
}

/// gpsd leaves out each field that it has no value for.
fn fix(report: &Value) -> Result<Motion, &'static str> {
    let number = |field| report.get(field).and_then(Value::as_f64);
    let mode = number("mode").filter(|&mode| mode >= 2.0).ok_or("the receiver has no fix")?;
    let vertical = |field| number(field).filter(|_| mode >= 3.0);
    let (latitude, longitude) =
        number("lat").zip(number("lon")).ok_or("gpsd's report lacks a latitude or a longitude")?;

    let along = |speed: f64, track: f64| {
        let (east, north) = libm::sincos(track.to_radians());
        Velocity::new([speed * east, speed * north, vertical("climb").unwrap_or(0.0)])
    };
    // A receiver that stands still has no track.
    let velocity = number("speed").and_then(|speed| match number("track") {
        Some(track) => Some(along(speed, track)),
        None => Some(along(speed, 0.0)).filter(|&velocity| velocity == Velocity::default()),
    });
    let altitude = vertical("altMSL").or(vertical("alt"));
    Motion::new(latitude, longitude, altitude, velocity)
        .ok_or("gpsd's position is no place on Earth")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tpv(fields: &str) -> Result<Motion, &'static str> {
        read(format!(r#"{{"class":"TPV",{fields}}}"#).as_bytes()).unwrap()
    }

    #[test]
    fn a_fix_has_what_its_mode_and_its_fields_allow() {
        let (eastwards, standing) =
            (Some(Velocity::new([2.0, 0.0, 0.0])), Some(Velocity::default()));
        for (fields, altitude, velocity) in [
            (r#""mode":3,"altMSL":80,"speed":2,"track":90"#, Some(80.0), eastwards),
            (r#""mode":2,"altMSL":80,"speed":2,"track":90,"climb":9"#, None, eastwards),
            (r#""mode":3,"speed":0.1"#, None, standing),
            (r#""mode":3,"speed":2"#, None, None),
            (r#""mode":3,"speed":"NaN","alt":7"#, Some(7.0), None),
        ] {
            let read = tpv(&format!(r#""lat":-16.8,"lon":180,{fields}"#));
            assert_eq!(read.ok(), Motion::new(-16.8, 180.0, altitude, velocity), "{fields}");
        }
    }

    #[test]
    fn any_numbers_give_a_place_on_earth_or_a_reason() {
        let (mut rng, mut places) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            let mut number =
                || (rng.f64() - 0.5) * 10_f64.powi(*rng.choice(&[0, 2, 2, 2, 5, 300]).unwrap());
            let fields = ["lat", "lon", "alt", "speed", "track", "climb"]
                .map(|field| format!(r#""{field}":{:e}"#, number()));
            if let Ok(motion) = tpv(&format!(r#""mode":3,{}"#, fields.join(","))) {
                assert!(motion.distance(motion) < 1.0);
                places += 1;
            }
        }
        assert!((1000..19_000).contains(&places));
    }

    #[test]
    fn a_report_with_no_usable_position_says_why() {
        for (fields, why) in [
            (r#""mode":1,"lat":1,"lon":1"#, "no fix"),
            (r#""lat":1,"lon":1"#, "no fix"),
            (r#""mode":3,"lat":1"#, "lacks a latitude or a longitude"),
            (r#""mode":3,"lat":nan,"lon":1"#, "NaN"),
            (r#""mode":3,"lat":95,"lon":1"#, "no place on Earth"),
        ] {
            assert!(tpv(fields).unwrap_err().contains(why), "{fields}");
        }
        assert_eq!([read(br#"{"class":"SKY"}"#), read(b"[]")], [None; 2]);
    }
}
