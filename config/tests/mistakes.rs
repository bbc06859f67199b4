//! What an operator reads after each kind of mistake.

use manet_config::{Config, Document, EXAMPLE};

const GOOD: &str =
    "protocol = \"cob\"\naddress = \"10.77.0.5/16\"\n\n[[interface]]\nname = \"wlan0\"\n";

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(&Document::new("m.toml", text)).map_err(|mistake| mistake.to_string())
}

#[track_caller]
fn assert_says(from: &str, to: &str, parts: &[&str]) {
    let message = parse(&GOOD.replace(from, to)).expect_err("the config has a mistake");
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in:\n{message}");
    }
}

/// The example, with the first line that starts with each of these `keys` no longer commented out.
fn example_with(keys: &[&str]) -> String {
    keys.iter().fold(EXAMPLE.into(), |text: String, key| text.replacen(&format!("#{key}"), key, 1))
}

#[test]
fn the_example_shows_the_real_defaults() {
    let keys = ["control_socket", "state_dir", "log_level", "[cob]", "short_haul", "energy_fair"];
    for example in [EXAMPLE, &example_with(&keys)] {
        assert_eq!(parse(example).unwrap(), parse(GOOD).unwrap());
    }
}

#[test]
fn a_file_from_windows_with_capitals_and_stray_spaces_means_the_same() {
    let text = GOOD.replace('\n', "\r\n").replace("cob", " COB ").replace("wlan0", "wlan0 ");
    assert_eq!(parse(&format!("\u{feff}{text}")), parse(GOOD));
}

#[test]
fn an_unknown_key_gets_its_line_and_a_suggestion() {
    let expected = "m.toml:2: unknown key `adress`\n  2 | adress = \"10.77.0.5/16\"\n  Did you mean `address`?";
    assert_eq!(parse(&GOOD.replace("address", "adress")).unwrap_err(), expected);
    assert_says("address", "zzz", &["m.toml:2:", "Use one of: protocol, address,"]);
    assert_says("[[interface]]", "[[interfaces]]", &["m.toml:4:", "Did you mean `interface`?"]);
}

#[test]
fn a_key_that_slipped_into_a_section_is_sent_back_up() {
    assert_says("\"wlan0\"\n", "\"wlan0\"\nlog_level = \"debug\"", &["m.toml:6:", "Move it above"]);
}

#[test]
fn a_missing_key_is_shown_by_example() {
    assert_says("protocol = \"cob\"", "", &["m.toml: `protocol` is missing", "protocol = \"cob\""]);
    assert_says("name = \"wlan0\"", "", &["m.toml:4: `name` is missing", "name = \"wlan0\""]);
    assert_says("[[interface]]\nname = \"wlan0\"", "", &["no interface", "[[interface]]"]);
}

#[test]
fn bad_syntax_is_shown_the_right_form() {
    assert_says("\"cob\"", "cob", &["m.toml:1:", "like this: protocol = \"cob\""]);
    assert_says("\"cob\"", "7", &["m.toml:1:", "like this: protocol = \"cob\""]);
    assert_says("[[interface]]", "[interface]", &["m.toml:4:", "the line [[interface]]"]);
    assert_says("\n\n", "\nprotocol = \"cob\"\n", &["m.toml:3:", "set twice"]);
}

#[test]
fn a_bad_value_names_its_cause() {
    assert_says("cob", "cobb", &["m.toml:1: unknown protocol `cobb`", "Did you mean `cob`?"]);
    assert_says("/16", "", &["m.toml:2:", "lacks the length", "\"10.77.0.5/16\""]);
    assert_says("/16", "/32", &["m.toml:2:", "/32 prefix"]);
    assert_says("0.5", "255.255", &["m.toml:2:", "\"10.77.0.1/16\""]);
    assert_says("10.77", "224.1", &["m.toml:2:", "cannot be a host's address"]);
    assert_says("10.77.0.5", "ten", &["m.toml:2:", "is not an address"]);
    assert_says("wlan0", "../all", &["m.toml:5:", "cannot be an interface's name"]);
    assert_says("\n\n", "\nlog_level = \"warning\"\n", &["m.toml:3:", "Did you mean `warn`?"]);
    let long_path = format!("\ncontrol_socket = \"/{}\"\n", "x".repeat(120));
    assert_says("\n\n", &long_path, &["m.toml:3:", "too long"]);
}

