//! The passphrase of an access point, which has a file of its own since anyone may read the config.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use manet_config::Document;
use manet_problem::problem;

/// Characters that cannot be taken for each other on a screen. Each stands for five bits.
const ALPHABET: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";

pub(crate) fn draw() -> Result<String> {
    let mut bytes = [[0; 4]; 4];
    getrandom::fill(bytes.as_flattened_mut())
        .map_err(|error| anyhow!("cannot draw random bytes: {error}"))?;
    let letter = |byte: u8| char::from(ALPHABET[usize::from(byte) % ALPHABET.len()]);
    Ok(bytes.map(|group| String::from_iter(group.map(letter))).join("-"))
}

/// WPA2's own rule.
pub(crate) fn checked(text: &str) -> Result<String> {
    ensure!(
        (8..=63).contains(&text.len()) && text.bytes().all(|byte| (b' '..=b'~').contains(&byte)),
        problem!("that cannot be a Wi-Fi passphrase", "Use 8 to 63 characters of plain ASCII.")
    );
    Ok(text.into())
}

pub(crate) fn read(path: &Path) -> Result<String> {
    let file = Document::read(path, "`sudo manetctl share lan` writes it.")?;
    checked(file.text().trim_matches(['\r', '\n'])).with_context(|| path.display().to_string())
}
