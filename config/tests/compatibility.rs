//! The files of earlier releases mean what they meant.

use std::io::Write;

use manet_config::{Config, Document, LogLevel, Mode, read_keys};
use manet_proto::{Class, Copies, Cost, DelayScheme, Protocol, Relay, Walks};

#[test]
fn the_first_releases_config() {
    let config =
        Config::parse(&Document::new("", include_str!("../../tests/fixtures/1/manetd.toml")))
            .unwrap();
    assert_eq!(
        (config.protocol, config.relay, config.log_level),
        (Protocol::Prds, Relay::LastResort, LogLevel::Warn)
    );
    assert_eq!(
        format!("{} {:?} {:?}", config.address, config.prefix6, config.reach),
        "10.77.0.5/16 Some(fd77::/64) [0.0.0.0/0]"
    );
    assert_eq!((config.node_name.unwrap().as_str(), config.remote_queries), ("roof", false));
    let announced: Vec<_> =
        config.announce.iter().map(|each| format!("{} {:?}", each.prefix, each.checks)).collect();
    assert_eq!(announced, ["192.168.4.0/24 []", "::/0 [2001:db8::1]"]);
    assert_eq!(
        [config.key_file.unwrap(), config.control_socket, config.state_dir],
        ["/etc/manetd/key", "/run/mesh.sock", "/srv/mesh"].map(std::path::PathBuf::from)
    );
    assert_eq!([config.country.unwrap(), config.gpsd.unwrap()], ["DE", "127.0.0.1:2948"]);

    let [radio, cable] = &config.interfaces[..] else { panic!("two interfaces") };
    let network = radio.network.as_ref().unwrap();
    assert_eq!((radio.cost, cable.cost, cable.name.as_str()), (Some(Cost(12)), None, "eth0"));
    assert_eq!((network.mode, network.ssid.as_str()), (Mode::Mesh, "field"));
    assert_eq!((network.channel.centre, network.tx_power), (5190, Some(17)));
    assert_eq!(network.multicast_rate, 24.0);

    let (cob, prds) = (config.tuning.cob, config.tuning.prds);
    assert_eq!(
        (cob.short_haul_signal, cob.energy_fair, config.tuning.owl.walks),
        (-60, false, Walks::One)
    );
    assert_eq!((prds.copies, prds.answers, prds.share_position), (Copies::ALL, 3, false));
    assert_eq!((prds.delay, prds.max_delay.as_millis()), (DelayScheme::Stepped, 50));
    assert_eq!(prds.range, 250.0);
    assert_eq!(
        Class::ALL.map(|class| prds.strategy(class).name.to_string()),
        ["shortest", "frugal", "calm", "long-lived"]
    );
}

#[test]
fn the_first_releases_key_file() {
    let mut private = tempfile::NamedTempFile::new().unwrap();
    private.write_all(include_bytes!("../../tests/fixtures/1/key")).unwrap();
    assert_eq!(read_keys(private.path()).unwrap(), [[7; 32].into()]);
}
