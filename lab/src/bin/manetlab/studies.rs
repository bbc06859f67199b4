//! The commands `run` and `compare`.

use std::fs::{File, Metadata, Permissions};
use std::io::{self, Seek, Write};
use std::num::NonZeroU16;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use manet_config::Mode;
use manet_problem::problem;
use manet_proto::Protocol;
use manetlab::netns::{Router, enter_sandbox};
use manetlab::output::{self, Recorder};
use manetlab::scenario::{Sweep, protocol_named};
use manetlab::study::{Study, TestbedKind};
use manetlab::{Scenario, guest};
use tempfile::Builder;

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
    /// Compare at each of these values of a key of the scenario
    #[arg(long, value_name = "KEY=VALUE,...")]
    sweep: Option<Sweep>,
    /// Another daemon to compare, with --on netns or ns3; may be repeated. Its command stays in the foreground, and can use $INTERFACE, $ADDRESS and $DIR
    #[arg(long = "daemon", value_name = "NAME=COMMAND", value_parser = other_daemon)]
    daemons: Vec<Router>,
}

#[derive(Args)]
struct Options {
    /// The scenario file
    scenario: PathBuf,
    /// Where to run it
    #[arg(long, value_name = "TESTBED", default_value = "sim", overrides_with = "on")]
    on: Testbed,
    /// The Wi-Fi mode on hwsim: ibss or mesh
    #[arg(long, default_value = "ibss", value_parser = Mode::named)]
    mode: Mode,
    /// Use this seed instead of the scenario's
    #[arg(long)]
    seed: Option<u64>,
    /// Run this many seeds, from that one on
    #[arg(long, value_name = "COUNT", default_value = "1")]
    seeds: NonZeroU16,
    /// Runs under way at once [default: one for each processor; on ns-3, for every two]
    #[arg(long, value_name = "COUNT")]
    jobs: Option<NonZeroU16>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Write a row for each run to a CSV file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a page with plots, and for `run` a replay of the first seed
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Print what the nodes logged, on standard error
    #[arg(long)]
    log: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Testbed {
    /// The simulator, in virtual time
    Sim,
    /// Real daemons, in network namespaces
    Netns,
    /// Real daemons on ns-3's 802.11, in real time; `make ns3` builds what that needs
    Ns3,
    /// Real daemons on simulated Wi-Fi radios, in a QEMU guest
    Hwsim,
    /// The same on this machine's own kernel, which needs root and mac80211_hwsim
    HwsimHost,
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
        let scenario = Scenario::load(&self.options.scenario)?;
        let routers = vec![Router::Manetd(self.protocol.unwrap_or(scenario.protocol))];
        let study = self.options.study(routers, None, vec![(None, scenario)])?;
        self.options.execute(&study, Form::Run { pcap: self.pcap.as_deref() }, out)
    }
}

impl Compare {
    pub(crate) fn execute(self, out: &mut impl Write) -> Result<u8> {
        let path = &self.options.scenario;
        let scenarios = match &self.sweep {
            Some(sweep) => sweep
                .scenarios(path)?
                .into_iter()
                .map(|(value, each)| (Some(value), each))
                .collect(),
            None => vec![(None, Scenario::load(path)?)],
        };
        let routers: Vec<Router> = super::or_all(&self.protocols)
            .iter()
            .copied()
            .map(Router::Manetd)
            .chain(self.daemons)
            .collect();
        for (place, router) in routers.iter().enumerate() {
            let is_new =
                routers[..place].iter().all(|other| other.to_string() != router.to_string());
            ensure!(
                is_new,
                problem!("{router} is named twice", "Give each daemon a name of its own.")
            );
        }
        let study = self.options.study(routers, self.sweep.map(|sweep| sweep.key), scenarios)?;
        self.options.execute(&study, Form::Comparison, out)
    }
}

#[derive(Clone, Copy)]
enum Form<'a> {
    Run { pcap: Option<&'a Path> },
    Comparison,
}

