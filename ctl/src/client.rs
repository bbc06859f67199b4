//! Queries to the daemon's control socket, for its own node or another.

use std::io::ErrorKind::*;
use std::io::{self, BufRead, BufReader, Write};
use std::net::Ipv4Addr;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use manet_config::{Config, DEFAULT_PATH};
use manet_problem::{Problem, problem};
use manet_proto::control::{
    Answer, DEFAULT_SOCKET, Map, NameStatus, Query, Request, TOO_MANY_CLIENTS,
};
use manet_proto::{NodeId, is_plain};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::exit::{Exit, Failure};
use crate::names::Names;

type Result<T, E = Failure> = std::result::Result<T, E>;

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
        // No admin can move the socket, so the operator's file is enough.
        match Config::read(path).and_then(|file| Config::parse(&file)) {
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
        serde_json::from_value(self.value(query)?).map_err(|error| {
            Exit::Failure
                .because(problem!("cannot read the daemon's answer: {error}", "Try --json."))
        })
    }

    /// The answer, in which all text is plain.
    pub(crate) fn value(&self, query: Query) -> Result<Value> {
        let socket = self.socket.clone().map_err(|problem| Exit::Failure.because(problem))?;
        let answer = serde_json::from_str(&self.exchange(&socket, query)?)
            .and_then(|value| serde_json::from_value(made_plain(value, false)));
        let who = self.node.map_or("the daemon".into(), |node| node.to_string());
        let problem = match answer {
            Ok(Answer::Ok(value)) => return Ok(value),
            Ok(Answer::Unanswered(why)) => {
                return Err(Exit::Unanswered.because(Problem::from_printed(&why).about(who)));
            }
            Ok(Answer::Error(why)) if self.is_remote() => {
                Problem::from_printed(&why).about(format_args!("cannot ask {who}"))
            }
            Ok(Answer::Error(why)) => Problem::from_printed(&why).about("the daemon refused"),
            Err(_) if self.is_remote() => {
                problem!("its answer is not one of manetd's", "").about(who)
            }
            Err(_) => {
                let fix = "Name the daemon's socket with --socket.";
                Problem::new("the answer is not one of manetd's", fix).about(socket.display())
            }
        };
        Err(Exit::Failure.because(problem))
    }

    /// The names that the daemon knows, and those that the other node does. They are only a help, so there may be none.
    pub(crate) fn names(&self) -> Names {
        let askers = std::iter::once(self.local()).chain(self.node.map(|node| self.at(node)));
        askers
            .flat_map(|asker| asker.ask::<Vec<NameStatus>>(Query::Names).unwrap_or_default())
            .collect()
    }

    /// The node with this address or name. One that is not lately known is looked for in the whole mesh.
    pub(crate) fn resolve(&self, text: &str) -> Result<NodeId> {
        if let Ok(address) = text.trim().parse::<Ipv4Addr>() {
            return Ok(address.into());
        }
        let mut known: Vec<NameStatus> = self.local().ask(Query::Names)?;
        known.retain(|known| Duration::from_millis(known.age_ms) < NAME_TRUST);
        if let Ok(node) = Names::from_iter(known).find(text) {
            return Ok(node);
        }
        let map: Map = self.local().ask(Query::Map)?;
        // A node that has had another address is on the map with its present one.
        Names::of_nodes(&map).find(text).or_else(|_| self.names().find(text))
    }

    fn exchange(&self, socket: &Path, query: Query) -> Result<String> {
        let timeout = if self.is_remote() || query == Query::Map { MESH_TIMEOUT } else { TIMEOUT };
        let exchange = || {
            let request = serde_json::to_string(&Request { query, node: self.node })? + "\n";
            let mut stream = UnixStream::connect(socket)?;
            stream.set_read_timeout(Some(timeout))?;
            stream.write_all(request.as_bytes())?;
            let mut line = String::new();
            BufReader::new(stream).read_line(&mut line)?;
            if line.ends_with('\n') { Ok(line) } else { Err(io::Error::from(UnexpectedEof)) }
        };
        let is_cut_off = |result: &io::Result<String>| match result {
            Ok(line) => line.starts_with(&format!("{{\"error\":\"{TOO_MANY_CLIENTS}")),
            Err(error) => matches!(error.kind(), UnexpectedEof | ConnectionReset | BrokenPipe),
        };
        let answer = (1..TRIES).map(|_| exchange()).find(|result| !is_cut_off(result));
        answer.unwrap_or_else(exchange).map_err(|error| {
            let socket = socket.display();
            let problem = match error.kind() {
                NotFound | ConnectionRefused => {
                    return Exit::NotRunning.because(problem!(
                        "manetd is not running: nothing listens on {socket}",
                        "Start it with `sudo systemctl start manetd` or `sudo manetd --config \
                         FILE`, or name its socket with --socket."
                    ));
                }
                PermissionDenied => problem!("permission denied", "Run manetctl with sudo."),
                WouldBlock | TimedOut => problem!(
                    "manetd did not answer within {timeout:?}",
                    "Check that its process is not stopped."
                ),
                _ => problem!("cannot talk to manetd: {error}", "Try again, or look at its log."),
            };
            Exit::Failure.because(problem.about(socket))
        })
    }
}

/// Replaces control characters in an answer. Another node's can hold anything, and the daemon
/// passes it on as it is.
fn made_plain(value: Value, is_prose: bool) -> Value {
    let plain = |text: &str, is_prose: bool| {
        text.replace(|c| !(is_plain(c) || (is_prose && c == '\n')), "?")
    };
    let field = |(key, value): (String, Value)| {
        (plain(&key, false), made_plain(value, PROSE.contains(&key.as_str())))
    };
    match value {
        Value::String(text) => plain(&text, is_prose).into(),
        Value::Array(items) => items.into_iter().map(|item| made_plain(item, false)).collect(),
        Value::Object(fields) => fields.into_iter().map(field).collect(),
        other => other,
    }
}