#[test]
fn an_interface_named_twice_is_refused_at_the_second() {
    assert_says("\n\n", "\n[[interface]]\nname = \"wlan0\"\n", &["m.toml:5: wlan0 is named twice"]);
}

#[test]
fn one_more_line_joins_a_network_with_the_defaults_of_the_example() {
    let network = |text: &str| parse(text).unwrap().interfaces.remove(0).network.unwrap();
    let spelt_out = example_with(&["mode", "ssid", "frequency", "channel_width", "multicast_rate"]);
    assert_eq!(network(&format!("{GOOD}mode = \"IBSS\"")), network(&spelt_out));
}

#[test]
fn a_radio_setting_that_cannot_work_names_its_line_and_its_unit() {
    for (lines, expected) in [
        ("mode = \"adhoc\"", ["m.toml:6:", "\"ibss\" for ad hoc"]),
        ("ssid = \"field\"", ["m.toml:6:", "without `mode`"]),
        ("mode = \"ibss\"\nssid = \"\"", ["m.toml:7:", "1 to 32"]),
        ("mode = \"ibss\"\nfrequency = 6", ["m.toml:7:", "in MHz"]),
        ("mode = \"ibss\"\nchannel_width = 80", ["m.toml:7:", "at 5 GHz"]),
        ("mode = \"mesh\"\nfrequency = 5180\nmulticast_rate = 11", ["m.toml:8:", "at 2.4 GHz"]),
        ("mode = \"mesh\"\ntx_power = 100", ["m.toml:7:", "in dBm"]),
        ("[cob]\nshort_haul_signal = 68", ["m.toml:6:", "below zero"]),
    ] {
        assert_says("\"wlan0\"\n", &format!("\"wlan0\"\n{lines}"), &expected);
    }
    assert_says("\n\n", "\ncountry = \"Germany\"\n", &["m.toml:3:", "two letters"]);
    assert_says("\n\n", "\ncountry = \"de\"\n", &["m.toml:3:", "unless an interface has a `mode`"]);
}

#[test]
fn the_example_shows_the_real_defaults_of_prds() {
    let (_, section) = EXAMPLE.split_once("#[prds]").unwrap();
    let keys =
        section.lines().filter(|line| !line.starts_with("# ") && !line.starts_with("#position"));
    let spelt_out: String =
        keys.map(|line| line.trim_start_matches('#').to_owned() + "\n").collect();
    let plain = GOOD.replace("cob", "prds");
    assert_eq!(parse(&format!("{plain}[prds]{spelt_out}")).unwrap(), parse(&plain).unwrap());
}

#[test]
fn only_prds_shares_a_position_or_asks_gpsd_unless_it_is_told_to() {
    for (protocol, lines, shares, gpsd) in [
        ("prds", "", true, Some("127.0.0.1:2947")),
        ("prds", "position = [50, 8]", true, None),
        ("cob", "position = [50, 8]", false, None),
        ("cob", "gpsd = 'gps:1'", false, None),
        ("cob", "share_position = true", true, None),
        ("cob", "share_position = true\ngpsd = 'gps:1'", true, Some("gps:1")),
    ] {
        let config = parse(&format!("{}[prds]\n{lines}", GOOD.replace("cob", protocol))).unwrap();
        let found = (config.tuning.prds.share_position, config.gpsd.as_deref());
        assert_eq!(found, (shares, gpsd), "{protocol}: {lines}");
    }
}

