//! A host with one radio, whose nl80211 behaves as the sources of real drivers do. Its time is virtual.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use manet_genl::Attributes;
use manet_proto::Instant;

use super::{Link, Platform};
use crate::nl80211::Nl80211;
use crate::numbers::{attr, command};
use crate::{Driver, Wireless};

const IBSS: u16 = 1;

#[derive(Default)]
pub(super) struct Radio {
    /// It refuses any channel with 802.11n in ad hoc mode, as brcmfmac does.
    pub(super) lacks_ht: bool,
    /// How long its firmware takes to join. Without a time it never does, and says nothing.
    pub(super) join_time: Option<Duration>,
    /// Its card has a country of its own, which the kernel intersects with the host's.
    pub(super) has_own_country: bool,
    pub(super) country: String,
    /// The frames that it says have failed, for its one station.
    pub(super) failed: u32,
    pub(super) is_busy: bool,
    pub(super) last_heard: Instant,
    pub(super) now: Instant,
    /// Each command that it has taken.
    pub(super) commands: Vec<(u8, Attributes)>,
    pub(super) log: Vec<String>,
    pub(super) country_before: Option<String>,
    up: bool,
    iftype: u32,
    /// The order to join, and when it came.
    order: Option<(Attributes, Instant)>,
}

impl Radio {
    fn has_joined(&self) -> bool {
        self.order
            .as_ref()
            .zip(self.join_time)
            .is_some_and(|((_, at), time)| self.now >= *at + time)
    }

    fn interface(&self) -> Attributes {
        let reply = Attributes::default().with_number(attr::IFTYPE, self.iftype);
        let Some((order, _)) = &self.order else { return reply };
        // cfg80211 shows the name as soon as the driver has taken the order.
        let reply = reply.with(attr::SSID, order.get(attr::SSID).unwrap_or_default());
        match order.number(attr::WIPHY_FREQ).filter(|_| self.has_joined()) {
            Some(frequency) => reply.with_number(attr::WIPHY_FREQ, frequency),
            None => reply,
        }
    }
}

#[derive(Clone)]
pub(super) struct Host {
    pub(super) radio: Rc<RefCell<Radio>>,
    driver: Driver,
}

impl Host {
    /// One whose radio joins at once.
    pub(super) fn with(driver: &str) -> Self {
        let radio =
            Radio { join_time: Some(Duration::ZERO), country: "00".into(), ..Radio::default() };
        Self { radio: Rc::new(radio.into()), driver: Driver(driver.into()) }
    }

    /// No real interface has its index.
    pub(super) fn wireless(&self) -> Wireless {
        Wireless::through(self.clone(), u32::MAX)
    }

    pub(super) fn count(&self, command: u8) -> usize {
        self.radio.borrow().commands.iter().filter(|taken| taken.0 == command).count()
    }
}

impl Nl80211 for Host {
    fn call(&self, command: u8, attributes: Attributes) -> io::Result<Attributes> {
        let (mut radio, mut reply) = (self.radio.borrow_mut(), Attributes::default());
        match command {
            command::GET_INTERFACE => reply = radio.interface(),
            command::SET_INTERFACE => radio.iftype = attributes.number(attr::IFTYPE).unwrap(),
            command::GET_REG => reply = reply.with(attr::REG_ALPHA2, &radio.country),
            command::REQ_SET_REG if radio.has_own_country => radio.country = "98".into(),
            command::JOIN_IBSS if radio.lacks_ht && attributes.has(attr::CHANNEL_WIDTH) => {
                return Err(io::Error::from_raw_os_error(libc::EINVAL));
            }
            command::JOIN_IBSS => radio.order = Some((attributes.clone(), radio.now)),
            command::LEAVE_IBSS => radio.order = None,
            _ => {}
        }
        radio.commands.push((command, attributes));
        Ok(reply)
    }

    fn dump(&self, command: u8, _: Attributes) -> io::Result<Vec<Attributes>> {
        let nest = |kind, inner| Attributes::default().with_nested(kind, inner);
        Ok(match command {
            command::GET_WIPHY => {
                let channel = Attributes::default().with_number(attr::FREQUENCY_FREQ, 2412);
                let band = nest(0, nest(attr::BAND_FREQS, nest(0, channel)));
                let modes = Attributes::default().with(IBSS, []);
                vec![nest(attr::SUPPORTED_IFTYPES, modes), nest(attr::WIPHY_BANDS, band)]
            }
            command::GET_STATION => {
                let info = Attributes::default()
                    .with_number(attr::STA_INFO_INACTIVE_TIME, 10)
                    .with_number(attr::STA_INFO_TX_FAILED, self.radio.borrow().failed);
                vec![nest(attr::STA_INFO, info).with(attr::MAC, [2; 6])]
            }
            _ => Vec::new(),
        })
    }
}

impl Platform for Host {
    fn name(&self) -> &str {
        "fake0"
    }

    fn driver(&self) -> &Driver {
        &self.driver
    }

    fn link(&self) -> io::Result<Link> {
        let radio = self.radio.borrow();
        Ok(Link { up: radio.up, has_carrier: radio.has_joined() })
    }

    fn set_up(&self, up: bool) -> io::Result<()> {
        self.radio.borrow_mut().up = up;
        Ok(())
    }

    fn last_heard(&self) -> Instant {
        self.radio.borrow().last_heard
    }

    fn is_busy(&self) -> bool {
        self.radio.borrow().is_busy
    }

    fn note_radio(&self, _: &Wireless, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn note_country(&self, was: String) {
        self.radio.borrow_mut().country_before = Some(was);
    }

    fn now(&self) -> Instant {
        self.radio.borrow().now
    }

    fn sleep(&self, time: Duration) {
        let now = self.now();
        self.radio.borrow_mut().now = now + time;
    }

    fn tell(&self, news: String) {
        self.radio.borrow_mut().log.push(news);
    }

    fn warn(&self, warning: String) {
        self.tell(warning);
    }
}
