//! No assignment, and nothing that the service stores, changes a setting that only the operator may.

#![no_main]

use manet_admin::{AdminKey, Roster};
use manet_config::{Assignment, Config, Document, EXAMPLE, StoredSettings};

libfuzzer_sys::fuzz_target!(|text: &str| {
    drop((AdminKey::parse(text), serde_json::from_str::<Roster>(text)));
    let file = Document::new("example", &EXAMPLE.replace("#mode", "mode"));
    let mut overlay = serde_json::from_str::<StoredSettings>(text).unwrap_or_default().overlay;
    for assignment in text.lines().filter_map(|line| Assignment::parse(line).ok()) {
        assert_eq!(Assignment::parse(&assignment.to_string()).as_ref(), Ok(&assignment));
        drop(overlay.set(&file, &assignment));
    }
    let local = |config: Config| {
        let interfaces = Vec::from_iter(config.interfaces.into_iter().map(|it| it.name));
        let paths = (config.key_file, config.state_dir, config.control_socket);
        (paths, interfaces, config.address, config.policy, config.uplinks, config.lans)
    };
    if let Ok(changed) = Config::overlaid(&file, &overlay, "changed") {
        assert_eq!(local(changed), local(Config::parse(&file).expect("the example is right")));
    }
});
