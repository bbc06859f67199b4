//! Datagrams that the kernel can take at one go, and cut apart as they leave the host (UDP GSO).

use manet_proto::NodeId;

/// The most that every kernel with `UDP_SEGMENT` takes: datagrams, and the bytes of one whole UDP payload.
const MAX_DATAGRAMS: usize = 64;
const MAX_BYTES: usize = 65_507;

/// Wi-Fi's largest MTU, in bytes. The traffic tap could mistake a batch that is no larger for one datagram, and
/// send it again as such after a break. So it goes as single datagrams.
const LARGEST_MTU: usize = 2304;

/// What the datagrams of a batch share.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Envelope {
    pub(super) to: NodeId,
    pub(super) dscp: u8,
}

#[derive(Default)]
pub(super) struct Batch {
    /// `None` while it is empty.
    envelope: Option<Envelope>,
    /// Bytes in the first datagram. Only the last may have fewer.
    size: usize,
    bytes: Vec<u8>,
}

impl Batch {
    /// Takes `datagram`, unless it cannot join those that wait.
    pub(super) fn add(&mut self, envelope: Envelope, datagram: &[u8]) -> bool {
        if self.envelope.is_none() {
            (self.envelope, self.size) = (Some(envelope), datagram.len().max(1));
        } else if self.envelope != Some(envelope)
            || datagram.len() > self.size
            || !self.bytes.len().is_multiple_of(self.size)
            || self.bytes.len() + datagram.len() > MAX_BYTES.min(MAX_DATAGRAMS * self.size)
        {
            return false;
        }
        self.bytes.extend_from_slice(datagram);
        true
    }

    pub(super) fn envelope(&self) -> Option<Envelope> {
        self.envelope
    }

    /// All the bytes and the size to cut them to, unless the datagrams are to go one by one.
    pub(super) fn whole(&self) -> Option<(&[u8], u16)> {
        let size = u16::try_from(self.size).ok()?;
        (self.bytes.len() > self.size.max(LARGEST_MTU)).then_some((&self.bytes, size))
    }

    pub(super) fn datagrams(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes.chunks(self.size.max(1))
    }

    pub(super) fn clear(&mut self) {
        self.envelope = None;
        self.bytes.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn envelope(node: u8, dscp: u8) -> Envelope {
        Envelope { to: Ipv4Addr::new(10, 77, 0, node).into(), dscp }
    }

    /// A batch with as many of these datagrams as it takes.
    fn batch_of(sizes: impl IntoIterator<Item = usize>) -> Batch {
        let mut batch = Batch::default();
        sizes.into_iter().all(|size| batch.add(envelope(1, 0), &vec![0; size]));
        batch
    }

    fn sizes(batch: &Batch) -> Vec<usize> {
        batch.datagrams().map(<[u8]>::len).collect()
    }

    #[test]
    fn only_the_last_datagram_may_be_shorter_and_none_longer() {
        assert_eq!(sizes(&batch_of([900, 900, 450, 450])), [900, 900, 450]);
        assert_eq!(sizes(&batch_of([900, 901])), [900]);
    }

    #[test]
    fn a_batch_stays_within_the_kernels_limits() {
        assert_eq!(sizes(&batch_of([100; 99])), [100; 64]);
        assert_eq!(sizes(&batch_of([1472; 99])), [1472; 44]);
    }

    #[test]
    fn another_node_or_dscp_waits_for_the_next_batch() {
        let mut batch = batch_of([900]);
        assert!(!batch.add(envelope(2, 0), &[0; 900]));
        assert!(!batch.add(envelope(1, 46), &[0; 900]));
        batch.clear();
        assert!(batch.add(envelope(2, 46), &[0; 1000]));
        assert_eq!(sizes(&batch), [1000]);
    }

    #[test]
    fn a_batch_that_could_pass_for_one_datagram_is_not_sent_whole() {
        assert_eq!(batch_of([1152, 1152]).whole(), None);
        assert_eq!(batch_of([9000]).whole(), None);
        assert_eq!(batch_of([1153, 1152]).whole(), Some((&[0; 2305][..], 1153)));
    }
}
