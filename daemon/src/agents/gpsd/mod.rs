//! Position and velocity, from gpsd's JSON socket.

mod report;

use std::io;
use std::time::Duration;

use manet_proto::Input;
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
        if let Some(position) = report::read(&line) {
            _ = readings.send(Input::Position(position.map_err(String::from))).await;
        }
    }
}
