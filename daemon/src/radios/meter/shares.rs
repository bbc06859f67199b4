//! Each stream's share of an interface's bytes. Shares divide the interface's own count among the
//! streams where samples are lacking.

use super::sampler::{Samples, Stream};
use crate::os::counters::Bytes;

#[derive(Default)]
pub(super) struct Shares(Vec<(Stream, f64)>);

impl Shares {
    /// Those in `samples`, which were taken while the interface `carried` so much.
    pub(super) fn of(samples: &Samples, carried: Bytes) -> Self {
        let mut sampled = Bytes::default();
        for (stream, bytes) in &samples.bytes {
            match stream {
                Stream::Sent(..) => sampled.sent += bytes,
                Stream::Received(_) => sampled.received += bytes,
            }
        }
        let share = |(&stream, &bytes): (&Stream, &u64)| {
            let (sampled, carried) = (in_direction(sampled, stream), in_direction(carried, stream));
            // A small gap between the two is chance. A large one is traffic that is no link's data,
            // such as multicast, and must not be put down to a ping beside it.
            let is_mostly_data = samples.are_incomplete || sampled >= carried / 2;
            (stream, bytes as f64 / if is_mostly_data { sampled } else { carried } as f64)
        };
        Self(samples.bytes.iter().map(share).collect())
    }

    pub(super) fn divide(&self, carried: Bytes) -> Vec<(Stream, u64)> {
        let part = |&(stream, share): &(Stream, f64)| {
            (stream, (share * in_direction(carried, stream) as f64).round() as u64)
        };
        self.0.iter().map(part).collect()
    }
}

fn in_direction(bytes: Bytes, stream: Stream) -> u64 {
    match stream {
        Stream::Sent(..) => bytes.sent,
        Stream::Received(_) => bytes.received,
    }
}

#[cfg(test)]
mod tests {
    use manet_proto::LinkAddress;

    use super::*;

    /// Divides 8000 bytes each way by samples of 300 and 100 bytes sent, and of 50 received.
    fn parts(carried: Bytes, are_incomplete: bool) -> Vec<u64> {
        let [a, b] = [2, 4].map(|byte| LinkAddress([byte; 6]));
        let bytes =
            [(Stream::Sent(a, None), 300), (Stream::Sent(b, None), 100), (Stream::Received(a), 50)];
        let samples = Samples { bytes: bytes.into(), frames: 3, are_incomplete };
        let parts = Shares::of(&samples, carried).divide(Bytes { sent: 8000, received: 8000 });
        parts.into_iter().map(|(_, bytes)| bytes).collect()
    }

    #[test]
    fn each_direction_is_divided_whole_unless_most_of_it_was_no_data() {
        assert_eq!(parts(Bytes { sent: 450, received: 40 }, false), [6000, 2000, 8000]);
        let heavy = Bytes { sent: 450, received: 5000 };
        assert_eq!(parts(heavy, false), [6000, 2000, 80]);
        assert_eq!(parts(heavy, true), [6000, 2000, 8000]);
    }
}
