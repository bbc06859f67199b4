use etherparse::{
    IpHeaders, IpNumber, Ipv4Header, Ipv6Header, PacketBuilder, TcpHeader, TcpOptionElement,
};

use super::virtio::{PartialChecksum, Segmentation};
use super::*;
use crate::datapath::checksum::TCP_CHECKSUM;

/// A packet's parts, from which etherparse makes its bytes and checksums.
#[derive(Clone)]
struct Segment {
    ip: IpHeaders,
    tcp: TcpHeader,
    data: Vec<u8>,
}

impl Segment {
    fn bytes(&self) -> Vec<u8> {
        let (builder, mut bytes) = (PacketBuilder::ip(self.ip.clone()), Vec::new());
        builder.tcp_header(self.tcp.clone()).write_to_vec(&mut bytes, &self.data).unwrap();
        bytes
    }

    fn ipv4(&mut self) -> &mut Ipv4Header {
        let IpHeaders::Ipv4(header, _) = &mut self.ip else { unreachable!("it is IPv6") };
        header
    }
}

/// Consecutive segments with so many bytes of data. Their sequence numbers and identifications wrap.
fn stream(is_ipv4: bool, sizes: &[usize]) -> Vec<Segment> {
    let mut tcp = TcpHeader { ack: true, ..TcpHeader::new(1, 2, u32::MAX - 1500, 3) };
    tcp.set_options(&[TcpOptionElement::Timestamp(4, 5)]).unwrap();
    let ipv4 = Ipv4Header::new(0, 64, IpNumber::TCP, [10, 0, 0, 1], [10, 0, 0, 2]).unwrap();
    let ipv6 = Ipv6Header { source: [1; 16], destination: [2; 16], ..Default::default() };
    let mut random = fastrand::Rng::with_seed(1);
    let segment = |(index, &size): (u16, &usize)| {
        let identification = index.wrapping_sub(2);
        let ip = match is_ipv4 {
            true => {
                IpHeaders::Ipv4(Ipv4Header { identification, ..ipv4.clone() }, Default::default())
            }
            false => IpHeaders::Ipv6(ipv6.clone(), Default::default()),
        };
        let segment =
            Segment { ip, tcp: tcp.clone(), data: (0..size).map(|_| random.u8(..)).collect() };
        tcp.sequence_number = tcp.sequence_number.wrapping_add(size as u32);
        segment
    };
    (0..).zip(sizes).map(segment).collect()
}

fn bytes_of(segments: &[Segment]) -> Vec<Vec<u8>> {
    segments.iter().map(Segment::bytes).collect()
}

fn finished(offloads: Offloads, mut bytes: Vec<u8>) -> Vec<Vec<u8>> {
    let (offloads, mut packets) = (Offloads::decode(offloads.encode()), Vec::new());
    let count = Packets { bytes: &mut bytes, offloads }.for_each(|it| packets.push(it.to_vec()));
    assert_eq!(count, packets.len());
    packets
}

/// The number of packets in each write. Cut up again, the writes must give the very same packets.
#[track_caller]
fn runs(packets: &[Vec<u8>]) -> Vec<usize> {
    let (mut coalescer, mut writes) = (Coalescer::default(), Vec::new());
    let mut write = |offloads, bytes: &[u8]| writes.push(finished(offloads, bytes.into()));
    for packet in packets {
        while !coalescer.add(packet) {
            coalescer.flush(&mut write);
        }
    }
    coalescer.flush(&mut write);
    assert!(writes.concat() == packets);
    writes.iter().map(Vec::len).collect()
}

#[test]
fn a_large_packet_is_cut_as_a_card_would_whether_or_not_its_checksum_is_partial() {
    for (is_ipv4, start, addresses) in [(true, 20, 0x1403), (false, 40, 8 * 0x0303)] {
        let mut segments = stream(is_ipv4, &[1001, 1001, 1001, 7]);
        (segments[3].tcp.psh, segments[3].tcp.fin) = (true, true);
        let data = segments.iter().flat_map(|it| it.data.clone()).collect();
        let mut large = Segment { data, ..segments[0].clone() };
        (large.tcp.psh, large.tcp.fin) = (true, true);
        let (mut bytes, segmentation) =
            (large.bytes(), Some(Segmentation { is_ipv4, headers: 0, size: 1001 }));
        assert_eq!(
            finished(Offloads { checksum: None, segmentation }, bytes.clone()),
            bytes_of(&segments)
        );

        let partial: u16 = addresses + 6 + 32 + 3010;
        bytes[usize::from(start) + TCP_CHECKSUM..][..2].copy_from_slice(&partial.to_be_bytes());
        let checksum = Some(PartialChecksum { start, place: 16 });
        assert_eq!(finished(Offloads { checksum, segmentation }, bytes), bytes_of(&segments));
    }
}

