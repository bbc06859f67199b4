//! Joining a network, staying in it, and leaving.

use crate::*;

fn country(mesh: &Mesh) -> String {
    mesh.host(0).run("iw reg get").unwrap().split("country ").nth(1).unwrap()[..2].into()
}

#[test]
fn the_settings_reach_the_radio_and_are_undone_on_exit_even_after_a_kill() {
    for mode in MODES {
        let mut mesh = hosts(Cob, mode, Topology::chain(2));
        iw(&mesh, 0, "set power_save on");
        let state = |mesh: &Mesh| {
            let is_up = mesh.host(0).ip("link show air0").unwrap().contains("UP");
            format!("{}{}{is_up}", iw(mesh, 0, "info"), iw(mesh, 0, "get power_save"))
        };
        let (before, country_before) = (state(&mesh), country(&mesh));
        let section = "ssid = \"field\"\nfrequency = 5180\nchannel_width = 40\nmulticast_rate = 24\ntx_power = 10";
        (0..2).for_each(|node| configure(&mesh, node, "country = \"us\"", section));

        for _ in 0..2 {
            mesh.kill(0).unwrap();
            mesh.start_all().unwrap();
            await_neighbors(&mesh);
            assert_has(&iw(&mesh, 0, "info"), &["(5180 MHz), width: 40 MHz", "txpower 10.00 dBm"]);
        }
        assert_eq!(iw(&mesh, 0, "get power_save").trim(), "Power save: off");
        assert_eq!(country(&mesh), "US");
        if mode == Mode::Mesh {
            let get = |name| iw(&mesh, 0, &format!("get mesh_param mesh_{name}")).trim().to_owned();
            assert_eq!(
                ["fwding", "max_peer_links", "plink_timeout"].map(get),
                ["0", "255", "60 seconds"]
            );
        }
        assert!(!mesh.log(0).contains("refused"), "{}", mesh.log(0));

        (0..2).for_each(|node| mesh.stop(node).unwrap());
        // A radio that is down reports the power that it last had.
        let without_power = |state: String| {
            state.lines().filter(|line| !line.contains("txpower")).collect::<String>()
        };
        assert_eq!(without_power(state(&mesh)), without_power(before));
        eventually("the country is restored", || country(&mesh) == country_before);
    }
}

#[test]
fn it_rejoins_when_it_drops_out() {
    for mode in MODES {
        let mut mesh = running(mode, Topology::chain(2));
        for (joins, command) in
            [(2, format!("iw dev air0 {} leave", mode.name())), (3, "ip link set air0 down".into())]
        {
            mesh.host(1).run(&command).unwrap();
            eventually("it has joined again", || {
                mesh.log(1).matches("air0: joined").count() == joins
            });
            assert_reaches(&mut mesh, 0, 1);
        }
    }
}

#[test]
fn nodes_that_start_apart_end_up_in_one_cell_with_one_that_ignores_the_bssid() {
    let mut mesh = hosts(Cob, Mode::Ibss, Topology::new(4, []));
    // This one stays in a cell of its own making, whatever its daemon would like.
    edit_config(&mesh, 3, "mode = \"ibss\"", "");
    iw(&mesh, 3, "set type ibss");
    mesh.host(3).ip("link set air0 up").unwrap();
    iw(&mesh, 3, "ibss join manetd 2412 HT20 fixed-freq 02:00:00:00:00:01");
    mesh.start_all().unwrap();
    (0..3).for_each(|node| await_log(&mesh, node, "joined ad hoc network \"manetd\""));

    mesh.set_topology(Topology::new(4, [(0, 1), (1, 2)])).unwrap();
    assert_reaches(&mut mesh, 0, 2);
    mesh.set_topology(Topology::chain(4)).unwrap();

    for node in (0..3).rev() {
        await_log(&mesh, node, "moving to cell 02:00:00:00:00:01");
    }
    assert_reaches(&mut mesh, 0, 3);
}

#[test]
fn data_flows_at_once_after_a_restart_however_much_flowed_before() {
    for mode in MODES {
        let mut mesh = running(mode, Topology::chain(2));
        assert_reaches(&mut mesh, 0, 1);
        // More frames than the wait below sends, so its numbers cannot catch up.
        mesh.host(0).run("ping -q -f -c 1200 10.77.0.2").unwrap();
        mesh.kill(0).unwrap();
        mesh.start(0).unwrap();
        eventually("it has joined again", || mesh.log(0).matches("routing on air0").count() > 1);
        assert_reaches(&mut mesh, 0, 1);
    }
}

#[test]
fn a_radio_whose_setup_hangs_holds_up_no_other_interface() {
    let mut mesh = hosts(Cob, Mode::Ibss, Topology::new(2, []));
    mesh.cable(0, 1).unwrap();
    (0..2).for_each(|node| {
        configure(&mesh, node, "", &format!("[[interface]]\nname = 'to{}'", 1 - node))
    });
    // Among its calls to the driver, the daemon reads this file. A pipe makes that hang as a driver can.
    let index = mesh.host(0).run("ip -o link show air0").unwrap();
    let pipe = format!("/run/NetworkManager/devices/{}", index.split(':').next().unwrap());
    mesh.host(0)
        .feed("sh -e", &format!("mkdir -p /run/NetworkManager/devices; mkfifo {pipe}"))
        .unwrap();
    mesh.start_all().unwrap();
    assert_reaches(&mut mesh, 0, 1);
    await_output(&mesh, 1, "--node n1 doctor", 5, &["air0: its driver has not answered for"]);

    mesh.stop(0).unwrap();
    assert_eq!(mesh.host(0).run("ip route show table all proto 77").unwrap(), "");
    assert!(!mesh.host(0).run("ip address").unwrap().contains("10.77.0.1"));
    mesh.start(0).unwrap();
    assert_reaches(&mut mesh, 0, 1);

    let writer = fs::File::options().read(true).write(true).open(&pipe).unwrap();
    fs::remove_dir_all("/run/NetworkManager").unwrap();
    drop(writer);
    await_log(&mesh, 0, "routing on air0");
}

#[test]
fn a_report_tells_what_the_radio_really_does() {
    let mesh = running(Mode::Ibss, Topology::chain(2));
    let facts = [
        "driver mac80211_hwsim",
        "modes ibss, mesh",
        "mode ibss ssid manetd frequency 2412 MHz width 20 MHz",
        "(joined)",
        " dBm, ",
    ];
    await_output(&mesh, 0, "report", 0, &facts);
}
