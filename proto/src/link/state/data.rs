//! What data does to a link: it calls for probes, for a measure of the link's rate, and on a fading
//! channel for a check that it arrived.

use std::ops::Range;
use std::time::Duration;

use super::{Context, Link};
use crate::link::arq::time_taken;
use crate::link::channel::FLOW_GAP;
use crate::link::quality::TRIES_TIME;
use crate::link::quality::train;
use crate::link::usage::PROBE_SPACING;
use crate::wire::{Message, Mtu, NoData, Probe, Silence, TrainResult};
use crate::{Instant, TRAFFIC_PERIOD};

/// Between probes of a link in use on a fading channel, where links give warning and probes collide with the data.
const PROBE_SPACING_IF_FADING: Duration = Duration::from_millis(450);

/// The same while data comes back over the link, which shows that it works.
const PROBE_SPACING_IF_TWO_WAY: Duration = Duration::from_secs(1);

/// The same for a light flow to a neighbour that watches it. That one probes when a packet is overdue,
/// and its quick hellos show that it is there.
const PROBE_SPACING_IF_WATCHED: Duration = Duration::from_secs(10);

/// The MAC's tries of a data packet take up to about this long, and a probe can overtake it meanwhile.
/// On a slower channel they take this many of its typical round trips, up to a limit.
const DATA_TIME: Duration = Duration::from_millis(25);
const ROUND_TRIPS_IN_DATA_TIME: u32 = 20;
const LONGEST_DATA_TIME: Duration = Duration::from_secs(1);

/// After that, a neighbour that misses the packet probes within this time, even if it needs a few repeats.
const OVERDUE_WITHIN: Duration = Duration::from_millis(215);

/// A packet that was sent again is given this much longer. Its link may be in a fade, or the driver may
/// still be trying the first copy.
const RESEND_BACKOFF: Duration = Duration::from_millis(100);

impl Link {
    /// Data has been sent over the link, so a break must be found fast.
    pub(in crate::link) fn on_data_to(
        &mut self,
        cx: &mut Context,
        is_stream: bool,
        trusts_driver: bool,
    ) {
        let now = cx.env.now;
        self.usage.on_sent(now);
        let fades = self.fades(cx.channel);
        if fades {
            self.assess(cx.env, cx.channel);
        }
        let is_heavy = is_stream || cx.channel.is_busy(now);
        let spacing = match fades {
            _ if trusts_driver && self.has_feedback() => {
                // A stream's next packet brings a reading anyway.
                self.usage.reading = (!is_stream).then(|| now + TRIES_TIME);
                return;
            }
            false => PROBE_SPACING,
            true if is_heavy && self.usage.is_two_way(now) => PROBE_SPACING_IF_TWO_WAY,
            true if !is_heavy && self.is_watched(now) && !self.quality.is_weak() => {
                PROBE_SPACING_IF_WATCHED
            }
            true => PROBE_SPACING_IF_FADING,
        };
        self.arq.want_probe(now, spacing);
    }

    /// Whether the neighbour would notice a missing packet of this node's.
    pub(super) fn is_watched(&self, now: Instant) -> bool {
        self.usage.has_flow(now) && self.hellos.is_watching(now)
    }

    /// Data came from the neighbour. If its probes do not, they wait behind that data in some queue,
    /// and it would take their silence for a break. One that watches the link by other means sends none.
    pub(in crate::link) fn on_data_from(&mut self, cx: &mut Context) {
        self.arq.grant_grace(cx.env.now, self.usage.silence(cx.env.now).min(FLOW_GAP) * 2);
        if self.collides(cx.channel, cx.env.now) && self.usage.is_two_way(cx.env.now) {
            self.usage.vouched = cx.env.now;
        }
        let expects_probes = !self.fades(cx.channel) && !self.has_feedback();
        if self.usage.on_received(cx.env.now) && expects_probes && self.report().has_airtime() {
            cx.outbox.unicast(cx.env, self.neighbor, &[Message::Keepalive]);
        }
        self.usage.overdue = None;
        if self.is_usable() && self.is_sparse_and_fading(cx) {
            self.usage.expect_more(cx.env.now, self.data_time(cx));
        }
    }

    /// Whether a packet that has not arrived by now is lost, and not waiting in a queue.
    fn is_sparse_and_fading(&self, cx: &Context) -> bool {
        self.fades(cx.channel) && !cx.channel.is_busy(cx.env.now)
    }

