//! How much each interface carries.

use std::time::Duration;

use manet_proto::{Input, InterfaceId};
use tokio::sync::mpsc;

use crate::{clock, counters};

/// Long enough to even out TCP's bursts.
const PERIOD: Duration = Duration::from_secs(2);

pub(super) async fn follow(names: Vec<String>, readings: mpsc::Sender<Input<'static>>) {
    let read = || (clock::now(), names.iter().map(|name| counters::of(name)).collect::<Vec<_>>());
    let mut last = read();
    while !readings.is_closed() {
        tokio::time::sleep(PERIOD).await;
        let (then, before) = std::mem::replace(&mut last, read());
        for (index, (before, now)) in before.iter().zip(&last.1).enumerate() {
            // The counters of an interface that has been replaced start again.
            if let Some(bytes) =
                before.zip(*now).and_then(|(before, now)| now.bytes.checked_sub(before.bytes))
            {
                let load = 8.0 * bytes as f64 / (last.0 - then).as_secs_f64();
                _ = readings.send(Input::Load(InterfaceId(index), load)).await;
            }
        }
    }
}
