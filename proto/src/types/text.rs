//! Text that people choose and the network carries, such as a node's name.

use serde::{Deserialize, Serialize};

/// Whether `character` only shows itself. The others steer a terminal, turn the text around, or hide.
pub fn is_plain(character: char) -> bool {
    !character.is_control()
        && !matches!(
            character,
            '\u{ad}' | '\u{61c}' | '\u{180e}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}'
                | '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{fff9}'..='\u{ffff}' | '\u{e0000}'..='\u{e007f}'
        )
}

/// One short line of [plain](is_plain) characters.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, derive_more::Display)]
#[serde(from = "String")]
pub struct Text(Box<str>);

impl Text {
    /// Its bytes at most, as in a host name.
    pub const MAX_LEN: usize = 63;

    /// As much of `text` as fits, with a question mark for each character that is not plain.
    pub fn new(text: &str) -> Self {
        let mut plain = text.replace(|character| !is_plain(character), "?");
        plain.truncate(plain.floor_char_boundary(Self::MAX_LEN));
        Self(plain.into())
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// As DNS has a node's name: in lower case, with a hyphen for each character that a host name cannot have.
    pub fn as_host_name(&self) -> impl Iterator<Item = char> {
        let name = self.0.trim_matches(|c: char| !c.is_ascii_alphanumeric());
        name.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '-' })
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        Self::new(&text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_could_steer_a_terminal_becomes_a_question_mark() {
        assert_eq!(Text::new("a\x1b[2J\n\u{9b}\u{202e}ü屋").as_str(), "a?[2J???ü屋");
    }

    #[test]
    fn a_long_text_is_cut_between_characters() {
        assert_eq!(Text::new(&"ü".repeat(100)).as_str(), "ü".repeat(31));
    }
}
