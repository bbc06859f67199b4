//! `manetctl init`: from a bare machine to a node that routes.

mod admins;
mod radio;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use manet_config::{
    Config, DEFAULT_DOMAIN, DEFAULT_FREQUENCY, DEFAULT_PATH, DEFAULT_SSID, Document, EXAMPLE,
    Interface, Mode, Network, Port, filled_in, key_line, key_named, read_keys, shared_prefixes,
};
use manet_problem::problem;
use manet_proto::control::{Query, Status};
use manet_proto::{Encryption, Key, overlap};

use self::admins::Admins;
use crate::cli::{DEFAULT_PREFIX, DEFAULT_PROTOCOL, Init};
use crate::client::Client;
use crate::doctor::obstacles;
use crate::machine::{self, Device, has_service, start_command};
use crate::page::Page;
use crate::page::Tone::{Good, Plain};
use crate::{files, network_manager, takeover};

/// How long NetworkManager is given to let go of the radio.
const RELEASE_TIME: Duration = Duration::from_secs(5);

/// Checks everything before it changes anything.
pub(crate) fn run(options: &Init, path: &Path) -> Result<()> {
    let path = &std::path::absolute(path)?;
    let (devices, key_path) = (machine::devices()?, path.with_file_name("key"));

    let key = choose_key(options, &key_path)?;
    let (device, mode) = radio::choose(&devices, options)?;
    let admins = Admins::choose(options, path)?;
    let text = filled_in(
        &config_text(options, &device.name, mode, &key_path),
        admins.value().map(|value| ("admins", value)).as_slice(),
    );
    let config = Config::parse(&Document::new("the new config", &text))?;
    ensure_no_overlap(&config, &devices, device)?;
    files::ensure_replaceable(path, &text, options.force)?;

    let mut page = Page::default();
    key.iter().try_for_each(|key| files::write_key(&mut page, &key_path, key))?;
    if has_service(path) {
        files::hand_to_service(&key_path)?;
    }
    admins.write(&mut page)?;
    // Only the usual config surely owns the usual state directory.
    if path == Path::new(DEFAULT_PATH) && (options.force || Config::load(path).is_err()) {
        admins::set_changes_aside(&mut page, &config.state_dir, options.key.is_some())?;
    }
    files::write_public(&mut page, path, &text)?;
    page.print()?;

    // Taking the radio may end the session that runs this, so the service is started first.
    let mut page = Page::default();
    let is_started = !options.no_start && has_service(path);
    if is_started {
        start_service(&mut page, &config)?;
    }
    if options.take {
        takeover::take(&mut page, device)?;
    }
    // The last holder takes a moment to let go.
    let patience = if options.take { RELEASE_TIME } else { Duration::ZERO };
    machine::wait_until(patience, || obstacles(&config).is_ok_and(|all| all.is_empty()));
    obstacles(&config)?.iter().for_each(|finding| page.finding(finding));
    page.gap();
    if !is_started {
        page.quote(Plain, format!("Start this node with:\n\n  {}\n", start_command(path)));
    }
    if options.key.is_none() {
        let config = Config::load(path)?;
        let command = invitation(&config, options.take)?;
        let advice = "Join each other machine with this command. Its key is the mesh's secret.";
        page.quote(Plain, format!("{advice}\n\n  {command}\n"));
        requirements(&config).into_iter().for_each(|needs| page.quote(Plain, needs));
    }
    page.quote(Plain, "`manetctl map` shows the mesh, and `sudo manetctl doctor` any problems.");
    page.print()
}

pub(crate) fn new_key() -> Result<Key> {
    let mut bytes = [0; Key::SIZE];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot draw random bytes: {error}"))?;
    Ok(bytes.into())
}

/// The key to write, unless the one that is there stays.
fn choose_key(options: &Init, path: &Path) -> Result<Option<Key>> {
    let exists = path.symlink_metadata().is_ok();
    let line = match options.key.as_deref() {
        None if exists => return Ok(read_keys(path).map(|_| None)?),
        None => return new_key().map(Some),
        Some(line) => machine::or_from_input(line)?,
    };
    let key = key_named(line.trim()).with_context(|| {
        problem!(
            "--key: that is not a key",
            "Copy all 44 characters, as `sudo manetctl invite` prints them on a node of the mesh."
        )
    })?;
    if read_keys(path).is_ok_and(|keys| keys.first() == Some(&key)) {
        return Ok(None);
    }
    ensure!(
        !exists || options.force,
        problem!("it holds another key", "Add --force to replace it.").about(path.display())
    );
    Ok(Some(key))
}

