//! The command line. Its help is also the text of the manual pages.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use manet_config::protocol_named;
use manet_proto::Protocol;

use crate::admin_cli::Change;

/// What `init` writes into a config unless it is told otherwise.
pub(crate) const DEFAULT_PREFIX: &str = "10.77.0.0/16";
pub(crate) const DEFAULT_PROTOCOL: Protocol = Protocol::Cob;

const AFTER_HELP: &str = "\
Examples:
  sudo manetctl init               start a new mesh on this machine's radio
  sudo manetctl share uplink eth0  give it the internet
  manetctl map                     see the whole mesh
  manetctl trace pi7               find out why a node is unreachable
  manetctl --node pi7 doctor       have it look for its own problems

Exit codes:
  0  success
  1  any other failure
  2  a wrong command line
  3  manetd is not running
  4  a node is unknown, does not answer, or refuses
  5  doctor found a problem, or trace got no answer";

/// Sets up manetd, and shows what it and its mesh are doing
#[derive(Parser)]
#[command(name = "manetctl", version, after_help = AFTER_HELP)]
pub(crate) struct Arguments {
    /// Ask another node, by its name or address; or "all"
    #[arg(long, global = true, value_name = "NODE", display_order = 100)]
    pub(crate) node: Option<String>,

    /// Print JSON
    #[arg(long, global = true, display_order = 100)]
    pub(crate) json: bool,

    /// The daemon's control socket [default: the one in its config]
    #[arg(long, global = true, value_name = "PATH", display_order = 100)]
    pub(crate) socket: Option<PathBuf>,

    /// The daemon's config
    #[arg(long, global = true, value_name = "FILE", default_value = manet_config::DEFAULT_PATH, display_order = 100)]
    pub(crate) config: PathBuf,

    /// The admin's private key, for set, rotate-key and admit [default: admin.key beside the config]
    #[arg(long, global = true, value_name = "FILE", display_order = 100)]
    pub(crate) admin_key: Option<PathBuf>,

    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// This node at a glance
    Status,
    /// The nodes in range, and the link to each
    #[command(alias = "neighbours")]
    Neighbors,
    /// The routes that are installed now
    Routes,
    /// The whole mesh, gathered now
    #[command(
        after_help = "Examples:\n  manetctl map --format html > mesh.html\n  manetctl map --format dot | dot -Tpng > mesh.png"
    )]
    Map {
        /// What to print
        #[arg(long, default_value = "tree", conflicts_with = "json")]
        format: MapFormat,
    },
    /// Find a route, check it both ways with pings, and show each hop
    #[command(
        after_help = "Examples:\n  manetctl trace pi7\n  manetctl --node pi3 trace 10.77.0.9\n  manetctl trace 9.9.9.9"
    )]
    Trace {
        /// A node's name or address, or an address outside the mesh
        #[arg(value_name = "NODE")]
        to: String,
    },
    /// Name each problem and its fix, also while manetd is down
    #[command(after_help = "Examples:\n  sudo manetctl doctor\n  manetctl --node pi7 doctor")]
    Doctor,
    /// Gather what a bug report needs, with no key in it
    #[command(after_help = "Example:\n  sudo manetctl report > report.txt")]
    Report,
    /// What has happened lately, and why
    #[command(
        after_help = "Examples:\n  manetctl events --since 2h\n  manetctl --json events --follow"
    )]
    Events {
        /// Only those of the last 90s, 2h or the like
        #[arg(long, value_name = "AGE")]
        since: Option<humantime::Duration>,
        /// Go on with new ones as they happen
        #[arg(long, short)]
        follow: bool,
    },
    /// A live view of neighbors, cluster, routes and events
    Top,
    /// This node's role, its leader or members, and the leaders nearby
    Cluster,
    /// The prefixes outside the mesh, and the exit nodes that lead to them
    Prefixes,
    /// The multicast groups, their members, and their traffic at this node
    Groups,
    /// What OWL has learnt of where other nodes are
    Hints,
    /// Each reading of the device, its source and its age
    Sensors,
    /// Counters since the daemon started
    Stats,
    /// Those counters and more, for Prometheus
    #[command(
        after_help = "Example:\n  manetctl metrics | sponge /var/lib/prometheus/node-exporter/manetd.prom"
    )]
    Metrics,
    /// The address of the node with this name
    #[command(after_help = "Example:\n  ssh \"pi@$(manetctl address pi3)\"")]
    Address {
        /// The node's name
        name: String,
    },
    /// Write a config and a key for this machine's radio, and start manetd
    #[command(
        after_help = "Examples:\n  sudo manetctl init --country DE --take      start a new mesh\n  sudo manetctl init --key KEY                join one, as `manetctl invite` says"
    )]
    Init(Init),
    /// Print the command that joins another machine to this mesh
    Invite,
    /// Give the mesh an uplink or a LAN, or take it back
    #[command(subcommand)]
    Share(Share),
    /// Point this host's resolver at manetd and serve its LANs, until stopped; the service does this
    Host,
    /// Apply changes to the config and the keys, and name those that need a restart
    Reload,
    #[command(flatten)]
    Change(Change),
    /// Print a new key, for the file that `key_file` names
    Keygen {
        /// Print an admin's key pair instead
        #[arg(long)]
        admin: bool,
    },
    /// Print completions for a shell
    #[command(after_help = "Example:\n  source <(manetctl completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the manual pages into a directory
    #[command(hide = true)]
    Manual { dir: PathBuf },
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum MapFormat {
    /// A tree of the best ways from this node
    Tree,
    /// For Graphviz
    Dot,
    /// A NetJSON NetworkGraph
    Netjson,
    /// GeoJSON, of the nodes that share a position
    Geojson,
    /// One page that needs no other file
    Html,
    /// That page's picture alone
    Svg,
}

