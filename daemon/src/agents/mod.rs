//! The agents that read the device for the node. Each runs by itself, so a slow one holds up nothing.

mod battery;
mod gpsd;

use manet_config::Config;
use manet_proto::Input;
use tokio::sync::mpsc;

/// Starts the agents that the config asks for, and gives their readings.
pub(crate) fn start(config: &Config) -> mpsc::Receiver<Input<'static>> {
    let (sender, readings) = mpsc::channel(1);
    if let Some(address) = &config.gpsd {
        tokio::spawn(gpsd::follow(address.clone(), sender.clone()));
    }
    battery::start(sender);
    readings
}
