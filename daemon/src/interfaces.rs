//! The configured interfaces, each of which is in use or waited for.

use anyhow::{Context, Result};
use ipnet::Ipv4Net;
use manet_config::Config;
use manet_proto::InterfaceId;
use manet_proto::wire::MAX_FRAME;
use tracing::{info, warn};

use crate::host::{Device, Host};
use crate::radio::Radio;

struct Interface {
    name: String,
    radio: Option<Radio>,
    /// Why it was last said not to be in use.
    complaint: Option<String>,
}

pub(crate) struct Interfaces {
    address: Ipv4Net,
    all: Vec<Interface>,
}

impl Interfaces {
    pub(crate) fn new(config: &Config) -> Self {
        let waiting =
            |name: &String| Interface { name: name.clone(), radio: None, complaint: None };
        Self {
            address: config.address,
            all: config.interfaces().map(|interface| waiting(&interface.name)).collect(),
        }
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = InterfaceId> + use<> {
        (0..self.all.len()).map(InterfaceId)
    }

    pub(crate) fn radios(&self) -> impl Iterator<Item = &Radio> {
        self.all.iter().filter_map(|interface| interface.radio.as_ref())
    }

    pub(crate) fn radio(&mut self, id: InterfaceId) -> Option<&mut Radio> {
        self.all.get_mut(id.0)?.radio.as_mut()
    }

    /// Whether the interface is in use, though `devices` shows that it can no longer be.
    pub(crate) fn is_stale(&self, id: InterfaceId, devices: &[Device]) -> bool {
        let Some(Interface { name, radio: Some(radio), .. }) = self.all.get(id.0) else {
            return false;
        };
        !fit_device(name, devices)
            .is_ok_and(|device| device.index == radio.index() && device.addressed)
    }

    /// Starts to use the interface if it can be, and says whether that is news.
    pub(crate) async fn open(
        &mut self,
        id: InterfaceId,
        devices: &[Device],
        host: &mut Host,
    ) -> Result<bool> {
        let Some(interface) = self.all.get_mut(id.0).filter(|interface| interface.radio.is_none())
        else {
            return Ok(false);
        };
        let name = &interface.name;
        match fit_device(name, devices) {
            Ok(device) => {
                let radio = Radio::open(device, self.address)
                    .with_context(|| format!("{name}: cannot open its sockets"))?;
                host.adopt(device).await.with_context(|| name.clone())?;
                info!("routing on {name}");
                (interface.radio, interface.complaint) = (Some(radio), None);
            }
            Err(why) if interface.complaint.as_ref() != Some(&why) => {
                warn!("waiting for {name}: {why}");
                interface.complaint = Some(why);
            }
            Err(_) => {}
        }
        Ok(interface.radio.is_some())
    }

    pub(crate) async fn close(&mut self, id: InterfaceId, host: &mut Host) -> Result<()> {
        match self.all.get_mut(id.0).and_then(|interface| interface.radio.take()) {
            Some(radio) => host.release(radio.index()).await,
            None => Ok(()),
        }
    }

    /// The largest packet that every interface in use can carry.
    pub(crate) fn smallest_mtu(&self, devices: &[Device]) -> Option<u32> {
        let in_use = devices
            .iter()
            .filter(|device| self.radios().any(|radio| radio.index() == device.index));
        in_use.map(|device| device.mtu).min()
    }
}

/// The device called `name`, or why it cannot be routed on.
fn fit_device<'a>(name: &str, devices: &'a [Device]) -> Result<&'a Device, String> {
    match devices.iter().find(|device| device.name == name) {
        None => Err("there is no such interface; `ip link` lists those that exist".into()),
        Some(device) if !device.is_ethernet => Err("it does not carry Ethernet frames".into()),
        Some(device) if !device.up => {
            Err(format!("it is down; `ip link set {name} up` brings it up"))
        }
        Some(device) if (device.mtu as usize) < MAX_FRAME => {
            Err(format!("its MTU is {}, and must be at least {MAX_FRAME}", device.mtu))
        }
        Some(device) => Ok(device),
    }
}