#[derive(Args)]
pub(crate) struct Init {
    /// Join the mesh that has this key; with "-" it is read from standard input
    #[arg(long)]
    pub(crate) key: Option<String>,
    /// Encrypt data and frames, as the mesh to join does [default: true for a new mesh, else false]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    pub(crate) encrypt: Option<bool>,
    /// Let the admin with this public key change the node from afar [default: a new key, for a new mesh]
    #[arg(long, value_name = "PUBLIC", value_delimiter = ',', value_parser = manet_config::Admin::named)]
    pub(crate) admin: Vec<manet_config::Admin>,
    /// Make no admin's key for a new mesh
    #[arg(long, conflicts_with = "admin")]
    pub(crate) no_admin: bool,
    /// The interface to route on [default: the first radio that has ad hoc mode, and is free if any is]
    #[arg(long, value_name = "NAME")]
    pub(crate) interface: Option<String>,
    /// This node's name [default: the host name]
    #[arg(long)]
    pub(crate) name: Option<String>,
    /// The mesh's prefix, in which the node derives its address; or an address, as in 10.77.0.5/16
    #[arg(long, default_value = DEFAULT_PREFIX)]
    pub(crate) address: String,
    /// Turn IPv6 on, with a prefix such as fd77::/64
    #[arg(long, value_name = "PREFIX")]
    pub(crate) prefix6: Option<String>,
    /// The DNS domain for the names of nodes
    #[arg(long, default_value = manet_config::DEFAULT_DOMAIN)]
    pub(crate) domain: String,
    /// The protocol that finds routes
    #[arg(long, default_value_t = DEFAULT_PROTOCOL, value_parser = protocol_named)]
    pub(crate) protocol: Protocol,
    /// The country whose radio rules apply, such as DE [default: the system's]
    #[arg(long, value_name = "CODE")]
    pub(crate) country: Option<String>,
    /// The Wi-Fi mode: ibss for ad hoc, or mesh for 802.11s [default: ibss]
    #[arg(long, value_parser = manet_config::Mode::named)]
    pub(crate) mode: Option<manet_config::Mode>,
    /// The Wi-Fi network's name [default: manetd]
    #[arg(long)]
    pub(crate) ssid: Option<String>,
    /// Its frequency [default: 2412]
    #[arg(long, value_name = "MHZ")]
    pub(crate) frequency: Option<u32>,
    /// Unblock the radio and take it from NetworkManager for good, which ends its present connection
    #[arg(long)]
    pub(crate) take: bool,
    /// Replace the config, and with --key the key; the old files are kept beside them
    #[arg(long)]
    pub(crate) force: bool,
    /// Do not enable and start the service
    #[arg(long)]
    pub(crate) no_start: bool,
}

#[derive(Subcommand)]
pub(crate) enum Share {
    /// Let the mesh use an interface's way to the internet, behind NAT
    #[command(
        after_help = "Examples:\n  sudo manetctl share uplink eth0\n  sudo manetctl share uplink usb0 --priority 50 --check 9.9.9.9\n  sudo manetctl share uplink eth0 --stop"
    )]
    Uplink(ShareUplink),
    /// Be the router of a LAN, with DHCP and DNS, and on a radio its access point
    #[command(
        after_help = "Examples:\n  sudo manetctl share lan wlan1 --ssid camp\n  sudo manetctl share lan eth1\n  sudo manetctl share lan wlan1 --stop"
    )]
    Lan(ShareLan),
}

#[derive(Args)]
pub(crate) struct ShareUplink {
    /// The interface that leads to the internet
    pub(crate) interface: String,
    /// From 0 to 255; the mesh uses the uplinks with the highest [default: 100]
    #[arg(long)]
    pub(crate) priority: Option<u8>,
    /// Offer the uplink only while such an address answers pings
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',')]
    pub(crate) check: Vec<IpAddr>,
    /// Undo it
    #[arg(long, conflicts_with_all = ["priority", "check"])]
    pub(crate) stop: bool,
}

#[derive(Args)]
pub(crate) struct ShareLan {
    /// A cable's interface, or a radio that does not carry the mesh
    pub(crate) interface: String,
    /// The Wi-Fi network's name [default: manetd- and the node's name]
    #[arg(long, conflicts_with_all = ["no_access_point", "stop"])]
    pub(crate) ssid: Option<String>,
    /// Its passphrase; with "-" it is read from standard input [default: a random one]
    #[arg(long, value_name = "TEXT", conflicts_with_all = ["no_access_point", "stop"])]
    pub(crate) passphrase: Option<String>,
    /// Its frequency [default: 2412 or 2462, whichever is further from the mesh's]
    #[arg(long, value_name = "MHZ", conflicts_with_all = ["no_access_point", "stop"])]
    pub(crate) frequency: Option<u32>,
    /// Leave the radio to another program, such as hostapd
    #[arg(long, conflicts_with = "stop")]
    pub(crate) no_access_point: bool,
    /// Use an interface that is in a network already, which ends NetworkManager's connection on it
    #[arg(long, conflicts_with = "stop")]
    pub(crate) take: bool,
    /// Undo it
    #[arg(long)]
    pub(crate) stop: bool,
}
