//! Reports: a node's usable links, and what its protocol adds. A report goes out when it changes
//! or is asked for, and hellos carry only its version.

use std::collections::BTreeMap;

use crate::wire::{Extension, Extensions, MAX_BODY, Message, ReportEntry, ReportPart};
use crate::{NodeId, Relay};

/// Bytes of entries and extensions in one part, which must fit a frame behind a probe.
const ROOM: usize = MAX_BODY - 16;

/// Bytes of one entry.
const ENTRY_SIZE: usize = 6;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Report {
    /// The sender's links, sorted by node. There are none until its first report arrives.
    pub(crate) entries: Vec<ReportEntry>,
    pub(crate) extensions: Vec<Extension>,
}

impl Report {
    pub(super) fn new(mut entries: Vec<ReportEntry>, extensions: Vec<Extension>) -> Self {
        entries.sort_by_key(|entry| entry.node);
        Self { entries, extensions }
    }

    /// The sender's link to `node`.
    pub(crate) fn link_to(&self, node: NodeId) -> Option<ReportEntry> {
        let index = self.entries.binary_search_by_key(&node, |entry| entry.node).ok()?;
        self.entries.get(index).copied()
    }

    /// Whether the sender is of a release that measures airtime, and so knows the messages for that.
    pub(super) fn has_airtime(&self) -> bool {
        self.entries.first().is_some_and(|entry| entry.step.is_some())
    }
}

/// The report that this node last sent.
#[derive(Default)]
pub(super) struct OwnReport {
    pub(super) version: u16,
    report: Report,
}

impl OwnReport {
    pub(super) fn is(&self, report: &Report) -> bool {
        self.report == *report
    }

    pub(super) fn replace(&mut self, report: Report) {
        *self = Self { version: self.version.wrapping_add(1), report };
    }

    /// Fills each part with as many extensions as fit, and then with entries.
    pub(super) fn parts(&self) -> impl Iterator<Item = Message> {
        let mut entries = self.report.entries.iter().copied();
        let mut extensions = self.report.extensions.iter().peekable();
        let (version, mut parts) = (self.version, Vec::new());
        for index in 0..ReportPart::MAX_COUNT {
            let (mut room, mut taken) = (ROOM, Vec::new());
            while let Some(extension) = extensions.next_if(|next| next.size() <= room) {
                room -= extension.size();
                taken.push(extension.clone());
            }
            let listed = entries.by_ref().take(room / ENTRY_SIZE).collect();
            parts.push(ReportPart { version, index, count: 0, entries: listed, extensions: taken });
            if entries.len() == 0 && extensions.peek().is_none() {
                break;
            }
        }
        let count = parts.last().map_or(0, |last| last.index + 1);
        parts.into_iter().map(move |part| Message::Report(ReportPart { count, ..part }))
    }
}

/// A neighbour's last whole report, and the parts of a newer one.
#[derive(Default)]
pub(super) struct HeardReport {
    version: Option<u16>,
    pub(super) report: Report,
    parts: BTreeMap<u8, ReportPart>,
    /// Its line for this node, and whether its sender relays. Both are read very often.
    pub(super) their_view: Option<ReportEntry>,
    pub(super) relay: Relay,
    /// The hellos in a row that told of a newer one.
    stale_hellos: u8,
}

impl HeardReport {
    pub(super) fn is_stale(&self) -> bool {
        self.stale_hellos > 0
    }

    /// A hello named this version. Says how many in a row have named a newer one than is held.
    pub(super) fn on_hello(&mut self, version: u16) -> u8 {
        self.stale_hellos =
            if self.is_older_than(version) { self.stale_hellos.saturating_add(1) } else { 0 };
        self.stale_hellos
    }

    fn is_older_than(&self, version: u16) -> bool {
        self.version.is_none_or(|held| version.wrapping_sub(held).cast_signed() > 0)
    }

    /// Takes a part, and says whether it completes a newer report.
    pub(super) fn add(&mut self, part: ReportPart, me: NodeId) -> bool {
        let (version, count) = (part.version, part.count);
        if !self.is_older_than(version) {
            return false;
        }
        if count == 1 {
            self.replace(version, Report::new(part.entries, part.extensions), me);
            return true;
        }
        self.parts.retain(|_, other| (other.version, other.count) == (version, count));
        self.parts.insert(part.index, part);
        if self.parts.len() < count.into() {
            return false;
        }
        let (mut entries, mut extensions) = (Vec::new(), Vec::new());
        for part in std::mem::take(&mut self.parts).into_values() {
            entries.extend(part.entries);
            extensions.extend(part.extensions);
        }
        self.replace(version, Report::new(entries, extensions), me);
        true
    }

    fn replace(&mut self, version: u16, report: Report, me: NodeId) {
        *self = Self {
            version: Some(version),
            their_view: report.link_to(me),
            relay: report.extensions.one().copied().unwrap_or_default(),
            report,
            ..Self::default()
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Cost;

    fn report_of(neighbors: u32) -> Report {
        let entry = |host| ReportEntry {
            node: NodeId(host),
            cost: Cost(10),
            poor: false,
            long_haul: false,
            standby: false,
            step: Some(0),
        };
        Report::new((0..neighbors).map(entry).collect(), Vec::new())
    }

    fn parts(own: &OwnReport) -> Vec<ReportPart> {
        let part = |message| if let Message::Report(part) = message { Some(part) } else { None };
        own.parts().filter_map(part).collect()
    }

    #[test]
    fn a_long_report_arrives_in_parts_in_any_order() {
        let (mut own, mut heard) = (OwnReport::default(), HeardReport::default());
        let large = |kind| Extension::Unknown { kind, value: vec![0; 700] };
        let report = || Report { extensions: vec![large(112), large(113)], ..report_of(512) };
        own.replace(report());
        assert!(own.parts().all(|part| part.size() <= MAX_BODY - 8));
        let complete: Vec<bool> =
            parts(&own).into_iter().rev().map(|part| heard.add(part, NodeId(0))).collect();
        assert_eq!(complete, [false, false, false, true]);
        assert_eq!(heard.report, report());
    }

    #[test]
    fn a_late_report_does_not_replace_a_newer_one() {
        let (mut own, mut heard) = (OwnReport::default(), HeardReport::default());
        own.replace(report_of(1));
        let late = parts(&own).remove(0);
        own.replace(report_of(2));
        assert!(heard.add(parts(&own).remove(0), NodeId(0)));
        assert!(!heard.add(late, NodeId(0)));
        assert_eq!(heard.report, report_of(2));
    }
}