#[test]
fn a_mistake_in_prds_or_a_strategy_names_its_line_and_its_cause() {
    for (line, expected) in [
        ("strategies.x.product = [\"enrgy\"]", "unknown metric `enrgy`"),
        ("strategies.x.sum = { energy = 0.5, speed = 0.5 }", "unknown metric `speed`"),
        ("strategies.x.sum = { energy = 0.5, delay = 0.4 }", "add up to 0.900"),
        ("strategies.x.sum = { energy = 1.5, delay = -0.5 }", "cannot be a weight"),
        ("strategies.x.sum = { energy = nan }", "NaN cannot be a weight"),
        ("strategies.x.product = [\"power\", \"Power\"]", "`power` is named twice"),
        ("strategies.x.product = []", "one product or one sum"),
        ("strategies.shortest.product = [\"power\"]", "is a built-in strategy"),
        ("strategies.\"My own\".product = [\"power\"]", "small letters"),
        ("classes.voice = \"shortst\"", "Did you mean `shortest`?"),
        ("classes.games = \"shortest\"", "unknown class `games`"),
        ("copies = 3", "1, 2 or \"all\""),
        ("max_delay = \"30\"", "\"300ms\""),
        ("range = 0", "in metres"),
        ("answers = 0", "1 to 4"),
        ("position = [nan, 8]", "no place on Earth"),
        ("gpsd = \"localhost\"", "host and port"),
        ("gpsd = \"localhost:2947\"\nposition = [50, 8]", "beside a fixed `position`"),
    ] {
        assert_says("\"wlan0\"\n", &format!("\"wlan0\"\n[prds]\n{line}"), &["m.toml:7:", expected]);
    }
}

#[test]
fn a_prefix_or_a_cost_that_cannot_work_is_named() {
    for (lines, expected) in [
        (
            "announce = ['192.168.4.1/24']",
            ["192.168.4.1/24 has host bits set", "\"192.168.4.0/24\""],
        ),
        ("reach = ['0.0.0.0/0', 'default']", ["m.toml:3:", "\"default\" is not a prefix"]),
        ("reach = '0.0.0.0/0'", ["m.toml:3:", "like this: reach = ["]),
        ("reach = ['10.77.4.0/24']", ["10.77.4.0/24 is inside", "10.77.0.0/16"]),
        ("reach = ['::/0']", ["needs IPv6", "prefix6"]),
        ("prefix6 = 'fd77::1/64'", ["host bits", "\"fd77::/64\""]),
        ("prefix6 = 'fd77::/112'", ["m.toml:3:", "no room"]),
        ("prefix6 = 'fe80::/64'", ["m.toml:3:", "cannot be routed"]),
        ("announce_check = ['192.0.2.1']", ["m.toml:3:", "in no prefix"]),
        ("announce_check = ['example.org']", ["m.toml:3:", "is not an address"]),
        ("relay = 'last_resort'", ["m.toml:3:", "Did you mean `last-resort`?"]),
    ] {
        assert_says("\n\n", &format!("\n{lines}\n"), &expected);
    }
    assert_says("\"wlan0\"", "'wlan0'\ncost = 0", &["m.toml:6:", "1 to 255"]);
}

#[test]
fn each_check_belongs_to_the_longest_prefix_that_holds_it() {
    let lines =
        "announce = ['0.0.0.0/0', '192.168.4.0/24']\nannounce_check = ['192.168.4.9', '192.0.2.1']";
    let announced = parse(&format!("{lines}\n{GOOD}")).unwrap().announce;
    let checks: Vec<_> =
        announced.iter().map(|announced| format!("{:?}", announced.checks)).collect();
    assert_eq!(checks, ["[192.0.2.1]", "[192.168.4.9]"]);
}

