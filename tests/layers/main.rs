//! The shape of the source: the protocol crate's layers, and no modules that use each other.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod modules;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use self::modules::{Crate, Name};

/// Each may use only those before it.
const LAYERS: [&str; 12] = [
    "types",
    "collections",
    "wire",
    "api",
    "env",
    "link",
    "cluster",
    "flood",
    "route",
    "discovery",
    "services",
    "node",
];

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// Each use of a later layer by an earlier one.
fn upward_uses(source: &Crate, layers: &[&str]) -> Vec<String> {
    let place =
        |name: &Name| layers.iter().position(|layer| name.first().is_some_and(|top| top == layer));
    let upward = source
        .uses()
        .into_iter()
        .filter(|(user, used)| !user.is_empty() && place(user) < place(used));
    upward.map(|(user, used)| format!("{} uses {}", user.join("::"), used.join("::"))).collect()
}

/// Each use between two modules of one parent that is part of a cycle. What a module's children use
/// counts for that module, and a child may use its parent.
fn cycles(source: &Crate) -> Vec<String> {
    let as_siblings = |(user, used): (Name, Name)| {
        let shared = user.iter().zip(&used).take_while(|(a, b)| a == b).count();
        Some((user.get(..=shared)?.join("::"), used.get(..=shared)?.join("::")))
    };
    let mut uses: BTreeSet<_> = source.uses().into_iter().filter_map(as_siblings).collect();
    loop {
        let before = uses.clone();
        uses.retain(|(user, used)| {
            before.iter().any(|other| other.0 == *used)
                && before.iter().any(|other| other.1 == *user)
        });
        if uses == before {
            return uses.iter().map(|(user, used)| format!("{user} uses {used}")).collect();
        }
    }
}

#[test]
fn each_layer_of_the_protocols_uses_only_those_before_it() {
    let source = Crate::read(&workspace().join("proto/src/lib.rs"));
    assert_eq!(source.top_level(), LAYERS.into());
    assert_eq!(upward_uses(&source, &LAYERS), [""; 0]);
}

#[test]
fn no_modules_of_any_crate_use_each_other() {
    let folders = std::fs::read_dir(workspace()).unwrap().map(|entry| entry.unwrap().path());
    let roots = folders.flat_map(|folder| {
        ["src/lib.rs", "src/main.rs", "src/bin/manetlab/main.rs"].map(|root| folder.join(root))
    });
    let found = roots.filter(|root| root.exists()).map(|root| (cycles(&Crate::read(&root)), root));
    let (clean, tangled): (Vec<_>, Vec<_>) = found.partition(|(cycles, _)| cycles.is_empty());
    assert!(tangled.is_empty() && clean.len() >= 8, "{tangled:#?}");
}

#[test]
fn a_use_is_found_behind_a_reexport_and_in_a_child() {
    let folder = tempfile::tempdir().unwrap();
    for module in ["low", "high"] {
        std::fs::create_dir(folder.path().join(module)).unwrap();
    }
    for (file, source) in [
        ("lib.rs", "mod low; mod high; mod other; pub use high::*;"),
        ("low/mod.rs", "mod child; pub struct Low(crate::inner::Inner);"),
        ("low/child.rs", "fn f(_: super::Low, _: crate::High) {}"),
        ("high.rs", "pub mod inner; use crate::low::Low; pub struct High(Low);"),
        ("high/inner.rs", "pub struct Inner;"),
        ("other.rs", "use crate::{High, low::Low};"),
    ] {
        std::fs::write(folder.path().join(file), source).unwrap();
    }
    let source = Crate::read(&folder.path().join("lib.rs"));
    assert_eq!(
        upward_uses(&source, &["low", "high", "other"]),
        ["low uses high::inner", "low::child uses high"]
    );
    assert_eq!(cycles(&source), ["high uses low", "low uses high"]);
}
