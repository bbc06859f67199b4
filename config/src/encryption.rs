//! The `encrypt` key.

use manet_problem::problem;
use manet_proto::Encryption;
use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::Spanned;

use crate::{Document, Mistake};

/// The device of the kernel's WireGuard, while it carries a stream.
pub const WIREGUARD_NAME: &str = "manet-wg";

#[derive(Deserialize)]
#[serde(untagged)]
pub(crate) enum Written {
    Switch(bool),
    Word(String),
    Other(IgnoredAny),
}

pub(crate) fn check(
    written: Option<Spanned<Written>>,
    has_key: bool,
    document: &Document,
) -> Result<Encryption, Mistake> {
    let Some(written) = written else { return Ok(Encryption::Off) };
    let refuse = |problem| Err(document.mistake(Some(written.span()), problem));
    let encryption = match written.get_ref() {
        Written::Switch(false) => return Ok(Encryption::Off),
        Written::Switch(true) => Encryption::On,
        Written::Word(word) if word.trim().eq_ignore_ascii_case("transition") => {
            Encryption::Transition
        }
        _ => {
            return refuse(problem!(
                "`encrypt` cannot have this value",
                "Write true or false, with no quotes, or \"transition\"."
            ));
        }
    };
    if !has_key {
        return refuse(problem!(
            "`encrypt` needs the mesh's key",
            "Name its file in `key_file`. `manetctl keygen` prints a new one."
        ));
    }
    Ok(encryption)
}
