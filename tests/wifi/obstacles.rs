//! Each thing that keeps a radio out of its network gets its own message.

use std::process::Stdio;

use crate::*;

fn lone_host() -> Mesh {
    hosts(Cob, Mode::Ibss, Topology::chain(1))
}

/// Starts the daemon. The doctor must find the same problem before that and after it.
fn start_with_problem(mesh: &mut Mesh, problem: &str) {
    if !mesh.dir(0).join("config").exists() {
        configure(mesh, 0, "", "");
    }
    await_output(mesh, 0, "doctor", 5, &["manetd is not running", problem]);
    mesh.start(0).unwrap();
    await_output(mesh, 0, "doctor", 5, &["runs cob", problem]);
}

#[test]
fn a_card_that_can_never_join_hinders_no_other_and_alone_is_fatal() {
    let mut mesh = hosts(Cob, Mode::Mesh, Topology::chain(2));
    mesh.radios().unwrap().add_plain_card(mesh.host(0), "plain").unwrap();
    mesh.host(0).ip("link add wire type veth").unwrap();
    let sections = "[[interface]]\nname = \"plain\"\nmode = \"mesh\"\n[[interface]]\nname = \"wire\"\nmode = \"mesh\"";
    configure(&mesh, 0, "", sections);
    mesh.start_all().unwrap();
    assert_reaches(&mut mesh, 0, 1);
    await_log(&mesh, 0, "the card has no 802.11s mesh mode\n  Try mode = \"ibss\"");
    await_log(&mesh, 0, "it is not a Wi-Fi interface");

    mesh.stop(0).unwrap();
    edit_config(&mesh, 0, "air0", "plain");
    mesh.start(0).unwrap();
    let failure = mesh.wait(PATIENCE).unwrap_err().to_string();
    assert_has(&failure, &["exit status: 1", "manetd: plain: cannot join"]);
}

#[test]
fn a_radio_blocked_by_rfkill_joins_once_it_is_unblocked() {
    let mut mesh = lone_host();
    let block = Block;
    rfkill(true);
    start_with_problem(&mut mesh, "rfkill: air0:");
    await_log(&mesh, 0, "blocked by rfkill\n  Run `rfkill unblock wifi`");
    drop(block);
    await_log(&mesh, 0, "routing on air0");
    assert_eq!(mesh.log(0).matches("blocked by rfkill").count(), 1);
}

#[test]
fn init_finds_the_radio_says_that_it_is_blocked_and_unblocks_it_when_asked() {
    let (mesh, _block) = (lone_host(), Block);
    mesh.host(0).ip("link add a-wire type veth").unwrap();
    rfkill(true);
    await_output(&mesh, 0, "init --ssid field", 0, &["rfkill: air0:", "--ssid field"]);
    let radio =
        manet_config::Config::load(&mesh.dir(0).join("config")).unwrap().interfaces.remove(0);
    assert_eq!((radio.name.as_str(), radio.network.unwrap().mode), ("air0", Mode::Ibss));
    await_output(&mesh, 0, "init --force --take", 0, &["Unblocked air0."]);
}

#[test]
fn a_frequency_that_the_country_forbids_is_joined_once_the_country_changes() {
    let mut mesh = lone_host();
    configure(&mesh, 0, "country = \"US\"", "frequency = 2472");
    mesh.start(0).unwrap();
    await_log(&mesh, 0, "the rules of country US forbid sending on 2472 MHz\n  Set `country`");
    // A daemon that is killed leaves the country as it has set it.
    mesh.kill(0).unwrap();
    start_with_problem(&mut mesh, "country: air0:");
    mesh.host(0).run("iw reg set DE").unwrap();
    await_log(&mesh, 0, "routing on air0");
    mesh.stop(0).unwrap();
}

#[test]
fn a_setting_that_is_refused_is_reported_and_the_radio_joins_without_it() {
    let mut mesh = lone_host();
    configure(&mesh, 0, "country = \"XX\"", "");
    mesh.start(0).unwrap();
    await_log(&mesh, 0, "refused `country`");
    await_log(&mesh, 0, "routing on air0");
    mesh.stop(0).unwrap();

    configure(&mesh, 0, "country = \"US\"", "frequency = 5825\nchannel_width = 80");
    mesh.start(0).unwrap();
    await_log(&mesh, 0, "refused `channel_width`");
    eventually("it has joined all the same", || {
        iw(&mesh, 0, "info").contains("(5825 MHz), width: 20 MHz")
    });
    mesh.stop(0).unwrap();
}

#[test]
fn an_interface_that_wpa_supplicant_holds_is_left_alone_until_it_lets_go() {
    let mut mesh = lone_host();
    let mut command = mesh.host(0).command("wpa_supplicant");
    let holder =
        spawn(command.args(["-i", "air0", "-C", "/run/wpa_supplicant"]).stdout(Stdio::null()));
    eventually("it holds the interface", || fs::exists("/run/wpa_supplicant/air0").unwrap());
    start_with_problem(&mut mesh, "radio-in-use: air0:");
    let why = "the interface is in use by wpa_supplicant\n  Stop it";
    await_log(&mesh, 0, &format!("cannot join ad hoc network \"manetd\": {why}"));
    assert!(iw(&mesh, 0, "info").contains("type managed"));
    drop(holder);
    await_log(&mesh, 0, "routing on air0");
}

#[test]
fn another_programs_ad_hoc_network_is_not_taken_over() {
    let mut mesh = lone_host();
    iw(&mesh, 0, "set type ibss");
    mesh.host(0).ip("link set air0 up").unwrap();
    iw(&mesh, 0, "ibss join theirs 2437");
    mesh.start(0).unwrap();
    await_log(&mesh, 0, "another program has the interface in network \"theirs\"");
    mesh.stop(0).unwrap();
    assert!(iw(&mesh, 0, "info").contains("ssid theirs"));
}

#[test]
fn an_802_11s_mesh_that_another_program_joined_is_reported_if_it_forwards() {
    let mut mesh = lone_host();
    edit_config(&mesh, 0, "mode = \"ibss\"", "");
    iw(&mesh, 0, "set type mp");
    mesh.host(0).ip("link set air0 up").unwrap();
    iw(&mesh, 0, "mesh join field freq 2412 mesh_fwding=0");
    mesh.start(0).unwrap();
    await_log(&mesh, 0, "routing on air0");
    mesh.manetctl(0, "status").unwrap();
    assert!(!mesh.log(0).contains("forwards by itself"));
    iw(&mesh, 0, "set mesh_param mesh_fwding 1");
    await_log(&mesh, 0, "iw dev air0 set mesh_param mesh_fwding 0");
}
