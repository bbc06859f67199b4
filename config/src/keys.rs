//! The key file: one key on each line, in base64. No message here quotes any of it.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use manet_problem::{Problem, problem};
use manet_proto::Key;

use crate::{Document, Mistake, SERVICE_USER, key_named};

/// A frame with a wrong key is tried against each, and a rotation needs only two.
pub const MAX_KEYS: usize = 8;

/// The permissions of the file's group, and of all other users.
const FOR_OTHERS: u32 = 0o077;

/// Reads the keys at `path`. There is at least one.
pub fn read_keys(path: &Path) -> Result<Vec<Key>, Mistake> {
    let shown = path.display();
    let refuse = |problem: Problem| Document::new(shown.to_string(), "").mistake(None, problem);
    if is_unreadable(path) {
        let fix = format!("Use sudo. The service needs to own it: chown {SERVICE_USER} {shown}");
        return Err(refuse(Problem::new("this user may not read it", fix)));
    }
    let if_missing = format!(
        "Copy it from another node, or make the mesh's key: (umask 077; manetctl keygen > {shown})"
    );
    let document = Document::read(path, &if_missing)?;
    let mode = path.metadata().map_or(0, |file| file.permissions().mode()) & 0o777;
    if mode & FOR_OTHERS != 0 {
        let cause = format!("other users may read or change it: its mode is {mode:03o}");
        return Err(refuse(Problem::new(cause, format!("Run: chmod 600 {shown}"))));
    }
    keys_in(document.text()).map_err(refuse)
}

/// Whether this user lacks the permission to read `path`, as most do for a key file.
pub fn is_unreadable(path: &Path) -> bool {
    File::open(path).is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
}

fn keys_in(text: &str) -> Result<Vec<Key>, Problem> {
    let fix = "Put one key on each line, as `manetctl keygen` prints it.";
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    let keys = lines.zip(1..).filter(|(line, _)| !line.is_empty()).map(|(line, number)| {
        key_named(line).ok_or_else(|| match line.chars().find(|c| !c.is_ascii_graphic()) {
            Some(stray) => {
                problem!("line {number} is not a key: it has the character {stray:?}", "{fix}")
            }
            None => problem!("line {number} is not a key", "{fix}"),
        })
    });
    match keys.collect::<Result<Vec<_>, _>>()? {
        keys if keys.is_empty() => Err(Problem::new("it holds no key", fix)),
        keys if keys.len() > MAX_KEYS => Err(problem!(
            "it holds more than {MAX_KEYS} keys",
            "Remove those that no node signs with any more."
        )),
        keys => Ok(keys),
    }
}
