//! Checks what the air does to frames: the sections `[medium]` and `[radio]`.

use std::time::Duration;

use manet_problem::Problem;
use toml::Spanned;

use super::{Checker, Result};
use crate::scenario::Ground;
use crate::scenario::file::{self, File};
use crate::{Bitrate, Edge, Medium, RadioModel};

const BY_HAND: &str = "Leave out `delay`, `jitter` and `duplication`.";

impl Checker<'_> {
    pub(super) fn medium(&self, file: &File, ground: &Ground) -> Result<Medium> {
        let medium = file.medium.as_ref().map_or(Ok(Medium::default()), |it| self.plain(it))?;
        let Some(radio) = &file.radio else { return self.for_links(medium, file, ground) };
        let what = "a [radio] needs a field, since distances decide what it hears";
        let fix =
            "Add a [field] with a `size`, or with [positions], in place of `links` or `topology`.";
        self.require(file.field.is_some(), radio, what, fix)?;
        let (timing, reports) = ("when frames arrive", "what its `driver` reports");
        let settings = [
            ("bitrate", medium.bitrate.is_some(), "each link's rate"),
            ("delay", medium.delay != Medium::default().delay, timing),
            ("jitter", !medium.jitter.is_zero(), timing),
            ("duplication", medium.duplication > 0.0, timing),
            ("signal", medium.signal, reports),
            ("feedback", medium.feedback, reports),
        ];
        if let Some((key, _, decided)) = settings.into_iter().find(|&(_, is_set, _)| is_set) {
            let what =
                format!("`medium.{key}` does not go with a [radio], which decides {decided}");
            let problem = Problem::new(what, "Leave it out. Of [medium], only `loss` applies.");
            return Err(self.document.mistake_at(&format!("medium.{key}"), problem));
        }
        Ok(Medium { radio: Some(self.radio(radio.get_ref())?), ..medium })
    }

    /// A map's links are 802.11, and its drivers report if they did in the mesh.
    fn for_links(&self, medium: Medium, file: &File, ground: &Ground) -> Result<Medium> {
        let Ground::Links(topology) = ground else { return Ok(medium) };
        let measured = || topology.edges().map(|(_, edge)| edge).filter(|edge| edge.mbit.is_some());
        if let Some(section) = file.medium.as_ref().filter(|_| measured().next().is_some()) {
            let what = "with a map, the links' rates decide when frames arrive";
            self.require(!medium.is_timed_by_hand(), section, what, BY_HAND)?;
        }
        let reports = measured().any(|edge| edge.signal != Edge::PERFECT.signal);
        Ok(Medium {
            signal: medium.signal || reports,
            feedback: medium.feedback || reports,
            ..medium
        })
    }

    fn radio(&self, radio: &file::Radio) -> Result<RadioModel> {
        let usual = RadioModel::new(radio.driver);
        let Some(mbit) = &radio.broadcast_rate else { return Ok(usual) };
        let what = format!("802.11a has no rate of {} Mbit/s", mbit.get_ref());
        let unknown = || self.mistake(mbit, &what, "Use 6, 9, 12, 18, 24, 36, 48 or 54.");
        let broadcast_rate = Bitrate::ofdm(*mbit.get_ref()).ok_or_else(unknown)?;
        Ok(RadioModel { broadcast_rate, ..usual })
    }

    fn plain(&self, spanned: &Spanned<file::Medium>) -> Result<Medium> {
        let file::Medium { loss, duplication, delay, jitter, signal, feedback, bitrate } =
            *spanned.get_ref();
        let is_timed_by_hand = delay.is_some() || !jitter.0.is_zero() || duplication.0 > 0.0;
        let what = "with a `bitrate`, 802.11 decides when frames arrive";
        self.require(bitrate.is_none() || !is_timed_by_hand, spanned, what, BY_HAND)?;
        let delay =
            delay.map_or(Medium::default().delay, |delay| delay.0.max(Duration::from_micros(1)));
        let (loss, duplication, jitter) = (loss.0, duplication.0, jitter.0);
        Ok(Medium { loss, duplication, delay, jitter, signal, feedback, bitrate, radio: None })
    }
}
