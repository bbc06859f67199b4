//! What admins may set, and how that is laid over the operator's file.

use std::fs;

use manet_config::{Assignment, Config, Document, Overlay, StoredSettings};
use manet_proto::{Protocol, Relay};

const FILE: &str = "protocol = 'cob' # the default\naddress = '10.77.0.5/16'\n\
    [[interface]]\nname = 'eth0'\n[[interface]]\nname = 'wlan0'\nmode = 'ibss'\n[cob] # tuned\nenergy_fair = false";

fn overlay(file: &str, assignments: &[&str]) -> Result<Overlay, String> {
    let mut overlay = Overlay::default();
    for text in assignments {
        let set =
            Assignment::parse(text).and_then(|it| overlay.set(&Document::new("file", file), &it));
        set.map_err(|problem| problem.to_string())?;
    }
    Ok(overlay)
}

fn config(file: &str, overlay: &Overlay) -> Result<Config, String> {
    Config::overlaid(&Document::new("file", file), overlay, "changed").map_err(|it| it.to_string())
}

#[test]
fn a_setting_is_replaced_or_added_wherever_it_belongs() {
    let changes = [
        "protocol=owl",
        "relay = never",
        "channel=6",
        "ssid=1234",
        "cob.short_haul_signal=-70",
        "owl.walks=1",
    ];
    let by_hand = FILE
        .replace("'cob'", "'owl'\nrelay = 'never'")
        .replace("'ibss'", "'ibss'\nfrequency = 2437\nssid = '1234'")
        + "\nshort_haul_signal = -70\n[owl]\nwalks = 1";
    for file in [FILE.into(), FILE.replace('\n', "\r\n")] {
        let changed = config(&file, &overlay(&file, &changes).unwrap());
        assert_eq!(changed.unwrap(), config(&by_hand, &Overlay::default()).unwrap());
    }
}

#[test]
fn no_value_takes_a_setting_back_and_the_operators_edit_wins() {
    assert_eq!(
        overlay(FILE, &["protocol=owl", "channel=6", "protocol=", "channel="]),
        Ok(Overlay::default())
    );

    let mut set = overlay(FILE, &["protocol=owl", "relay=never"]).unwrap();
    let edited = FILE.replace("'cob'", "'aodv'");
    let now = config(&edited, &set).unwrap();
    assert_eq!((now.protocol, now.relay), (Protocol::Aodv, Relay::Never));
    assert_eq!(set.take_overruled(&Document::new("file", &edited)).unwrap(), ["protocol=\"owl\""]);
    assert_eq!(set.lines(), ["relay=\"never\""]);
}

#[test]
fn neither_a_mistake_nor_another_spelling_overrules_an_admin() {
    let mut set = overlay(FILE, &["protocol=owl", "channel=6"]).unwrap();
    for typo in [FILE.replace("'cob'", "'cob"), FILE.replace("mode", "mod")] {
        assert!(set.take_overruled(&Document::new("file", &typo)).is_err());
    }
    let respelled = FILE.replace("'cob'", "\"cob\"");
    assert!(set.take_overruled(&Document::new("file", &respelled)).unwrap().is_empty());
    assert_eq!((config(&respelled, &set).unwrap().protocol, set.lines().len()), (Protocol::Owl, 2));
}

#[test]
fn a_radios_setting_needs_one_radio_or_its_name() {
    let two = FILE.replace("'eth0'", "'wlan.1'\nmode = 'mesh'");
    assert!(overlay(&two, &["channel=6"]).unwrap_err().contains("as in wlan.1.frequency"));
    assert_eq!(overlay(&two, &["wlan.1.channel=36"]).unwrap().lines(), ["wlan.1.frequency=5180"]);
    assert_eq!(overlay(FILE, &["eth0.channel=6"]), Ok(Overlay::default()));
}

#[test]
fn nothing_that_names_a_file_or_a_program_can_be_set_or_slipped_in() {
    for key in
        ["key_file", "state_dir", "control_socket", "prds.gpsd", "lan.passphrase_file", "address"]
    {
        assert!(
            Assignment::parse(&format!("{key}=x"))
                .unwrap_err()
                .cause()
                .contains("cannot be set from afar")
        );
    }
    for text in
        ["lan=[{name='x'}]", "prds={gpsd='x'}", "interface=[]", "relay", "nat=true\nkey_file='/x'"]
    {
        assert!(Assignment::parse(text).is_err(), "{text}");
    }
    for value in ["\"x\" key_file='/x'", "'x' # y", "'''x", "x\\"] {
        let changed =
            config(FILE, &overlay(FILE, &[&format!("node_name={value}")]).unwrap()).unwrap();
        assert_eq!((changed.node_name.unwrap().as_str(), changed.key_file), (value, None));
    }
}

#[test]
fn loading_takes_the_confirmed_changes_and_checks_them_again() {
    let dir = tempfile::tempdir().unwrap();
    let (path, stored) = (dir.path().join("config"), dir.path().join(StoredSettings::FILE));
    fs::write(&path, format!("state_dir = {:?}\n{FILE}", dir.path())).unwrap();
    let text = r#"{"overlay": [{"set": "relay=never"}, {"set": "key_file='/x'"}], "confirmed": [],
        "trial": {"change": 1, "overlay": [{"set": "relay=last-resort"}], "seconds": 60, "resumed": 0}}"#;
    fs::write(&stored, text).unwrap();
    let loaded = Config::load(&path).unwrap();
    assert_eq!((loaded.relay, loaded.key_file), (Relay::Never, None));
    assert_eq!(Config::load_on_trial(&path).unwrap().relay, Relay::LastResort);

    fs::write(&stored, &text[..40]).unwrap();
    assert!(
        Config::load(&path)
            .unwrap_err()
            .to_string()
            .contains("settings.json: it is not what manetd stores")
    );
}

#[test]
fn only_public_keys_are_admins_and_a_private_one_is_not_shown() {
    let digits = manet_config::key_line(&[7; 32].into());
    let with = |key: &str| config(&format!("admins = ['{key}']\n{FILE}"), &Overlay::default());
    assert_eq!(with(&format!("admin:{digits}")).unwrap().admins, [manet_config::Admin([7; 32])]);
    assert!(with(&digits).unwrap_err().contains("not an admin's public key"));
    let private = Document::new("file", &format!("admins = ['admin-secret:{digits}']\n{FILE}"));
    let said = Config::parse(&private).unwrap_err().to_string();
    assert!(said.contains("an admin's private key") && !said.contains(&digits[..20]), "{said}");
}
