//! What `manetd` says when it cannot start. None of this reaches the network.

use std::process::Command;

const MANETD: &str = env!("CARGO_BIN_EXE_manetd");

/// Runs `command` on a config with this text, and gives its exit code and all that it printed.
fn with_config(text: &str, command: &mut Command) -> (Option<i32>, String) {
    let dir = tempfile::tempdir().expect("a directory");
    std::fs::write(dir.path().join("node.toml"), text).expect("a config");
    let output =
        command.current_dir(&dir).args(["--config", "node.toml"]).output().expect("manetd runs");
    (output.status.code(), String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into())
}

#[test]
fn check_accepts_the_example() {
    let result = with_config(manet_config::EXAMPLE, Command::new(MANETD).arg("--check"));
    assert_eq!(result, (Some(0), "node.toml: ok\n".into()));
}

#[test]
fn check_names_the_file_the_line_and_the_fix() {
    let text = manet_config::EXAMPLE.replace("\nprotocol", "\nprotcol");
    let expected = "manetd: node.toml:3: unknown key `protcol`\n  3 | protcol = \"cob\"\n  Did you mean `protocol`?\n";
    assert_eq!(with_config(&text, Command::new(MANETD).arg("--check")), (Some(1), expected.into()));
}

#[test]
fn a_missing_file_gets_an_example() {
    let output = Command::new(MANETD)
        .args(["--check", "--config", "/nonexistent/node.toml"])
        .output()
        .unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(
        message.contains("/nonexistent/node.toml: there is no such file")
            && message.contains("[[interface]]")
    );
}
