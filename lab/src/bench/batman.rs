//! manetd beside batman-adv. That is a part of the kernel, so both run in the guest, whose kernel has it.
//!
//! batman-adv takes a virtual link for a cable, and judges its quality accordingly. So no measure has links that lose frames.

use std::ffi::OsString;
use std::io::Write;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValue;
use itertools::{Itertools, chain};

use super::measures::{self, Subject};
use super::{Bench, Run, cell, medians};
use crate::guest;
use crate::netns::{Batman, Router, enter_sandbox};
use crate::table::table;

const NAME: &str = "batman-adv";

/// Rings under way at once in the guest. They mostly wait. A grid keeps the emulated processors busy by itself.
const AT_ONCE: usize = 3;

pub(super) fn choice() -> PossibleValue {
    PossibleValue::new(NAME)
        .help("Start, repair, first packets and idle cost beside batman-adv, in the guest")
}

impl Bench {
    /// Takes the measure in a guest, or here if this is one. The process must still have just one thread.
    pub(super) fn run_beside_batman(&self, out: &mut impl Write) -> Result<()> {
        if !self.takes(NAME) {
            return Ok(());
        }
        if std::env::var_os(guest::MARK).is_some() {
            enter_sandbox()?;
            return Ok(writeln!(out, "{}\n", self.beside_batman()?)?);
        }
        let protocols = self.protocols.iter().map(|protocol| format!("--protocol={protocol}"));
        let flags = chain(self.keys.then_some("--keys"), self.encrypt.then_some("--encrypt"));
        let words = chain!(["bench", NAME], flags).map(String::from).chain(protocols);
        let command = chain([std::env::current_exe()?.into()], words.map(OsString::from));
        ensure!(guest::run(&command.collect_vec())? == 0, "{NAME} could not be measured");
        Ok(())
    }

    fn beside_batman(&self) -> Result<String> {
        let rivals = [Batman::Iv, Batman::V].map(Router::Batman);
        let routers = chain(rivals, self.protocols.iter().copied().map(Router::Manetd));
        let subjects =
            routers.map(|router| Subject { router, security: self.security() }).collect_vec();
        let idle = |subject: &Subject, _| Ok(measures::idle_traffic(subject, 5)?.1.into());
        let all: [(&[&str], &Run, u64, usize); 4] = [
            (&["START, S"], &measures::cold_start, 3, 1),
            (&["REPAIR, S"], &measures::repair, 3, AT_ONCE),
            (&["FIRST PACKETS, %", "THEIR DELAY, MS"], &measures::first_packet, 1, 1),
            (&["IDLE B/NODE/S", "FRAMES"], &idle, 1, 1),
        ];
        let mut rows = subjects.iter().map(|it| vec![it.router.to_string()]).collect_vec();
        for (titles, run, seeds, at_once) in all {
            let figures = medians(titles[0], &subjects, run, seeds, at_once)
                .context(titles[0].to_lowercase())?;
            for (row, figures) in rows.iter_mut().zip(figures) {
                row.extend(figures.into_iter().map(Some).map(cell));
            }
        }
        let titles = all.iter().flat_map(|measure| measure.0);
        Ok(table(chain(&["DAEMON"], titles).collect_vec(), rows))
    }
}
