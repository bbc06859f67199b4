//! `manetctl report`. What it says of radios is among the Wi-Fi tests.

use crate::*;

#[test]
fn a_report_has_every_part_and_no_secret_whether_the_daemon_runs_or_not() {
    let mut mesh = hosts_for(Protocol::Prds, Topology::chain(2));
    let key = mesh.manetctl(0, "keygen").unwrap();
    mesh.configure(&mesh.key_file("shared", &key).unwrap());
    configure(
        &mesh,
        0,
        &format!("relay = 'always' # {key}"),
        "[prds]\nposition = [\n48.1372,\n11.5756]",
    );
    let mut mesh = settled(mesh);
    let parts = ["== system ==", "protocol = \"prds\"", "== interface air0 ==", "== doctor =="];
    let running =
        ["== neighbors == NEIGHBOR", "neighbor 10.77.0.2 (n2) is up", "No problems found"];
    for (is_running, more) in [(true, &running[..]), (false, &["manetd is not running"])] {
        await_output(&mesh, 0, "report", 0, &[&parts, more].concat());
        let [text, json] = ["report", "--json report"].map(|command| ctl(&mesh, 0, command).1);
        let value: Value = serde_json::from_str(&json).unwrap();
        assert_eq!(value["neighbors"][0]["address"] == "10.77.0.2", is_running);
        for secret in [&key[..40], "48.1372", "11.5756"] {
            assert!(!text.contains(secret) && !json.contains(secret), "{text}");
        }
        mesh.stop(0).unwrap();
    }
}

#[test]
fn nor_does_a_mistake_in_the_config_give_a_secret_away() {
    let mesh = hosts_for(Protocol::Prds, Topology::chain(1));
    let key = mesh.manetctl(0, "keygen").unwrap();
    for mistake in
        [&key, "[prds]\nposition = '48.1372, 11.5756'", "[prds]\nposition = [\n48.1372 1]"]
    {
        configure(&mesh, 0, "", mistake);
        for command in ["report", "--json report"] {
            let report = ctl(&mesh, 0, command).1;
            assert!(report.contains("all else, since the config"), "{report}");
            assert!(!report.contains(&key[..40]) && !report.contains("1372"), "{report}");
        }
    }
}
