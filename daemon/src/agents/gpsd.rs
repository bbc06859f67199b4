//! Position and velocity, from gpsd's JSON socket.

use std::io;
use std::time::Duration;

use manet_proto::{Input, Motion, Velocity};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::timeout;

const WATCH: &[u8] = b"?WATCH={\"enable\":true,\"json\":true};\n";

/// Between tries to reach gpsd.
const RETRY: Duration = Duration::from_secs(2);

/// A gpsd that says nothing for this long is connected to anew: its host may have restarted.
const SILENCE: Duration = Duration::from_secs(15);

/// Bytes in the longest line. A report of every satellite has about 10,000.
const MAX_LINE: u64 = 1 << 16;

type Readings = mpsc::Sender<Input<'static>>;

pub(super) async fn follow(address: String, readings: Readings) {
    while !readings.is_closed() {
        let Err(error) = watch(&address, &readings).await;
        let why = match error.kind() {
            io::ErrorKind::ConnectionRefused => format!("no gpsd listens at {address}"),
            io::ErrorKind::TimedOut => {
                format!("gpsd at {address} reports nothing: it may have no receiver")
            }
            io::ErrorKind::UnexpectedEof => format!("gpsd at {address} closed the connection"),
            _ => format!("gpsd at {address}: {error}"),
        };
        _ = readings.send(Input::Position(Err(why))).await;
        tokio::time::sleep(RETRY).await;
    }
}

async fn watch(address: &str, readings: &Readings) -> io::Result<std::convert::Infallible> {
    let mut gpsd = BufReader::new(timeout(SILENCE, TcpStream::connect(address)).await??);
    gpsd.write_all(WATCH).await?;
    loop {
        let mut line = Vec::new();
        if timeout(SILENCE, (&mut gpsd).take(MAX_LINE).read_until(b'\n', &mut line)).await?? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if let Some(position) = read(&line) {
            _ = readings.send(Input::Position(position.map_err(String::from))).await;
        }
    }
}

/// What a line from gpsd says of the position, if anything.
fn read(line: &[u8]) -> Option<Result<Motion, &'static str>> {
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
        let (east, north) = track.to_radians().sin_cos();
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
