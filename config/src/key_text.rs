//! A key as text, in base64.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use manet_proto::Key;

/// Characters of a key, without the `=` that ends it.
const DIGITS: usize = 43;

/// The line for `key`.
pub fn key_line(key: &Key) -> String {
    STANDARD.encode(key.reveal())
}

/// The key that `line` stands for.
pub fn key_named(line: &str) -> Option<Key> {
    <[u8; Key::SIZE]>::try_from(STANDARD.decode(line).ok()?).ok().map(Key::from)
}

/// `text` without any key that someone has pasted into it.
pub fn hide_keys(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '+' && c != '/');
    let keys =
        words.filter(|word| word.len() == DIGITS && key_named(&format!("{word}=")).is_some());
    keys.fold(text.into(), |text: String, key| text.replace(key, "(a key)"))
}
