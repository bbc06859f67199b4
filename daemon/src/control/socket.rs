//! The control socket. Each client has a task of its own, with limits on its size and time, so none
//! can hold up routing.

use std::collections::VecDeque;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Result, bail};
use manet_problem::problem;
use manet_proto::control::{Query, Request, TOO_MANY_CLIENTS};
use nix::unistd::{getegid, geteuid};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::handler::{Line, PendingQuery, QueryHandler, refusal};
use crate::os::sys;

/// Clients served at once. A new one then takes the place of the oldest that does not wait for
/// the daemon, if there is one.
const MAX_CLIENTS: usize = 128;

/// The least time that a client keeps its place: far more than asking and reading take.
const GRACE: Duration = Duration::from_millis(100);

/// Answers above this many bytes, which no socket's buffer takes at once, are large. Only a few may
/// wait for slow readers, and a new one ends the oldest.
const LARGE: usize = 64 << 10;
const MAX_LARGE: usize = 2;

/// Bytes in the longest query.
const MAX_QUERY: u64 = 4096;

/// The time that a client has to ask, and again to read the answer.
const TIMEOUT: Duration = Duration::from_secs(2);

/// The pause after `accept` fails, as when the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The socket's permissions. Every user may ask, and a client's credentials decide whether it may
/// reload.
const MODE: u32 = 0o666;

const ADVICE: &str = "or set `control_socket` to another path.";

/// Removes the socket's file when dropped.
pub(crate) struct ControlSocket {
    path: PathBuf,
    pending: mpsc::Receiver<PendingQuery>,
    pub(crate) handler: Arc<QueryHandler>,
}

impl ControlSocket {
    pub(crate) fn ensure_free(path: &Path) -> Result<()> {
        let shown = path.display();
        if std::os::unix::net::UnixStream::connect(path).is_ok() {
            bail!(problem!("{shown}: another daemon listens there", "Stop it, {ADVICE}"));
        }
        if fs::symlink_metadata(path).is_ok_and(|file| !file.file_type().is_socket()) {
            bail!(problem!("{shown}: it exists and is not a socket", "Move it away, {ADVICE}"));
        }
        Ok(())
    }

    pub(crate) fn listen(path: &Path) -> Result<Self> {
        let shown = path.display();
        let listener = bind(path).map_err(|error| {
            problem!("{shown}: cannot listen: {error}", "Make its directory writable, {ADVICE}")
        })?;
        let (asker, pending) = mpsc::channel(MAX_CLIENTS);
        let handler = Arc::new(QueryHandler::new(asker));
        tokio::spawn(accept(listener, handler.clone()));
        Ok(Self { path: path.into(), pending, handler })
    }

