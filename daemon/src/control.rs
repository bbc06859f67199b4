//! The control socket. Each client has a task of its own, with limits on its size and time, so none
//! can hold up routing.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use manet_proto::Node;
use manet_proto::control::{Answer, Query};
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

/// No query changes anything, so every user may ask.
const MODE: u32 = 0o666;

/// A client's query, waiting for the node.
pub(crate) struct Question(Query, oneshot::Sender<String>);

impl Question {
    pub(crate) fn answer(self, node: &Node) {
        let answer = match self.0 {
            Query::Status => line(&Answer::Ok(node.status())),
            Query::Neighbors => line(&Answer::Ok(node.neighbors())),
            Query::Routes => line(&Answer::Ok(node.routes())),
            Query::Cluster => line(&Answer::Ok(node.cluster())),
            Query::Hints => line(&Answer::Ok(node.hints())),
            Query::Sensors => line(&Answer::Ok(node.sensors())),
            Query::Stats => line(&Answer::Ok(node.stats())),
        };
        // A client that has left needs no answer.
        _ = self.1.send(answer);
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
        Ok(query) => {
            let (answerer, answer) = oneshot::channel();
            asker.send(Question(query, answerer)).await?;
            answer.await?
        }
        Err(error) => line(&Answer::<()>::Error(format!("cannot read the query: {error}"))),
    };
    Ok(client.write_all(answer.as_bytes()).await?)
}

fn line(answer: &impl Serialize) -> String {
    serde_json::to_string(answer).unwrap_or_default() + "\n"
}
