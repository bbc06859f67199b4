//! The agents that read the device for the node. Each runs by itself, so a slow one holds up nothing.

mod battery;
mod gpsd;
mod load;

use manet_config::Config;
use manet_proto::{Input, Protocol};
use tokio::sync::{mpsc, watch};

use crate::interfaces::Names;

/// Starts the agents that the protocol needs, and gives their readings.
pub(crate) fn start(
    config: &Config,
    interfaces: watch::Receiver<Names>,
) -> mpsc::Receiver<Input<'static>> {
    let (sender, readings) = mpsc::channel(1);
    if let Some(address) = &config.gpsd {
        tokio::spawn(gpsd::follow(address.clone(), sender.clone()));
    }
    if config.protocol == Protocol::Prds {
        tokio::spawn(load::follow(interfaces, sender.clone()));
    }
    battery::start(sender);
    readings
}
