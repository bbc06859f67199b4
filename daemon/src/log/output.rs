//! Where the log goes: to the journal with its fields, or else to standard error as plain lines.

use std::fs;
use std::os::unix::fs::MetadataExt;

use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::{Layer, Registry};

pub(super) fn layer() -> Box<dyn Layer<Registry> + Send + Sync> {
    if errors_go_to_journal()
        && let Ok(journal) = tracing_journald::layer()
    {
        return journal.with_field_prefix(Some("MANETD".into())).boxed();
    }
    let message = debug_fn(|out, field, value| match field.name() {
        "message" => write!(out, "{value:?}"),
        _ => Ok(()),
    });
    tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .fmt_fields(message)
        .boxed()
}

/// systemd names the journal's stream by device and inode, since children inherit the variable.
fn errors_go_to_journal() -> bool {
    let own = fs::metadata("/proc/self/fd/2").map(|file| format!("{}:{}", file.dev(), file.ino()));
    own.is_ok_and(|own| std::env::var("JOURNAL_STREAM") == Ok(own))
}
