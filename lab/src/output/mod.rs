//! Results as files: CSV, pcap, and a page with plots and a replay.

mod page;
mod plot;
mod replay;
mod timeline;

use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::Result;
use itertools::chain;
use manet_proto::LinkAddress;
use manet_proto::wire::ETHERTYPE;
use pcap_file::pcap::{PcapPacket, PcapWriter};

pub use self::page::page;
pub(crate) use self::plot::{Across, Plot, Series};
use self::replay::Replay;
use self::timeline::Timeline;
use crate::scenario::Moment;
use crate::sim::link_address;
use crate::study::Standings;
use crate::{Scenario, Transmission};

/// Writes a row for each run.
pub fn csv(standings: &Standings, out: impl Write) -> Result<()> {
    let mut out = csv::Writer::from_writer(out);
    let about = ["protocol", "seed", "sent", "delivered"];
    let keys = standings.figures().map(|figure| figure.key);
    out.write_record(chain!(standings.sweep.as_deref(), about, keys))?;
    for standing in &standings.standings {
        for run in &standing.runs {
            let counts = [run.seed, run.all.sent as u64, run.all.delivered as u64];
            let about = chain!([run.protocol.clone()], counts.map(|count| count.to_string()));
            let values = standings.figures().map(|figure| (figure.of)(run));
            let values = values.map(|it| it.map_or(String::new(), |value| format!("{value:.3}")));
            out.write_record(chain!(standing.value.clone(), about, values))?;
        }
    }
    Ok(out.flush()?)
}

/// Watches one run, for a capture and for the page.
pub struct Recorder {
    pcap: Option<PcapWriter<BufWriter<File>>>,
    history: Option<(Timeline, Replay)>,
}

impl Recorder {
    /// A recorder that writes the control frames to `pcap`. If a scenario is `shown`, it also keeps
    /// what the page needs for plots and a replay.
    pub fn new(pcap: Option<File>, shown: Option<&Scenario>) -> Result<Self> {
        let pcap = pcap.map(|file| PcapWriter::new(BufWriter::new(file))).transpose()?;
        let history = shown.map(|scenario| (Timeline::new(scenario), Replay::new(scenario)));
        Ok(Self { pcap, history })
    }

    /// Completes the capture.
    pub fn finish(&mut self) -> Result<()> {
        Ok(self.pcap.take().map_or(Ok(()), |pcap| pcap.into_writer().flush())?)
    }

    /// Takes the state of the run, whose testbed must keep its frames.
    pub fn watch(&mut self, moment: Moment) -> Result<()> {
        let frames = moment.testbed.take_frames();
        if let Some(pcap) = &mut self.pcap {
            for frame in &frames {
                let bytes = ethernet(frame);
                pcap.write_packet(&PcapPacket::new(frame.at, bytes.len() as u32, &bytes))?;
            }
        }
        if let Some((timeline, replay)) = &mut self.history {
            timeline.watch(&moment, &frames);
            replay.watch(&moment, &frames)?;
        }
        Ok(())
    }
}

/// On every testbed, a node's MAC address is made up from its IP address.
fn ethernet(frame: &Transmission) -> Vec<u8> {
    let (to, from) =
        (frame.to.map_or(LinkAddress::BROADCAST, link_address), link_address(frame.from));
    [&to.0[..], &from.0, &ETHERTYPE.to_be_bytes(), &frame.bytes].concat()
}
