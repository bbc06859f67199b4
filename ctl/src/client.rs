//! Queries to the daemon's control socket, for its own node or another.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::net::Ipv4Addr;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use manet_config::{Config, DEFAULT_PATH};
use manet_problem::{Problem, problem};
use manet_proto::control::{Answer, DEFAULT_SOCKET, Map, NameStatus, Query, Request};
use manet_proto::{NodeId, is_plain};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::exit::Exit;
use crate::names::Names;

/// The wait for the daemon's own answer. One that runs at all answers far sooner.
const TIMEOUT: Duration = Duration::from_secs(5);

/// The wait for an answer from the mesh. It is longer than the daemon itself waits.
const MESH_TIMEOUT: Duration = Duration::from_secs(25);

/// Tries of one query. A daemon with too many clients drops the oldest, which on a busy machine can
/// be this one.
const TRIES: usize = 5;

/// After this long, a name may have gone to another node.
const NAME_TRUST: Duration = Duration::from_secs(60);

/// The fields of an answer that may have several lines.
const PROSE: [&str; 4] = ["message", "fix", "error", "unanswered"];

#[derive(Clone)]
pub(crate) struct Client {
    /// The socket, or why the config does not say where it is.
    socket: Result<PathBuf, Problem>,
    node: Option<NodeId>,
}

impl Client {
    pub(crate) fn new(socket: PathBuf) -> Self {
        Self { socket: Ok(socket), node: None }
    }

    /// For the daemon that has this config. Where the usual config cannot be read, the usual socket
    /// will do: the daemon may still run, and can say what is wrong with it.
    pub(crate) fn of_config(path: &Path) -> Self {
        let is_usual = path == Path::new(DEFAULT_PATH)
            && (Path::new(DEFAULT_SOCKET).exists() || !path.exists());
        match Config::load(path) {
            Ok(config) => Self::new(config.control_socket),
            Err(_) if is_usual => Self::new(DEFAULT_SOCKET.into()),
            Err(mistake) => Self { socket: Err(mistake.problem()), node: None },
        }
    }

    fn local(&self) -> Self {
        Self { node: None, ..self.clone() }
    }

    pub(crate) fn at(&self, node: NodeId) -> Self {
        Self { node: Some(node), ..self.clone() }
    }

    pub(crate) fn is_remote(&self) -> bool {
        self.node.is_some()
    }

    pub(crate) fn ask<T: DeserializeOwned>(&self, query: Query) -> Result<T> {
        serde_json::from_value(self.value(query)?)
            .context("cannot read the daemon's answer; try --json")
    }

    /// The answer, in which all text is plain.
    pub(crate) fn value(&self, query: Query) -> Result<Value> {
        let socket = self.socket.as_ref().map_err(Problem::clone)?;
        let line = self.exchange(socket, query)?;
        let answer = serde_json::from_str(&line)
            .map(|value| made_plain(value, false))
            .and_then(serde_json::from_value);
        let who = self.node.map_or("the daemon".into(), |node| node.to_string());
        match answer {
            Ok(Answer::Ok(value)) => Ok(value),
            Ok(Answer::Error(why)) => {
                bail!(Problem::from_printed(&why).about(if self.is_remote() {
                    format!("cannot ask {who}")
                } else {
                    format!("{who} refused")
                }))
            }
            Ok(Answer::Unanswered(why)) => {
                Err(Exit::Unanswered.because(Problem::from_printed(&why))).context(who)
            }
            Err(_) if self.is_remote() => bail!("{who}: its answer is not one of manetd's"),
            Err(_) => bail!(Problem::new(
                format!("{}: the answer is not one of manetd's", socket.display()),
                "Name the daemon's socket with --socket."
            )),
        }
    }

    /// The names that the daemon knows, and those that the other node does. They are only a help, so there may be none.
    pub(crate) fn names(&self) -> Names {
        let askers = std::iter::once(self.local()).chain(self.node.map(|node| self.at(node)));
        let known =
            askers.flat_map(|asker| asker.ask::<Vec<NameStatus>>(Query::Names).unwrap_or_default());
        known.map(|known| (known.address, known.name)).collect()
    }

    /// The node with this address or name. One that is not lately known is looked for in the whole mesh.
    pub(crate) fn resolve(&self, text: &str) -> Result<NodeId> {
        if let Ok(address) = text.trim().parse::<Ipv4Addr>() {
            return Ok(address.into());
        }
        let known: Vec<NameStatus> = self.local().ask(Query::Names)?;
        let fresh =
            known.into_iter().filter(|known| Duration::from_millis(known.age_ms) < NAME_TRUST);
        if let Ok(node) =
            fresh.map(|known| (known.address, known.name)).collect::<Names>().find(text)
        {
            return Ok(node);
        }
        let map: Map = self.local().ask(Query::Map)?;
        // A node that has had another address is on the map with its present one.
        Names::of_nodes(&map).find(text).or_else(|_| self.names().find(text))
    }

    fn exchange(&self, socket: &Path, query: Query) -> Result<String> {
        let timeout = if self.is_remote() || query == Query::Map { MESH_TIMEOUT } else { TIMEOUT };
        let exchange = || {
            let mut stream = UnixStream::connect(socket)?;
            stream.set_read_timeout(Some(timeout))?;
            stream.write_all(
                format!("{}\n", serde_json::to_string(&Request { query, node: self.node })?)
                    .as_bytes(),
            )?;
            let mut line = String::new();
            match BufReader::new(stream).read_line(&mut line)? {
                0 => Err(ErrorKind::UnexpectedEof.into()),
                _ => io::Result::Ok(line),
            }
        };
        let socket = socket.display();
        let is_cut_off = |error: &io::Error| {
            matches!(
                error.kind(),
                ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
            )
        };
        let answer =
            (1..TRIES).map(|_| exchange()).find(|result| !result.as_ref().is_err_and(is_cut_off));
        answer.unwrap_or_else(exchange).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                anyhow!(Exit::NotRunning.because(problem!(
                    "manetd is not running: nothing listens on {socket}",
                    "Start it with `sudo systemctl start manetd` or `sudo manetd --config FILE`, \
                     or name its socket with --socket."
                )))
            }
            ErrorKind::PermissionDenied => {
                anyhow!(problem!("{socket}: permission denied", "Run manetctl with sudo."))
            }
            ErrorKind::WouldBlock | ErrorKind::TimedOut => anyhow!(problem!(
                "{socket}: manetd did not answer within {timeout:?}",
                "Check that its process is not stopped."
            )),
            _ => anyhow!(problem!(
                "{socket}: cannot talk to manetd: {error}",
                "Try again, or look at its log."
            )),
        })
    }
}

/// Replaces control characters in an answer. Another node's can hold anything, and the daemon
/// passes it on as it is.
fn made_plain(value: Value, is_prose: bool) -> Value {
    let plain = |text: &str, is_prose: bool| {
        text.replace(|c| !(is_plain(c) || (is_prose && c == '\n')), "?")
    };
    match value {
        Value::String(text) => plain(&text, is_prose).into(),
        Value::Array(items) => items.into_iter().map(|item| made_plain(item, false)).collect(),
        Value::Object(fields) => fields
            .into_iter()
            .map(|(key, value)| {
                (plain(&key, false), made_plain(value, PROSE.contains(&key.as_str())))
            })
            .collect(),
        other => other,
    }
}
