//! The agents that read the device for the node. Each runs by itself, so a slow one holds up nothing.

mod battery;
mod gpsd;
mod load;

use manet_config::Config;
use manet_proto::{Input, Protocol};
use tokio::sync::mpsc;

/// Starts the agents that the protocol needs, and gives their readings.
pub(crate) fn start(config: &Config) -> mpsc::Receiver<Input<'static>> {
    let (sender, readings) = mpsc::channel(1);
    if let Some(address) = &config.gpsd {
        tokio::spawn(gpsd::follow(address.clone(), sender.clone()));
    }
    if config.protocol == Protocol::Prds {
        let names = config.interfaces.iter().map(|interface| interface.name.clone());
        tokio::spawn(load::follow(names.collect(), sender.clone()));
    }
    battery::start(sender);
    readings
}
