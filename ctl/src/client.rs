//! One query to the daemon's control socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use manet_proto::control::{Answer, Query};
use serde_json::Value;

/// A daemon that runs at all answers far sooner.
const TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) fn ask(socket: &Path, query: Query) -> Result<Value> {
    let line = exchange(socket, query).map_err(|error| explain(socket, &error))?;
    match serde_json::from_str(&line) {
        Ok(Answer::Ok(value)) => Ok(value),
        Ok(Answer::Error(why)) => {
            bail!("the daemon refused: {}", why.replace(|c: char| c.is_control() && c != '\n', " "))
        }
        Err(_) => bail!(
            "{}: the answer is not one of manetd's\n  Name the daemon's socket with --socket.",
            socket.display()
        ),
    }
}

fn exchange(socket: &Path, query: Query) -> io::Result<String> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(format!("{}\n", serde_json::to_string(&query)?).as_bytes())?;
    let mut line = String::new();
    if BufReader::new(stream).read_line(&mut line)? == 0 {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    Ok(line)
}

fn explain(socket: &Path, error: &io::Error) -> anyhow::Error {
    let socket = socket.display();
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
            "manetd is not running: nothing listens on {socket}\n  \
             Start it with `sudo manetd --config FILE`, or name its socket with --socket."
        ),
        ErrorKind::PermissionDenied => {
            anyhow!("{socket}: permission denied\n  Run manetctl with sudo.")
        }
        ErrorKind::WouldBlock | ErrorKind::TimedOut => anyhow!(
            "{socket}: manetd did not answer within {TIMEOUT:?}\n  Check that its process is not stopped."
        ),
        _ => anyhow!("{socket}: cannot talk to manetd: {error}\n  Try again, or look at its log."),
    }
}