#[test]
fn the_checksum_of_a_small_packet_is_finished_if_the_kernel_asks() {
    let mut whole = Vec::new();
    let ip = PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64);
    ip.udp(1, 2).write_to_vec(&mut whole, &[3, 4, 5]).unwrap();
    let mut partial = whole.clone();
    partial[26..28].copy_from_slice(&(0x1403_u16 + 17 + 11).to_be_bytes());
    let checksum = Some(PartialChecksum { start: 20, place: 6 });
    assert_eq!(finished(Offloads { checksum, segmentation: None }, partial.clone()), [whole]);
    assert_eq!(finished(Offloads::default(), partial.clone()), [partial]);
}

#[test]
fn segments_join_until_one_is_shorter_or_pushed_or_the_packet_is_full() {
    for is_ipv4 in [true, false] {
        let runs_of = |sizes: &[usize]| runs(&bytes_of(&stream(is_ipv4, sizes)));
        assert_eq!(runs_of(&[999, 999, 5, 5, 999, 999, 0, 0]), [3, 1, 2, 1, 1]);
        assert_eq!(runs_of(&[1400; 50]), [46, 4]);
        let mut segments = stream(is_ipv4, &[999; 5]);
        (segments[0].tcp.psh, segments[2].tcp.psh) = (true, true);
        assert_eq!(runs(&bytes_of(&segments)), [1, 2, 2]);
    }
}

#[test]
fn a_segment_that_differs_in_more_than_its_place_stays_apart() {
    let changes: [fn(&mut Segment); 10] = [
        |it| it.tcp.sequence_number += 1,
        |it| it.tcp.acknowledgment_number += 1,
        |it| it.tcp.source_port += 1,
        |it| it.tcp.window_size += 1,
        |it| it.tcp.fin = true,
        |it| it.tcp.set_options(&[TcpOptionElement::Timestamp(5, 5)]).unwrap(),
        |it| it.ipv4().identification += 1,
        |it| it.ipv4().time_to_live -= 1,
        |it| it.ipv4().ecn = etherparse::IpEcn::CongestionExperienced,
        |it| it.ipv4().destination[3] += 1,
    ];
    for change in changes {
        let mut segments = stream(true, &[999; 5]);
        change(&mut segments[2]);
        assert_eq!(runs(&bytes_of(&segments)), [2, 1, 2]);
    }
}

#[test]
fn fragments_and_segments_with_rare_flags_never_join() {
    let changes: [fn(&mut Segment); 4] = [
        |it| it.ipv4().more_fragments = true,
        |it| it.tcp.syn = true,
        |it| it.tcp.urg = true,
        |it| it.tcp.cwr = true,
    ];
    for change in changes {
        let mut segments = stream(true, &[999; 2]);
        segments.iter_mut().for_each(change);
        assert_eq!(runs(&bytes_of(&segments)), [1, 1]);
    }
}

#[test]
fn a_damaged_segment_gets_no_new_checksum() {
    for is_ipv4 in [true, false] {
        let packets = bytes_of(&stream(is_ipv4, &[20; 3]));
        for (damaged, expected) in [(0, &[1, 2][..]), (1, &[1, 1, 1]), (2, &[2, 1])] {
            for place in 0..packets[damaged].len() {
                let mut packets = packets.clone();
                packets[damaged][place] ^= 0x10;
                assert_eq!(runs(&packets), expected, "byte {place} of packet {damaged}");
            }
        }
    }
}

#[test]
fn no_bytes_or_offloads_bring_a_panic_or_a_longer_packet() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..20_000 {
        let mut packets = bytes_of(&stream(random.bool(), &[random.usize(..40); 2]));
        let packet = &mut packets[random.usize(..2)];
        packet[random.usize(..52)] = random.u8(..);
        packet.truncate(random.usize(1..200));
        let [start, place, headers, size] = [(); 4].map(|()| random.u16(..60));
        let offloads = Offloads {
            checksum: random.bool().then_some(PartialChecksum { start, place }),
            segmentation: random.bool().then_some(Segmentation {
                is_ipv4: random.bool(),
                headers,
                size,
            }),
        };
        assert!(finished(offloads, packet.clone()).iter().all(|it| it.len() <= packet.len()));
        assert_eq!(runs(&packets).iter().sum::<usize>(), 2);
    }
}
