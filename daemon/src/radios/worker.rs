//! The thread that makes every call to one interface's Wi-Fi driver. A driver may take seconds over a
//! call, or hang, and routing goes on meanwhile.

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use manet_proto::{Instant, InterfaceId, LinkAddress, Station};
use manet_wifi::{Driver, Link, Membership, Obstacle, Platform, Wireless};
use tokio::sync::mpsc::UnboundedSender;
use tracing::{info, warn};

use crate::host::{Journal, blocking};
use crate::os::clock;

/// Orders that may wait for a driver: one for each neighbour, twice over. Any more are dropped.
const MAX_ORDERS: usize = 1100;

/// What the routing loop knows of an interface.
pub(super) struct Activity {
    pub(super) index: u32,
    pub(super) last_heard: Instant,
    pub(super) is_busy: bool,
}

pub(super) enum Order {
    /// Keep the interface in its network, if it has one. A [`Report::Condition`] follows.
    Maintain(Activity),
    /// A [`Report::Stations`] follows.
    ReadStations,
    EndBlockAcks(LinkAddress),
    /// Give the radio the mode that it was found in.
    GiveBack,
}

pub(crate) enum Report {
    Condition(Condition),
    Stations(io::Result<Vec<Station>>),
}

/// How the device with one index is, as its driver has it.
pub(crate) struct Condition {
    pub(super) index: u32,
    pub(super) is_wireless: bool,
    /// When it was told to join its network, if it is in that.
    pub(super) joined: Option<Instant>,
    /// What keeps it out.
    pub(super) obstacle: Option<Obstacle>,
    /// Another program has put it in an 802.11s mesh that forwards by itself.
    pub(super) mesh_forwards: bool,
}

pub(super) struct Worker {
    orders: mpsc::SyncSender<Order>,
    thread: JoinHandle<()>,
}

/// What a worker is given to start with.
pub(super) struct Parameters {
    pub(super) id: InterfaceId,
    pub(super) name: String,
    pub(super) membership: Option<Membership>,
    pub(super) journal: Journal,
    pub(super) reports: UnboundedSender<(InterfaceId, Report)>,
    /// The thread that had this interface before a reload, and must first be done with it.
    pub(super) predecessor: Option<JoinHandle<()>>,
}

impl Worker {
    pub(super) fn start(parameters: Parameters) -> io::Result<Self> {
        let (orders, inbox) = mpsc::sync_channel(MAX_ORDERS);
        let thread = thread::Builder::new()
            .name(parameters.name.clone())
            .spawn(|| work(parameters, inbox))?;
        Ok(Self { orders, thread })
    }

    /// Says whether the order was taken.
    pub(super) fn order(&self, order: Order) -> bool {
        self.orders.try_send(order).is_ok()
    }

    /// The thread ends once it has carried out its orders.
    pub(super) fn stop(self) -> JoinHandle<()> {
        self.thread
    }
}

fn work(parameters: Parameters, inbox: mpsc::Receiver<Order>) {
    let Parameters { id, name, mut membership, journal, reports, predecessor } = parameters;
    _ = predecessor.map(JoinHandle::join);
    let activity = Activity { index: 0, last_heard: Instant::ZERO, is_busy: false };
    let mut card = Card { name, journal, activity, driver: Driver::default(), wireless: None };
    for order in inbox {
        match order {
            Order::Maintain(activity) => {
                _ = reports
                    .send((id, Report::Condition(card.maintain(activity, membership.as_mut()))))
            }
            Order::ReadStations => {
                let stations =
                    card.wireless.as_ref().map(|wireless| wireless.stations(&card.driver));
                _ = reports.send((id, Report::Stations(stations.unwrap_or(Ok(Vec::new())))));
            }
            Order::EndBlockAcks(station) => {
                if let Some((membership, wireless)) =
                    membership.as_ref().zip(card.wireless.as_ref())
                {
                    membership.end_block_acks(wireless, station);
                }
            }
            Order::GiveBack => {
                _ = card
                    .journal
                    .give_back_radio(card.activity.index)
                    .inspect_err(|error| warn!("{error:#}"))
            }
        }
    }
}

/// The device that has the interface's name.
struct Card {
    name: String,
    journal: Journal,
    activity: Activity,
    driver: Driver,
    wireless: Option<Wireless>,
}

impl Card {
    fn maintain(
        &mut self,
        activity: Activity,
        mut membership: Option<&mut Membership>,
    ) -> Condition {
        let index = activity.index;
        if std::mem::replace(&mut self.activity, activity).index != index || self.wireless.is_none()
        {
            (self.driver, self.wireless) = (Driver::of(&self.name), Wireless::open(index).ok());
            membership.iter_mut().for_each(|membership| membership.start_over());
        }
        let wireless = self.wireless.as_ref();
        let obstacle = membership.as_mut().and_then(|membership| {
            wireless.map_or(Some(Obstacle::NotWireless), |it| membership.maintain(it, self).err())
        });
        Condition {
            index,
            is_wireless: wireless.is_some(),
            mesh_forwards: membership.is_none() && wireless.is_some_and(Wireless::mesh_forwards),
            joined: membership.and_then(|membership| membership.joined()),
            obstacle,
        }
    }
}

impl Platform for Card {
    fn name(&self) -> &str {
        &self.name
    }

    fn driver(&self) -> &Driver {
        &self.driver
    }

    fn link(&self) -> io::Result<Link> {
        let device = blocking::device(self.activity.index)?;
        Ok(Link { up: device.up, has_carrier: device.has_carrier })
    }

    fn set_up(&self, up: bool) -> io::Result<()> {
        blocking::set_up(self.activity.index, up)
    }

    fn last_heard(&self) -> Instant {
        self.activity.last_heard
    }

    fn is_busy(&self) -> bool {
        self.activity.is_busy
    }

    fn note_radio(&self, wireless: &Wireless, tx_power_set: bool) -> io::Result<()> {
        self.journal.note_radio(&blocking::device(self.activity.index)?, wireless, tx_power_set)
    }

    fn note_country(&self, was: String) {
        self.journal.note_country(was);
    }

    fn now(&self) -> Instant {
        clock::now()
    }

    fn sleep(&self, time: Duration) {
        thread::sleep(time);
    }

    fn tell(&self, news: String) {
        info!(kind = "interface", "{}: {news}", self.name);
    }

    fn warn(&self, warning: String) {
        warn!(kind = "interface", "{}: {warning}", self.name);
    }
}
