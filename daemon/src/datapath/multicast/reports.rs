//! Reads the reports of IGMP and MLD. It uses nothing else of the daemon, so that it can be fuzzed alone.

use std::net::IpAddr;

use etherparse::igmp::ReportGroupRecordType as Record;
use etherparse::{IgmpSlice, SlicedPacket, TransportSlice};

/// The types of ICMPv6, from RFC 2710 and RFC 3810.
const MLD_V1_REPORT: u8 = 131;
const MLD_V2_REPORT: u8 = 143;

/// The groups that a packet says its sender is a member of.
pub(crate) fn reported(packet: &[u8]) -> Vec<IpAddr> {
    match SlicedPacket::from_ip(packet).ok().and_then(|packet| packet.transport) {
        Some(TransportSlice::Igmp(IgmpSlice::MembershipReportV1(report))) => {
            vec![report.group_address().octets.into()]
        }
        Some(TransportSlice::Igmp(IgmpSlice::MembershipReportV2(report))) => {
            vec![report.group_address().octets.into()]
        }
        Some(TransportSlice::Igmp(IgmpSlice::MembershipReportV3(report))) => {
            in_records::<4>(report.payload())
        }
        Some(TransportSlice::Icmpv6(icmp)) if icmp.type_u8() == MLD_V1_REPORT => {
            Vec::from_iter(icmp.payload().first_chunk::<16>().map(|&group| group.into()))
        }
        Some(TransportSlice::Icmpv6(icmp)) if icmp.type_u8() == MLD_V2_REPORT => {
            in_records::<16>(icmp.payload())
        }
        _ => Vec::new(),
    }
}

/// The records of IGMPv3 and of MLDv2 differ only in the size of their addresses.
fn in_records<const SIZE: usize>(mut records: &[u8]) -> Vec<IpAddr>
where
    IpAddr: From<[u8; SIZE]>,
{
    let mut groups = Vec::new();
    while let Some((&[kind, extra_words, high, low], rest)) = records.split_first_chunk()
        && let Some((&group, rest)) = rest.split_first_chunk::<SIZE>()
    {
        let sources = usize::from(u16::from_be_bytes([high, low]));
        let wants_any = match Record(kind) {
            Record::MODE_IS_EXCLUDE | Record::CHANGE_TO_EXCLUDE_MODE => true,
            Record::BLOCK_OLD_SOURCES => false,
            _ => sources > 0,
        };
        groups.extend(wants_any.then(|| IpAddr::from(group)));
        records = rest.get(sources * SIZE + usize::from(extra_words) * 4..).unwrap_or_default();
    }
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An IGMPv3 report: a join, a leave, and a join for one source.
    fn report() -> Vec<u8> {
        let ip = [0x45, 0, 0, 56, 0, 0, 0, 0, 1, 2, 0, 0, 192, 168, 4, 2, 224, 0, 0, 22];
        let records: [&[u8]; 3] = [
            &[4, 0, 0, 0, 239, 0, 0, 1],
            &[3, 0, 0, 0, 239, 0, 0, 2],
            &[5, 0, 0, 1, 239, 0, 0, 3, 10, 0, 0, 1],
        ];
        [&ip[..], &[0x22, 0, 0, 0, 0, 0, 0, 3], &records.concat()].concat()
    }

    #[test]
    fn a_report_names_the_groups_that_its_sender_wants_anything_of() {
        assert_eq!(reported(&report()), [[239, 0, 0, 1], [239, 0, 0, 3]].map(IpAddr::from));
    }

    #[test]
    fn a_damaged_report_names_no_more_groups_than_it_has_room_for() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let mut packet = report();
            (0..3).for_each(|_| packet[rng.usize(..56)] = rng.u8(..));
            assert!(reported(&packet).len() <= 3, "{packet:?}");
            assert!(in_records::<16>(&packet[rng.usize(..56)..]).len() <= 2, "{packet:?}");
        }
    }
}
