//! The commands `run` and `compare`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use manet_problem::problem;
use manet_proto::Protocol;
use manetlab::guest;
use manetlab::netns::{Router, enter_sandbox};
use manetlab::output::{self, Recorder};
use manetlab::scenario::{Moment, Sweep, protocol_named};
use manetlab::study::{Plan, Study, TestbedKind};

use super::draft::Draft;

#[derive(Args)]
#[command(
    after_help = "Example:\n  manetlab run tests/scenarios/roaming.toml --seeds 10 --html report.html"
)]
pub(crate) struct Run {
    #[command(flatten)]
    options: Options,
    /// Use this protocol instead of the scenario's
    #[arg(long, value_parser = protocol_named)]
    protocol: Option<Protocol>,
    /// Write the control frames of the first seed to a capture file
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  manetlab compare my.toml --seeds 5 --sweep field.range=150,200,250 --html report.html\n  manetlab compare my.toml --on netns --daemon 'babeld=babeld -S $DIR/state $INTERFACE'"
)]
pub(crate) struct Compare {
    #[command(flatten)]
    options: Options,
    /// A protocol to compare; may be repeated [default: all]
    #[arg(long = "protocol", value_name = "PROTOCOL", value_parser = protocol_named)]
    protocols: Vec<Protocol>,
    /// Also compare AODV as RFC 3561 has it, in the simulator
    #[arg(long)]
    rfc3561: bool,
    /// Compare at each of these values of a key of the scenario
    #[arg(long, value_name = "KEY=VALUE,...")]
    sweep: Option<Sweep>,
    /// Another daemon to compare, with --on netns or ns3; may be repeated. Its command stays in the foreground, and can use $INTERFACE, $ADDRESS and $DIR
    #[arg(long = "daemon", value_name = "NAME=COMMAND", value_parser = other_daemon)]
    daemons: Vec<Router>,
}

#[derive(Args)]
struct Options {
    #[command(flatten)]
    plan: Plan,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Write a row for each run to a CSV file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a page with plots, and for `run` a replay of the first seed
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

fn other_daemon(text: &str) -> Result<Router, &'static str> {
    let is_name = |name: &str| {
        !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c))
    };
    match text.split_once('=') {
        Some((name, command)) if is_name(name) && !command.trim().is_empty() => {
            Ok(Router::Other(name.into(), command.into()))
        }
        _ => Err("give a name and a command, as in 'babeld=babeld -S $DIR/state $INTERFACE'"),
    }
}

impl Run {
    pub(crate) fn execute(self, out: &mut impl Write) -> Result<u8> {
        let routers = Vec::from_iter(self.protocol.map(Router::Manetd));
        let study = Study::new(self.options.plan.clone(), routers, None)?;
        self.options.execute(&study, Form::Run { pcap: self.pcap.as_deref() }, out)
    }
}

impl Compare {
    pub(crate) fn execute(self, out: &mut impl Write) -> Result<u8> {
        let ours = super::or_all(&self.protocols).iter().copied().map(Router::Manetd);
        let routers = ours.chain(self.rfc3561.then_some(Router::Rfc3561)).chain(self.daemons);
        let study = Study::new(self.options.plan.clone(), routers.collect(), self.sweep)?;
        self.options.execute(&study, Form::Comparison, out)
    }
}

#[derive(Clone, Copy)]
enum Form<'a> {
    Run { pcap: Option<&'a Path> },
    Comparison,
}

impl Options {
    fn execute(&self, study: &Study, form: Form, out: &mut impl Write) -> Result<u8> {
        let (pcap, shown) = match form {
            Form::Run { pcap } => (pcap, self.html.as_ref().map(|_| study.first_scenario())),
            Form::Comparison => (None, None),
        };
        let paths = [self.csv.as_deref(), self.html.as_deref(), pcap];
        if self.plan.on == TestbedKind::Hwsim {
            let read_only =
                problem!("the guest cannot write files", "Use --json, or --on hwsim-host.");
            ensure!(paths == [None; 3], read_only);
            // This same command, on the guest's own kernel. The last `--on` is the one that counts.
            let mut command = vec![std::env::current_exe()?.into()];
            command.extend(std::env::args_os().skip(1).chain(["--on=hwsim-host".into()]));
            return guest::run(&command);
        }
        let [csv, html, pcap] = paths.map(|path| path.map(Draft::new).transpose());
        let (csv, html, pcap) = (csv?, html?, pcap?);
        if self.plan.on != TestbedKind::Sim {
            enter_sandbox()?;
        }
        let capture = pcap.as_ref().map(|draft| draft.scratch.try_clone()).transpose()?;
        let is_watched = capture.is_some() || shown.is_some();
        let mut recorder = Recorder::new(capture, shown)?;
        let standings = study.run(is_watched.then_some(|moment: Moment| recorder.watch(moment)))?;
        recorder.finish()?;
        if let Some(draft) = &csv {
            output::csv(&standings, &draft.scratch)?;
        }
        if let Some(draft) = &html {
            let title = self.plan.scenario.file_name().unwrap_or_default().to_string_lossy();
            (&draft.scratch).write_all(output::page(&title, &standings, &recorder)?.as_bytes())?;
        }
        let saved = [csv, html, pcap].into_iter().flatten().try_for_each(Draft::save);
        let text = match (self.json, form, standings.only_run()) {
            (true, Form::Run { .. }, Some(report)) => serde_json::to_string_pretty(report)?,
            (true, ..) => serde_json::to_string_pretty(&standings)?,
            (false, ..) => standings.to_string(),
        };
        writeln!(out, "{text}")?;
        saved.map(|()| 0)
    }
}