#[test]
fn a_derived_address_is_fixed_for_good_and_never_the_prefix_or_its_broadcast() {
    let derive = |prefix: &str, last| {
        let radio = manet_proto::LinkAddress([0xb8, 0x27, 0xeb, 0x12, 0x34, last]);
        manet_config::derived_address(prefix.parse().unwrap(), radio).to_string()
    };
    assert!(parse(&GOOD.replace("0.5", "0.0")).unwrap().derives_address());
    assert_eq!(derive("10.77.0.0/16", 0x56), "10.77.235.31/16");
    assert_eq!(
        [0, 1, 2].map(|last| derive("10.77.0.0/30", last)),
        ["10.77.0.1/30", "10.77.0.2/30", "10.77.0.1/30"]
    );
}

#[test]
fn a_protocol_may_be_spelt_as_in_its_paper() {
    for (written, name) in
        [("ARC+AODV", "arc-aodv"), ("ARC + AODV", "arc-aodv"), ("Link_Cluster", "link-cluster")]
    {
        assert_eq!(parse(&GOOD.replace("cob", written)).unwrap().protocol.name(), name);
    }
}

#[test]
fn a_character_that_cannot_be_seen_is_named_and_shown() {
    assert_says(
        "protocol = ",
        "protocol =\u{a0}",
        &["m.toml:1: the line has a no-break space", "=<U+00A0>\"cob"],
    );
    assert_says(
        "address",
        "\u{200b}address",
        &["m.toml:2: the line has an invisible", "2 | <U+200B>address"],
    );
    assert_says(
        "cob",
        "c\u{ad}ob",
        &["unknown protocol", "c<U+00AD>ob", "<U+00AD> cannot be seen"],
    );
    assert_says("\n", "\r", &["carriage return"]);
    assert!(parse(&GOOD.replace("\"cob\"", "\"cob\" # a\u{a0}note")).is_ok());
}

#[test]
fn a_refusal_fits_on_a_screen_whatever_it_quotes() {
    let long = "x".repeat(100_000);
    for word in ["address", "cob", "10.77.0.5/16", "wlan0"] {
        let message = parse(&GOOD.replace(word, &long)).unwrap_err();
        assert!(message.len() < 1000 && message.contains('…'), "{word}: {}", message.len());
    }
}

#[test]
fn a_file_past_the_limit_is_told_the_limit() {
    let refusal = Config::load("/dev/zero".as_ref()).unwrap_err().to_string();
    assert!(refusal.contains("the limit is 16 MiB"), "{refusal}");
}

#[test]
fn a_table_or_a_priority_that_the_kernel_needs_is_refused() {
    for table in [0_i64, -1, 249, 253, 255, 4_294_967_292] {
        assert_says(
            "protocol",
            &format!("table = {table}\nprotocol"),
            &["m.toml:1: manetd cannot have"],
        );
    }
    for priority in [0, 32_762] {
        assert_says(
            "protocol",
            &format!("rule_priority = {priority}\nprotocol"),
            &["Use 1 to 32761"],
        );
    }
    let table = |number: u32| parse(&format!("table = {number}\n{GOOD}")).unwrap().policy.table;
    assert_eq!([248, 254, 256].map(table), [Some(248), None, Some(256)]);
}

#[test]
fn a_class_in_two_spellings_is_refused() {
    let classes = "[prds.classes]\nvoice = 'shortest'\nVoice = 'long-lived'\n[[interface]]";
    assert_says("[[interface]]", classes, &["`voice` is named twice"]);
}

#[test]
fn a_section_that_is_set_like_a_key_is_shown_as_a_section() {
    assert_says("protocol", "cob = 3\nprotocol", &["Write it as a section: the line [cob]"]);
}

#[test]
fn multicast_takes_groups_and_prefixes_of_them_and_nothing_else() {
    let config = parse(&example_with(&["multicast ="])).unwrap();
    assert_eq!(config.multicast, ["239.0.0.0/8", "224.0.0.251/32"].map(|it| it.parse().unwrap()));
    for (line, says) in [
        ("multicast = ['192.168.4.0/24']", "not multicast groups"),
        ("multicast = ['224.0.0.0/3']", "not multicast groups"),
        ("multicast = ['239.1.2.3/8']", "Write the prefix as \"239.0.0.0/8\""),
        ("multicast = ['ff02::fb']", "needs IPv6"),
        ("multicast_limit = 0", "Use 1 to 100"),
        ("multicast_limit = 5000", "Use 1 to 100"),
    ] {
        assert_says("protocol", &format!("{line}\nprotocol"), &["m.toml:1", says]);
    }
}