    /// How long a packet may take to cross the link.
    fn data_time(&self, cx: &Context) -> Duration {
        (self.latency(cx) * ROUND_TRIPS_IN_DATA_TIME).clamp(DATA_TIME, LONGEST_DATA_TIME)
    }

    /// On a fading channel a probe can get through where the packet before it did not, so the ack tells
    /// if no data has come.
    pub(super) fn ack_for(&self, cx: &Context, probe: Probe) -> Message {
        let silence = self.usage.silence(cx.env.now);
        if silence > TRAFFIC_PERIOD && self.is_sparse_and_fading(cx) && self.report().has_airtime()
        {
            Message::NoData(NoData { probe, silence: Silence::of(silence) })
        } else {
            Message::Ack(probe)
        }
    }

    /// The neighbour has probed, as it does when a packet is overdue. A probe in return finds out.
    pub(super) fn check_recent_data(&mut self, cx: &Context) {
        let since = self.arq.proven().max(cx.env.now.before(self.data_time(cx) + OVERDUE_WITHIN));
        if self.is_sparse_and_fading(cx) && self.usage.last_sent() > Some(since) {
            self.check(cx.env.now);
        }
    }

    /// Takes an ack, and gives the times between which data was sent that has not arrived.
    pub(in crate::link) fn on_no_data(
        &mut self,
        cx: &mut Context,
        ack: NoData,
    ) -> Option<Range<Instant>> {
        let (now, took) = (cx.env.now, time_taken(cx.env, ack.probe));
        self.on_ack(cx, ack.probe);
        let after = ack.silence.unseen_until(now);
        let before = now.before(took? + self.data_time(cx));
        let last =
            self.usage.last_sent().filter(|&last| last > after && self.is_sparse_and_fading(cx))?;
        if last >= before {
            self.usage.doubt = Some(after);
            self.check_after(cx, last);
        }
        Some(after..before)
    }

    /// A packet that the link lost crosses it again. Where nodes move, the link is likely on its way out.
    pub(in crate::link) fn on_resend(&mut self, cx: &mut Context) {
        self.check_after(cx, cx.env.now + RESEND_BACKOFF);
        if cx.channel.is_moving() {
            self.quality.hellos.on_lost_packet();
            self.assess(cx.env, cx.channel);
        }
    }

    /// Probes the link once a packet that was `sent` then must have arrived.
    fn check_after(&mut self, cx: &Context, sent: Instant) {
        self.usage.recheck = Some(sent + self.data_time(cx) * 3 / 2);
    }

    /// How long no data has come from the neighbour.
    pub(in crate::link) fn silence(&self, now: Instant) -> Silence {
        Silence::of(self.usage.silence(now))
    }

    /// Whether data was sent after `proven`, to a neighbour that can say if it came.
    pub(in crate::link) fn can_reconcile(&self, proven: Instant) -> bool {
        self.usage.last_sent() > Some(proven) && self.report().has_airtime()
    }

    /// Measures the link with a packet train, if one is due.
    pub(in crate::link) fn measure(&mut self, cx: &mut Context) {
        let fades = self.fades(cx.channel);
        let may = self.is_usable() && self.report().has_airtime() && cx.env.features.link.airtime;
        let Some(number) = may.then(|| self.quality.trains.start(cx.env.now, fades)).flatten()
        else {
            return;
        };
        let own = cx.env.settings.interfaces.get(&self.neighbor.interface).map(|own| own.mtu);
        let size = Mtu::USUAL.min(self.their_mtu()).min(own.unwrap_or(Mtu::USUAL));
        for _ in 0..train::LENGTH {
            cx.outbox.padded(cx.env, self.neighbor, Message::TrainProbe(number), size);
        }
        self.arq.queue(Message::TrainEnd(number));
    }

    pub(in crate::link) fn on_train_probe(&mut self, number: u8, now: Instant) {
        self.arq.grant_grace(now, FLOW_GAP);
        self.train.on_probe(number, now);
    }

    pub(in crate::link) fn on_train_end(&mut self, number: u8) {
        let result = self.train.result(number);
        self.queue(Message::TrainResult(result));
    }

    pub(in crate::link) fn on_train_result(&mut self, cx: &mut Context, result: TrainResult) {
        let expected = self.quality.expected_of_trains(self.fades(cx.channel));
        self.quality.trains.on_result(result, expected, cx.env.now);
        self.assess(cx.env, cx.channel);
    }
}
