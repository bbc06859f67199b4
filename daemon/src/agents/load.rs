//! How much each interface carries.

use std::collections::BTreeMap;
use std::time::Duration;

use manet_proto::Input;
use tokio::sync::{mpsc, watch};

use crate::interfaces::Names;
use crate::{clock, counters};

/// Long enough to even out TCP's bursts.
const PERIOD: Duration = Duration::from_secs(2);

pub(super) async fn follow(names: watch::Receiver<Names>, readings: mpsc::Sender<Input<'static>>) {
    let read = || {
        let names = names.borrow();
        let counts = names.iter().filter_map(|(id, name)| Some((*id, counters::of(name)?.bytes)));
        (clock::now(), counts.collect::<BTreeMap<_, _>>())
    };
    let mut last = read();
    while !readings.is_closed() {
        tokio::time::sleep(PERIOD).await;
        let (then, before) = std::mem::replace(&mut last, read());
        for (&id, now) in &last.1 {
            // The counters of an interface that has been replaced start again.
            if let Some(bytes) = before.get(&id).and_then(|&before| now.checked_sub(before)) {
                let load = 8.0 * bytes as f64 / (last.0 - then).as_secs_f64();
                _ = readings.send(Input::Load(id, load)).await;
            }
        }
    }
}