#[test]
fn nat_needs_something_to_announce() {
    assert_says("protocol", "nat = true\nprotocol", &["m.toml:1: `nat` has no effect"]);
    assert!(!parse(&example_with(&["nat"])).unwrap().nat);
}

#[test]
fn a_domain_is_made_of_host_names() {
    for domain in ["", ".mesh", "my mesh", "mesh..internal", "-mesh", &"a.".repeat(100)] {
        assert_says("protocol", &format!("domain = {domain:?}\nprotocol"), &["cannot be a domain"]);
    }
}

#[test]
fn only_another_node_can_be_blocked_and_a_priority_has_a_range() {
    assert_eq!(parse(&example_with(&["block", "announce_priority"])).unwrap().block.len(), 1);
    for node in ["pi3", "10.78.0.9", "10.77.0.5"] {
        assert_says("protocol", &format!("block = [{node:?}]\nprotocol"), &["of another node"]);
    }
    assert_says("protocol", "announce_priority = 256\nprotocol", &["Use 0 to 255"]);
}

const LAN: &str = "[[lan]]\nname = 'wlan1'\nsubnet = '10.78.5.0/24'\n";

#[test]
fn a_shared_interface_brings_the_settings_that_it_needs() {
    let sections = EXAMPLE.split("\n\n").filter(|part| part.contains("`manetctl share"));
    let lines = sections.flat_map(str::lines).filter(|line| !line.starts_with("# "));
    let sections = String::from_iter(lines.map(|line| format!("{}\n", &line[1..])));
    let config = parse(&format!("{GOOD}{sections}")).unwrap();
    let announced = config.announce.iter().map(|it| format!("{} {:?}", it.prefix, it.only_by));
    assert_eq!(Vec::from_iter(announced), ["0.0.0.0/0 Some([\"eth0\"])", "10.78.5.0/24 None"]);
    assert_eq!(format!("{:?}", config.reach), "[0.0.0.0/0, 10.78.0.0/16]");
    assert_eq!(config.domain.unwrap(), "mesh.internal");
    let wide = parse(&format!("{}[[uplink]]\nname = 'eth0'", GOOD.replace("/16", "/8"))).unwrap();
    assert_eq!(wide.reach[1].to_string(), "172.29.0.0/16");
}

#[test]
fn a_lan_needs_an_interface_and_a_subnet_of_its_own_and_an_access_point_a_passphrase() {
    for (sections, says) in [
        (LAN.replace("wlan1", "wlan0"), "m.toml:6: wlan0 carries the mesh already"),
        (format!("{LAN}[[uplink]]\nname = 'wlan1'"), "wlan1 is an uplink already"),
        (LAN.replace("10.78", "10.77"), "m.toml:8: 10.77.5.0/24 overlaps 10.77.0.0/16"),
        (format!("{LAN}{}", LAN.replace("wlan1", "eth1")), "overlaps 10.78.5.0/24"),
        (LAN.replace("10.78.5.0/24", "fd00::/64"), "is no IPv4 subnet"),
        (LAN.replace("5.0/24", "5.1/24"), "has host bits set"),
        (format!("{LAN}ssid = 'camp'"), "needs both `ssid` and `passphrase_file`"),
        (format!("{LAN}ssid = 'camp'\npassphrase_file = '/p'\nfrequency = 6"), "no Wi-Fi channel"),
    ] {
        assert_says("\"wlan0\"\n", &format!("\"wlan0\"\n{sections}"), &[says]);
    }
}
