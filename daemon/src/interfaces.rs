//! The configured interfaces, each of which is in use or waited for.

use anyhow::{Context, Result, bail};
use ipnet::Ipv4Net;
use manet_config::Config;
use manet_proto::InterfaceId;
use manet_proto::wire::MAX_FRAME;
use tracing::{info, warn};

use crate::host::{Device, Host};
use crate::radio::Radio;
use crate::wifi::{Membership, Obstacle};

struct Interface {
    name: String,
    radio: Option<Radio>,
    /// Its network, if manetd is to join one.
    membership: Option<Membership>,
    /// What kept it out of that network at the last try.
    obstacle: Option<Obstacle>,
    /// Why it was last said not to be in use.
    complaint: Option<String>,
}

pub(crate) struct Interfaces {
    address: Ipv4Net,
    all: Vec<Interface>,
}

impl Interfaces {
    pub(crate) fn new(config: &Config) -> Self {
        let waiting = |interface: &manet_config::Interface| Interface {
            name: interface.name.clone(),
            radio: None,
            membership: interface
                .network
                .clone()
                .map(|network| Membership::new(network, config.country.clone())),
            obstacle: None,
            complaint: None,
        };
        Self { address: config.address, all: config.interfaces.iter().map(waiting).collect() }
    }

    pub(crate) fn join_networks(&self) -> bool {
        self.all.iter().any(|interface| interface.membership.is_some())
    }

    /// Keeps each interface in its network. It fails only if none of them can ever be used.
    pub(crate) async fn tend(&mut self, host: &mut Host) -> Result<()> {
        let devices = host.devices().await?;
        for interface in &mut self.all {
            let device = devices.iter().find(|device| device.name == interface.name);
            interface.obstacle = match interface.membership.as_mut().zip(device) {
                Some((membership, device)) => membership.tend(device, host).await.err(),
                None => None,
            };
        }
        if self
            .all
            .iter()
            .all(|interface| interface.obstacle.as_ref().is_some_and(Obstacle::is_lasting))
        {
            let reasons = self.all.iter().filter_map(|interface| {
                Some(format!("{}: {}", interface.name, interface.why_not_joined()?))
            });
            bail!("{}", reasons.collect::<Vec<_>>().join("\n"));
        }
        Ok(())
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
        let Some(interface @ Interface { radio: Some(radio), .. }) = self.all.get(id.0) else {
            return false;
        };
        !interface
            .fit_device(devices)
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
        match interface.fit_device(devices) {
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

impl Interface {
    fn why_not_joined(&self) -> Option<String> {
        Some(format!(
            "cannot join {}: {}",
            self.membership.as_ref()?.title(),
            self.obstacle.as_ref()?
        ))
    }

    /// Its device, or why that cannot be routed on.
    fn fit_device<'a>(&self, devices: &'a [Device]) -> Result<&'a Device, String> {
        let name = &self.name;
        let device = devices.iter().find(|device| device.name == *name);
        let device =
            device.ok_or("there is no such interface; `ip link` lists those that exist")?;
        if let Some(membership) = self
            .membership
            .as_ref()
            .filter(|membership| !(membership.has_joined(device) && device.up))
        {
            Err(self
                .why_not_joined()
                .unwrap_or_else(|| format!("it is not yet in {}", membership.title())))
        } else if !device.is_ethernet {
            Err("it does not carry Ethernet frames".into())
        } else if !device.up {
            Err(format!("it is down; `ip link set {name} up` brings it up"))
        } else if (device.mtu as usize) < MAX_FRAME {
            Err(format!("its MTU is {}, and must be at least {MAX_FRAME}", device.mtu))
        } else {
            Ok(device)
        }
    }
}
