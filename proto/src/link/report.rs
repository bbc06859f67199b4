//! Reports: a node's usable links, and what its protocol adds. A report goes out when it changes
//! or is asked for, and hellos carry only its version.

use std::collections::BTreeMap;

use crate::NodeId;
use crate::wire::{Extension, Message, ReportEntry, ReportPart};

/// Entries in one part. With the largest extensions, that still fits a frame.
const ENTRIES_PER_PART: usize = 64;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Report {
    /// Sorted by node.
    entries: Vec<ReportEntry>,
    extensions: Vec<Extension>,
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

    pub(crate) fn extensions(&self) -> &[Extension] {
        &self.extensions
    }
}

/// The report that this node last sent.
#[derive(Default)]
pub(super) struct OwnReport {
    version: u16,
    report: Report,
}

impl OwnReport {
    pub(super) fn version(&self) -> u16 {
        self.version
    }

    pub(super) fn is(&self, report: &Report) -> bool {
        self.report == *report
    }

    pub(super) fn replace(&mut self, report: Report) {
        *self = Self { version: self.version.wrapping_add(1), report };
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = Message> {
        let needed = self.report.entries.len().div_ceil(ENTRIES_PER_PART);
        let count = u8::try_from(needed).unwrap_or(u8::MAX).clamp(1, ReportPart::MAX_COUNT);
        let mut chunks = self.report.entries.chunks(ENTRIES_PER_PART);
        (0..count).map(move |index| {
            Message::Report(ReportPart {
                version: self.version,
                index,
                count,
                entries: chunks.next().unwrap_or_default().to_vec(),
                extensions: if index == 0 { self.report.extensions.clone() } else { Vec::new() },
            })
        })
    }
}

/// A neighbour's last whole report, and the parts of a newer one.
#[derive(Default)]
pub(super) struct HeardReport {
    version: Option<u16>,
    report: Report,
    parts: BTreeMap<u8, ReportPart>,
}

impl HeardReport {
    pub(super) fn report(&self) -> &Report {
        &self.report
    }

    pub(super) fn is_older_than(&self, version: u16) -> bool {
        self.version.is_none_or(|held| version.wrapping_sub(held).cast_signed() > 0)
    }

    /// Takes a part, and says whether it completes a newer report.
    pub(super) fn add(&mut self, part: ReportPart) -> bool {
        let (version, count) = (part.version, part.count);
        if !self.is_older_than(version) {
            return false;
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
        self.version = Some(version);
        self.report = Report::new(entries, extensions);
        true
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
        own.replace(report_of(250));
        let complete: Vec<bool> =
            parts(&own).into_iter().rev().map(|part| heard.add(part)).collect();
        assert_eq!(complete, [false, false, false, true]);
        assert_eq!(*heard.report(), report_of(250));
    }

    #[test]
    fn a_late_report_does_not_replace_a_newer_one() {
        let (mut own, mut heard) = (OwnReport::default(), HeardReport::default());
        own.replace(report_of(1));
        let late = parts(&own).remove(0);
        own.replace(report_of(2));
        assert!(heard.add(parts(&own).remove(0)));
        assert!(!heard.add(late));
        assert_eq!(*heard.report(), report_of(2));
    }
}