    pub(crate) async fn next_query(&mut self) -> Option<PendingQuery> {
        self.pending.recv().await
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

fn bind(path: &Path) -> io::Result<UnixListener> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    // A daemon that was killed leaves its socket behind.
    _ = fs::remove_file(path);
    let listener = UnixListener::bind(path)?;
    fs::set_permissions(path, Permissions::from_mode(MODE))?;
    Ok(listener)
}

/// What the clients' tasks share.
struct Shared {
    handler: Arc<QueryHandler>,
    /// One sender for each large answer that is being written. Dropping it ends the writing.
    large: Mutex<VecDeque<oneshot::Sender<()>>>,
}

impl Shared {
    /// Ends when newer large answers need the room.
    async fn displaced(&self) {
        let (place, lost) = oneshot::channel();
        let mut large = self.large.lock().await;
        large.push_front(place);
        large.truncate(MAX_LARGE);
        drop(large);
        _ = lost.await;
    }
}

async fn accept(listener: UnixListener, handler: Arc<QueryHandler>) {
    let shared = Arc::new(Shared { handler, large: Mutex::default() });
    let mut clients = VecDeque::<Client>::new();
    loop {
        let Ok((client, _)) = listener.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        clients.retain(|client| !client.place.is_closed());
        if clients.len() >= MAX_CLIENTS {
            make_room(&mut clients).await;
        }
        let waits = Arc::new(AtomicBool::new(false));
        let (place, lost) = oneshot::channel();
        tokio::spawn(serve(client, shared.clone(), waits.clone(), lost));
        clients.push_back(Client { accepted: Instant::now(), waits, place });
    }
}

/// A client that is being served.
struct Client {
    accepted: Instant,
    /// It has asked for something short, and the daemon has yet to answer.
    waits: Arc<AtomicBool>,
    /// Dropping it sends the client away.
    place: oneshot::Sender<()>,
}

async fn make_room(clients: &mut VecDeque<Client>) {
    let choose = |clients: &VecDeque<Client>| {
        clients.iter().position(|client| !client.waits.load(Relaxed)).unwrap_or(0)
    };
    // The chosen client may ask during its grace time.
    while let Some(client) =
        clients.get(choose(clients)).filter(|client| client.accepted.elapsed() < GRACE)
    {
        sleep_until(client.accepted + GRACE).await;
    }
    clients.remove(choose(clients));
}

async fn serve(
    mut client: UnixStream,
    shared: Arc<Shared>,
    waits: Arc<AtomicBool>,
    mut displaced: oneshot::Receiver<()>,
) -> Result<()> {
    let answer = tokio::select! {
        answer = answer(&mut client, &shared.handler, &waits) => answer?,
        _ = &mut displaced => {
            let problem = problem!("{TOO_MANY_CLIENTS}: it serves {MAX_CLIENTS} at once", "Try again.");
            return Ok(client.try_write(refusal(problem).as_bytes()).map(drop)?);
        }
    };
    tokio::select! {
        written = timeout(TIMEOUT, client.write_all(answer.as_bytes())) => Ok(written??),
        () = shared.displaced(), if answer.len() > LARGE => Ok(()),
        _ = displaced => Ok(()),
    }
}

async fn answer(
    client: &mut UnixStream,
    handler: &QueryHandler,
    waits: &AtomicBool,
) -> Result<Line> {
    let (mut query, mut reader) = (Vec::new(), BufReader::new((&mut *client).take(MAX_QUERY)));
    let Ok(length) = timeout(TIMEOUT, reader.read_until(b'\n', &mut query)).await else {
        return Ok(refusal(problem!("no query came within {TIMEOUT:?}", "End it with a newline.")));
    };
    let is_cut_off = length? as u64 == MAX_QUERY && !query.ends_with(b"\n");
    Ok(match serde_json::from_slice(&query) {
        Ok(Request { query: Query::Reload, .. }) if !may_reload(client)? => refusal(problem!(
            "only root and the daemon's own user and group may reload",
            "Run manetctl with sudo."
        )),
        Ok(request) => {
            waits.store(!handler.is_long(request), Relaxed);
            handler.ask(request).await.inspect(|_| waits.store(false, Relaxed))?
        }
        Err(_) if is_cut_off => {
            refusal(format_args!("cannot read the query: it has over {MAX_QUERY} bytes"))
        }
        Err(error) => refusal(format_args!("cannot read the query: {error}")),
    })
}

fn may_reload(client: &UnixStream) -> io::Result<bool> {
    let (peer, mut groups) = (client.peer_cred()?, sys::peer_groups(client));
    groups.push(peer.gid());
    Ok(is_trusted(peer.uid(), &groups))
}

/// Whether a user is root or the daemon's own, or has the daemon's group among its `groups`.
fn is_trusted(user: u32, groups: &[u32]) -> bool {
    [0, geteuid().as_raw()].contains(&user) || groups.contains(&getegid().as_raw())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_root_and_the_daemons_own_user_and_group_are_trusted() {
        let (user, group) = (geteuid().as_raw(), getegid().as_raw());
        assert!(is_trusted(0, &[group + 1]) && is_trusted(user, &[group + 1]));
        assert!(is_trusted(user + 1, &[group + 1, group]));
        assert!(!is_trusted(user + 1, &[group + 1]));
    }
}