impl Options {
    fn study(
        &self,
        routers: Vec<Router>,
        key: Option<String>,
        mut scenarios: Vec<(Option<String>, Scenario)>,
    ) -> Result<Study> {
        scenarios
            .iter_mut()
            .for_each(|(_, scenario)| scenario.seed = self.seed.unwrap_or(scenario.seed));
        let testbed = match self.on {
            Testbed::Sim => TestbedKind::Sim,
            Testbed::Netns => TestbedKind::Netns,
            Testbed::Ns3 => TestbedKind::Ns3,
            Testbed::Hwsim | Testbed::HwsimHost => TestbedKind::Radios(self.mode),
        };
        let (seeds, jobs) = (self.seeds.get().into(), self.jobs.map(|jobs| jobs.get().into()));
        let study = Study { routers, key, scenarios, seeds, testbed, jobs, log: self.log };
        study.check().map(|()| study)
    }

    fn execute(&self, study: &Study, form: Form, out: &mut impl Write) -> Result<u8> {
        let (pcap, shown) = match form {
            Form::Run { pcap } => (pcap, self.html.as_ref().map(|_| &study.scenarios[0].1)),
            Form::Comparison => (None, None),
        };
        let paths = [self.csv.as_deref(), self.html.as_deref(), pcap];
        if self.on == Testbed::Hwsim {
            ensure!(
                paths == [None; 3],
                problem!("the guest cannot write files", "Use --json, or --on hwsim-host.")
            );
            // This same command, on the guest's own kernel. The last `--on` is the one that counts.
            let (program, arguments) =
                (std::env::current_exe()?.into(), std::env::args_os().skip(1));
            return guest::run(
                &[vec![program], arguments.collect(), vec!["--on=hwsim-host".into()]].concat(),
            );
        }
        let [csv, html, pcap] = paths.map(|path| path.map(Draft::new).transpose());
        let (csv, html, pcap) = (csv?, html?, pcap?);
        if study.testbed != TestbedKind::Sim {
            enter_sandbox()?;
        }
        let capture = pcap.as_ref().map(|draft| draft.scratch.try_clone()).transpose()?;
        let mut recorder = (capture.is_some() || shown.is_some())
            .then(|| Recorder::new(capture, shown))
            .transpose()?;
        let standings = study.run(recorder.as_mut())?;
        recorder.as_mut().map_or(Ok(()), Recorder::finish)?;
        if let Some(draft) = &csv {
            output::csv(&standings, &draft.scratch)?;
        }
        if let Some(draft) = &html {
            let title = self.scenario.file_name().unwrap_or_default().to_string_lossy();
            (&draft.scratch)
                .write_all(output::page(&title, &standings, recorder.as_ref())?.as_bytes())?;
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

/// An output file that is being written. It has no name until it is complete, so a run that fails
/// or is interrupted leaves the old file in place.
struct Draft<'a> {
    path: &'a Path,
    scratch: File,
}

impl<'a> Draft<'a> {
    /// Fails now, not after the run, if the file cannot be written.
    fn new(path: &'a Path) -> Result<Self> {
        let writable = if path.exists() {
            File::options().append(true).open(path).map(drop)
        } else {
            Builder::new().tempfile_in(dir_of(path)).map(drop)
        };
        writable
            .map_err(|error| error.kind())
            .map_err(io::Error::from)
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path, scratch: tempfile::tempfile()? })
    }

    fn save(mut self) -> Result<()> {
        self.write().with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn write(&mut self) -> io::Result<()> {
        self.scratch.rewind()?;
        let path = self.path.canonicalize().unwrap_or_else(|_| self.path.into());
        let old = path.metadata().ok();
        let replacement = Builder::new()
            .permissions(old.as_ref().map_or(Permissions::from_mode(0o666), Metadata::permissions))
            .tempfile_in(dir_of(&path));
        match replacement.ok().filter(|_| old.is_none_or(|old| old.is_file())) {
            Some(mut replacement) => {
                io::copy(&mut self.scratch, &mut replacement)?;
                Ok(replacement.persist(path).map(drop)?)
            }
            // A pipe, a device, or a file in a directory that takes no other.
            None => io::copy(&mut self.scratch, &mut File::create(self.path)?).map(drop),
        }
    }
}

fn dir_of(path: &Path) -> &Path {
    path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
