//! How a mesh's daemons are configured, signalled and asked.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::de::DeserializeOwned;

use super::{Air, Mesh, program};

impl Mesh {
    /// Adds these lines to the top of the config of each daemon that has not been started yet.
    pub fn configure(&mut self, lines: &str) {
        self.settings = format!("{}{}\n", self.settings, lines.trim());
    }

    /// Whether its daemons are manetd, and so read its config.
    pub(crate) fn runs_manetd(&self) -> bool {
        self.router.protocol().is_some()
    }

    /// Gives these names to the daemons that have not been started yet.
    pub fn name_nodes(&mut self, names: &[String]) {
        self.names = names.to_vec();
    }

    /// The config that a node starts with, unless its directory holds another.
    pub fn config(&self, node: usize) -> String {
        let mode = if let Air::Radios(_, mode) = self.air { Some(mode) } else { None };
        self.router.config(node, &self.names[node], &self.dir(node), &self.settings, mode)
    }

    /// Writes a node's config, with these lines added to its top and to its interface's section.
    pub fn configure_node(&self, node: usize, top: &str, section: &str) -> Result<()> {
        let config = format!("{top}\n{}{section}\n", self.config(node));
        Ok(fs::write(self.dir(node).join("config"), config)?)
    }

    /// Writes a key file that only its owner may read, and gives the line of a config that names it.
    pub fn key_file(&self, name: &str, lines: &str) -> Result<String> {
        let path = self.dir.path().join(format!("{name}.key"));
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(0o600).open(&path)?;
        file.write_all(lines.as_bytes())?;
        Ok(format!("key_file = {path:?}"))
    }

    /// Gives one new key to every daemon that has not been started yet.
    pub fn share_a_key(&mut self) -> Result<()> {
        let line = self.key_file("shared", &self.manetctl(0, "keygen")?)?;
        self.configure(&line);
        Ok(())
    }

    /// Sends a node's daemon SIGHUP.
    pub fn hang_up(&self, node: usize) -> Result<()> {
        Ok(kill(self.pid(node)?, Signal::SIGHUP)?)
    }

    pub(super) fn pid(&self, node: usize) -> Result<Pid> {
        Ok(self.daemons[node].as_ref().context("the daemon does not run")?.pid())
    }

    /// All that a node's daemon has logged.
    pub fn log(&self, node: usize) -> String {
        fs::read_to_string(self.dir(node).join("log")).unwrap_or_default()
    }

    /// What `manetctl` prints on a node.
    pub fn manetctl(&self, node: usize, arguments: &str) -> Result<String> {
        let mut command = Command::new(program("manetctl")?);
        command.arg("--socket").arg(self.dir(node).join("socket"));
        let output = command.args(arguments.split_whitespace()).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
        Ok(String::from_utf8(output.stdout)?)
    }

    /// The answer to a command of `manetctl`.
    pub fn ask<T: DeserializeOwned>(&self, node: usize, command: &str) -> Result<T> {
        Ok(serde_json::from_str(&self.manetctl(node, &format!("--json {command}"))?)?)
    }
}
