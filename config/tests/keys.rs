//! Key files, and that no message gives a key away.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use manet_config::{Config, Document, key_line, read_keys};
use manet_proto::Key;

fn read(text: &str, mode: u32) -> Result<Vec<Key>, String> {
    let file = tempfile::NamedTempFile::new().map_err(|error| error.to_string())?;
    fs::write(&file, text)
        .and(fs::set_permissions(&file, Permissions::from_mode(mode)))
        .map_err(|error| error.to_string())?;
    read_keys(file.path()).map_err(|mistake| mistake.to_string())
}

#[test]
fn keys_keep_their_order_among_comments_and_windows_line_ends() {
    let text = format!(
        "\u{feff}# new\r\n {} \r\n\r\n{} # old",
        key_line(&[2; 32].into()),
        key_line(&[1; 32].into())
    );
    assert_eq!(read(&text, 0o400), Ok(vec![[2; 32].into(), [1; 32].into()]));
}

#[test]
fn a_bad_key_file_is_explained_without_quoting_it() {
    let key = key_line(&[7; 32].into()) + "\n";
    for (text, mode, cause) in [
        (format!("{key}{}", &key[1..]), 0o600, "line 2 is not a key"),
        ("# none".into(), 0o600, "holds no key"),
        (key.repeat(9), 0o600, "more than 8"),
        (key.clone(), 0o640, "its mode is 640"),
    ] {
        let message = read(&text, mode).unwrap_err();
        assert!(message.contains(cause) && !message.contains(&key[2..12]), "{message}");
    }
}

#[test]
fn a_key_that_is_pasted_into_a_config_is_not_repeated() {
    let key = key_line(&[7; 32].into());
    for line in [
        "key_file = 'KEY'",
        "key = 'KEY'",
        "protocol = 'KEY'",
        "reach = ['KEY']",
        "key_file = KEY",
        "KEY",
    ] {
        let mistake = Config::parse(&Document::new("m.toml", &line.replace("KEY", &key)))
            .unwrap_err()
            .to_string();
        assert!(mistake.contains("m.toml:1:") && !mistake.contains(&key[2..12]), "{mistake}");
    }
    assert_eq!(format!("{:?}", Key::from([7; 32])), "Key(hidden)");
}
