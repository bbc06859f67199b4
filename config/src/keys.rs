//! The key file: one key on each line, in base64. No message here quotes any of it.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use manet_problem::Problem;
use manet_proto::Key;

use crate::{Document, Mistake, SERVICE_USER, key_named};

/// A frame with a wrong key is tried against each, and a rotation needs only two.
const MAX_KEYS: usize = 8;

/// The permissions of the file's group, and of all other users.
const FOR_OTHERS: u32 = 0o077;

/// Reads the keys at `path`. There is at least one.
pub fn read_keys(path: &Path) -> Result<Vec<Key>, Mistake> {
    let shown = path.display();
    if File::open(path).is_err_and(|error| error.kind() == ErrorKind::PermissionDenied) {
        let fix = format!("Use sudo. The service needs to own it: chown {SERVICE_USER} {shown}");
        return Err(Document::new(shown.to_string(), "")
            .mistake(None, Problem::new("this user may not read it", fix)));
    }
    let document = Document::read(
        path,
        &format!(
            "Copy it from another node, or make the mesh's key: (umask 077; manetctl keygen > {shown})"
        ),
    )?;
    let refuse = |what: String, fix: &str| document.mistake(None, Problem::new(what, fix));
    let mode = path.metadata().map_or(0, |file| file.permissions().mode());
    if mode & FOR_OTHERS != 0 {
        return Err(refuse(
            format!("other users may read or change it: its mode is {:03o}", mode & 0o777),
            &format!("Run: chmod 600 {shown}"),
        ));
    }
    let fix = "Put one key on each line, as `manetctl keygen` prints it.";
    let lines =
        document.text().lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    let keys = lines.zip(1..).filter(|(line, _)| !line.is_empty()).map(|(line, number)| {
        key_named(line).ok_or_else(|| refuse(format!("line {number} is not a key"), fix))
    });
    match keys.collect::<Result<Vec<_>, _>>()? {
        keys if keys.is_empty() => Err(refuse("it holds no key".into(), fix)),
        keys if keys.len() > MAX_KEYS => Err(refuse(
            format!("it holds more than {MAX_KEYS} keys"),
            "Remove those that no node signs with any more.",
        )),
        keys => Ok(keys),
    }
}