/// The example config, with its comments, and these settings.
fn config_text(options: &Init, interface: &str, mode: Option<Mode>, key_path: &Path) -> String {
    let key_path = key_path.to_string_lossy();
    let texts = [
        ("protocol", Some(options.protocol.name())),
        ("address", Some(&options.address)),
        ("node_name", options.name.as_deref()),
        ("domain", Some(&options.domain)),
        ("prefix6", options.prefix6.as_deref()),
        ("key_file", Some(&key_path)),
        ("country", options.country.as_deref().filter(|_| mode.is_some())),
        ("name", Some(interface)),
        ("mode", mode.map(Mode::name)),
        ("ssid", options.ssid.as_deref()),
    ];
    // A string of JSON is one of TOML too.
    let values = texts
        .into_iter()
        .filter_map(|(key, text)| Some((key, serde_json::Value::from(text?).to_string())));
    let frequency = options.frequency.map(|frequency| ("frequency", frequency.to_string()));
    // An address with a mistake is refused later, with its line.
    let reach = options.address.trim().parse().ok().map(|mesh| {
        let [internet, lans] = shared_prefixes(mesh);
        ("reach", format!("[\"{internet}\", \"{lans}\"]"))
    });
    // An invitation with no word of it is to a mesh that does not encrypt.
    let encrypt = options.encrypt.unwrap_or(options.key.is_none());
    let encrypt = encrypt.then(|| ("encrypt", "true".into()));
    filled_in(EXAMPLE, &values.chain(frequency).chain(reach).chain(encrypt).collect::<Vec<_>>())
}

fn ensure_no_overlap(config: &Config, devices: &[Device], chosen: &Device) -> Result<()> {
    let prefix = config.address.trunc();
    for device in devices.iter().filter(|device| device.index != chosen.index) {
        // A running manetd gives its interfaces addresses with no network.
        let mut networks = device.networks.iter().filter(|network| network.prefix_len() < 32);
        if let Some(network) = networks.find(|&&network| overlap(network.into(), prefix.into())) {
            let (network, name) = (network.trunc(), &device.name);
            bail!(problem!(
                "the mesh's prefix {prefix} overlaps the network {network} on {name}",
                "Give every node another, as with --address 172.30.0.0/16."
            ));
        }
    }
    Ok(())
}

fn start_service(page: &mut Page, config: &Config) -> Result<()> {
    machine::run("systemctl", &["enable", "manetd.service"])?;
    machine::run("systemctl", &["restart", "manetd.service"])?;
    let Status { address, name, .. } =
        Client::new(config.control_socket.clone()).ask(Query::Status)?;
    let name = name.map(|name| format!(" ({name})")).unwrap_or_default();
    page.quote(Good, format!("Started manetd as {address}{name}. It also starts at boot."));
    Ok(())
}

/// The command that gives another machine the settings which all nodes must share.
pub(crate) fn invitation(config: &Config, take: bool) -> Result<String> {
    let key = config.keys()?.into_iter().next().with_context(|| {
        problem!(
            "this node has no key to invite with",
            "Give the mesh one with `manetctl keygen` and `key_file`, or copy its config."
        )
    })?;
    let network = config.interfaces.iter().find_map(|interface| interface.network.as_ref());
    let mut command = String::from("sudo manetctl init");
    // An option is left out where it has the value that `init` would choose.
    let mut add = |flag: &str, value: Option<String>, default: &dyn ToString| {
        if let Some(value) = value.filter(|value| *value != default.to_string()) {
            command += &format!(" {}", option(flag, &value));
        }
    };
    add("key", Some(key_line(&key)), &"");
    config.admins.iter().for_each(|admin| add("admin", Some(admin.to_string()), &""));
    add("encrypt", Some((config.encryption != Encryption::Off).to_string()), &false);
    add("protocol", Some(config.protocol.to_string()), &DEFAULT_PROTOCOL);
    add("address", Some(config.address.trunc().to_string()), &DEFAULT_PREFIX);
    add("prefix6", config.prefix6.map(|prefix| prefix.to_string()), &"");
    add("domain", config.domain.clone(), &DEFAULT_DOMAIN);
    add("country", config.country.clone(), &"");
    if let Some(Network { mode, ssid, channel, .. }) = network {
        add("mode", Some(mode.name().into()), &Mode::Ibss.name());
        add("ssid", Some(ssid.clone()), &DEFAULT_SSID);
        add("frequency", Some(channel.frequency.to_string()), &DEFAULT_FREQUENCY);
    } else {
        add("interface", config.interfaces.first().map(|cable| cable.name.clone()), &"");
    }
    let is_taken = |interface: &Interface| network_manager::release_note(&interface.name).exists();
    Ok(command + if take || config.interfaces.iter().any(is_taken) { " --take" } else { "" })
}

/// What a machine needs to follow the invitation, besides the package.
pub(crate) fn requirements(config: &Config) -> Option<String> {
    let port = Port::ENCRYPTED.number;
    (config.encryption != Encryption::Off).then(|| {
        format!(
            "This mesh encrypts, so each node needs manetd 0.2 or later, Linux 5.18 or later, \
             and UDP port {port} open to the mesh."
        )
    })
}

/// A flag and its value, as a shell must be given them.
fn option(flag: &str, value: &str) -> String {
    let is_safe = |c: char| c.is_ascii_alphanumeric() || "+-./:=_".contains(c);
    if value.chars().all(is_safe) && !value.starts_with(['-', '=']) {
        format!("--{flag} {value}")
    } else {
        format!("--{flag}='{}'", value.replace('\'', r"'\''"))
    }
}
