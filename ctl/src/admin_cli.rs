//! The command lines of an admin's commands.

use clap::{Args, Subcommand};
use manet_config::Assignment;

#[derive(Subcommand)]
pub(crate) enum Change {
    /// Change settings on one node or on all; they go back by themselves unless all still answer
    #[command(
        after_help = "Examples:\n  sudo manetctl --node all set channel=6\n  sudo manetctl --node all set protocol=owl\n  sudo manetctl --node pi7 set relay=never node_name=roof\n  sudo manetctl --node pi7 set relay=          back to its own config"
    )]
    Set {
        /// A key of the config and its value; with no value, the node's own config counts again
        #[arg(required = true, value_name = "KEY=VALUE", value_parser = Assignment::parse)]
        assignments: Vec<Assignment>,
        /// The seconds after which nodes go back unless they are confirmed
        #[arg(long, value_name = "SECONDS", default_value_t = manet_admin::DEFAULT_TRIAL.as_secs(), value_parser = clap::value_parser!(u64).range(5..=3600))]
        trial: u64,
        #[command(flatten)]
        skip: Skip,
    },
    /// Give the mesh a new key, with no packet lost
    #[command(
        after_help = "Examples:\n  sudo manetctl rotate-key\n  sudo manetctl rotate-key --without pi7"
    )]
    RotateKey {
        /// Shut this node out
        #[arg(long, value_name = "NODE", value_delimiter = ',')]
        without: Vec<String>,
        #[command(flatten)]
        skip: Skip,
    },
    /// Record which identity each node has, so that no other can later pose as it
    #[command(
        after_help = "Examples:\n  sudo manetctl admit              all that answer now\n  sudo manetctl admit pi7          also if its identity has changed\n  sudo manetctl admit --forget pi7"
    )]
    Admit {
        /// The nodes [default: all that answer and raise no doubt]
        #[arg(value_name = "NODE")]
        nodes: Vec<String>,
        /// Stop expecting these nodes, which are gone for good
        #[arg(long, requires = "nodes")]
        forget: bool,
    },
}

#[derive(Args, Default)]
pub(crate) struct Skip {
    /// Go on without this node, though that may cut it off
    #[arg(long = "skip", value_name = "NODE", value_delimiter = ',')]
    pub(crate) skipped: Vec<String>,
    /// Go on without every node whose identity nothing vouches for
    #[arg(long)]
    pub(crate) skip_unverified: bool,
}
