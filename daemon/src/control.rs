//! The control socket. Each client has a task of its own, with limits on its size and time, so none
//! can hold up routing.

use std::fmt::Display;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};

use manet_proto::control::{Answer, Query};
use nix::unistd::{getegid, geteuid};
use serde::Serialize;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Semaphore, mpsc, oneshot};

/// Clients served at once. More wait their turn.
const MAX_CLIENTS: usize = 16;

/// Bytes in the longest query.
const MAX_QUERY: u64 = 4096;

/// The time that a client has to ask, and to read the answer.
const TIMEOUT: Duration = Duration::from_secs(2);

/// The pause after `accept` fails, as when the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Every user may ask. Who may reload is told by the client's credentials.
const MODE: u32 = 0o666;

/// A client's query, waiting for its answer.
pub(crate) struct Question {
    pub(crate) query: Query,
    client: oneshot::Sender<String>,
}

impl Question {
    pub(crate) fn answer(self, answer: impl Serialize) {
        self.send(&Answer::Ok(answer));
    }

    pub(crate) fn refuse(self, why: impl Display) {
        self.send(&Answer::<()>::Error(format!("{why:#}")));
    }

    fn send(self, answer: &impl Serialize) {
        // A client that has left needs no answer.
        _ = self.client.send(line(answer));
    }
}

/// Removes the socket's file when dropped.
pub(crate) struct ControlSocket {
    path: PathBuf,
    questions: mpsc::Receiver<Question>,
}

impl ControlSocket {
    pub(crate) fn listen(path: &Path) -> Result<Self> {
        let (shown, advice) = (path.display(), "or set `control_socket` to another path.");
        if std::os::unix::net::UnixStream::connect(path).is_ok() {
            bail!("{shown}: another daemon listens there\n  Stop it, {advice}");
        }
        if fs::symlink_metadata(path).is_ok_and(|file| !file.file_type().is_socket()) {
            bail!("{shown}: it exists and is not a socket\n  Move it away, {advice}");
        }
        let listener = bind(path).map_err(|error| {
            anyhow!("{shown}: cannot listen: {error}\n  Make its directory writable, {advice}")
        })?;
        let (asker, questions) = mpsc::channel(MAX_CLIENTS);
        tokio::spawn(accept(listener, asker));
        Ok(Self { path: path.into(), questions })
    }

    pub(crate) async fn next_question(&mut self) -> Option<Question> {
        self.questions.recv().await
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

async fn accept(listener: UnixListener, asker: mpsc::Sender<Question>) {
    let seats = Arc::new(Semaphore::new(MAX_CLIENTS));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let Ok((client, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let serving = tokio::time::timeout(TIMEOUT, serve(client, asker.clone()));
        tokio::spawn(async move {
            _ = serving.await;
            drop(seat);
        });
    }
}

async fn serve(mut client: UnixStream, asker: mpsc::Sender<Question>) -> Result<()> {
    let mut query = Vec::new();
    BufReader::new((&mut client).take(MAX_QUERY)).read_until(b'\n', &mut query).await?;
    let answer = match serde_json::from_slice(&query) {
        Ok(Query::Reload) if !may_change(&client)? => line(&Answer::<()>::Error(
            "only root and the daemon's own user and group may reload\n  Run manetctl with sudo."
                .into(),
        )),
        Ok(query) => {
            let (client, answer) = oneshot::channel();
            asker.send(Question { query, client }).await?;
            answer.await?
        }
        Err(error) => line(&Answer::<()>::Error(format!("cannot read the query: {error}"))),
    };
    Ok(client.write_all(answer.as_bytes()).await?)
}

fn may_change(client: &UnixStream) -> io::Result<bool> {
    let peer = client.peer_cred()?;
    Ok([0, geteuid().as_raw()].contains(&peer.uid()) || peer.gid() == getegid().as_raw())
}

fn line(answer: &impl Serialize) -> String {
    serde_json::to_string(answer).unwrap_or_default() + "\n"
}
