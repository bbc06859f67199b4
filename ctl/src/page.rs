//! Lines and tables for people, and the one way out to the terminal.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use anstyle::{AnsiColor, Style};
use anyhow::{Context, Result};
use comfy_table::presets;
use manet_proto::control::Finding;
use manet_proto::is_plain;
use serde::Serialize;

use crate::names::Names;

/// What a line means. Its words say so too, for where there is no colour.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tone {
    Plain,
    Heading,
    Good,
    Doubtful,
    Bad,
}

impl Tone {
    pub(crate) fn paint(self, text: &str) -> String {
        let style = match self {
            _ if !has_colour() => Style::new(),
            Self::Plain => Style::new(),
            Self::Heading => Style::new().bold(),
            Self::Good => AnsiColor::Green.on_default(),
            Self::Doubtful => AnsiColor::Yellow.on_default(),
            Self::Bad => AnsiColor::Red.on_default(),
        };
        format!("{style}{text}{style:#}")
    }
}

fn has_colour() -> bool {
    let variable = |name| std::env::var_os(name).unwrap_or_default();
    io::stdout().is_terminal() && variable("NO_COLOR").is_empty() && variable("TERM") != "dumb"
}

/// Rows of cells, which a [`Page`] lines up in columns.
#[derive(Clone, Default)]
pub(crate) struct Table {
    header: Vec<String>,
    rows: Vec<(Tone, Vec<String>)>,
}

impl Table {
    pub(crate) fn new(header: &[&str]) -> Self {
        Self { header: header.iter().map(ToString::to_string).collect(), rows: Vec::new() }
    }

    /// Under a header, a row shows only as many cells as that has.
    pub(crate) fn row(&mut self, tone: Tone, cells: &[&dyn Display]) {
        let width = if self.header.is_empty() { cells.len() } else { self.header.len() };
        self.rows.push((tone, cells.iter().take(width).map(ToString::to_string).collect()));
    }

    /// The rows of several tables, each after its table's label. Where headers differ, one is the start of another.
    pub(crate) fn joined(title: &str, tables: impl Iterator<Item = (impl Display, Self)>) -> Self {
        let mut joined = Self::default();
        for (label, Self { header, rows }) in tables {
            if header.len() >= joined.header.len() {
                joined.header = [vec![title.into()], header].concat();
            }
            let labelled = |(tone, cells)| (tone, [vec![label.to_string()], cells].concat());
            joined.rows.extend(rows.into_iter().map(labelled));
        }
        joined
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }
}

/// Text in which each address has its node's name beside it.
#[derive(Default)]
pub(crate) struct Page {
    names: Names,
    lines: Vec<(Tone, String)>,
    last_table: Table,
}

impl Page {
    pub(crate) fn new(names: Names) -> Self {
        Self { names, ..Self::default() }
    }

    /// The table that `show` puts on a page.
    pub(crate) fn table_of(show: impl FnOnce(&mut Self)) -> Table {
        let mut page = Self::default();
        show(&mut page);
        page.last_table
    }

    pub(crate) fn say(&mut self, tone: Tone, text: impl AsRef<str>) {
        self.quote(tone, self.names.annotate(text.as_ref()));
    }

    /// Adds text as it is, such as a command.
    pub(crate) fn quote(&mut self, tone: Tone, text: impl AsRef<str>) {
        self.lines.extend(text.as_ref().split('\n').map(|line| (tone, line.into())));
    }

    /// Adds an empty line, unless there is one or nothing above.
    pub(crate) fn gap(&mut self) {
        if self.lines.last().is_some_and(|(_, line)| !line.is_empty()) {
            self.quote(Tone::Plain, "");
        }
    }

    pub(crate) fn finding(&mut self, Finding { check, problem, fix }: &Finding) {
        self.gap();
        self.say(Tone::Bad, format!("{check}: {problem}"));
        fix.lines().for_each(|line| self.quote(Tone::Plain, format!("  {line}")));
    }

    pub(crate) fn facts(&mut self, facts: &[(&str, &dyn Display)]) {
        let mut table = Table::default();
        facts.iter().for_each(|(name, value)| table.row(Tone::Plain, &[name, value]));
        self.table(table);
    }

    /// Adds a table, unless it has no rows.
    pub(crate) fn table(&mut self, table: Table) {
        let Table { header, mut rows } = table.clone();
        self.last_table = table;
        if !header.is_empty() && !rows.is_empty() {
            self.gap();
            rows.insert(0, (Tone::Heading, header));
        }
        let mut columns = comfy_table::Table::new();
        for (_, cells) in &rows {
            columns.add_row(cells.iter().map(|cell| self.names.annotate(cell).replace('\n', " ")));
        }
        columns.load_style(presets::NOTHING);
        columns.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
        let lines = columns.lines().map(|line| line.trim_end().into());
        self.lines.extend(rows.iter().map(|&(tone, _)| tone).zip(lines));
    }

    pub(crate) fn into_lines(self) -> Vec<(Tone, String)> {
        self.lines
    }

    pub(crate) fn print(&self) -> Result<()> {
        let lines: Vec<String> = self.lines.iter().map(|(tone, line)| tone.paint(line)).collect();
        if lines.is_empty() { Ok(()) } else { print(&lines.join("\n")) }
    }
}

pub(crate) fn print(text: &str) -> Result<()> {
    io::stdout().write_all(format!("{}\n", text.trim_end()).as_bytes()).context("cannot print")
}

pub(crate) fn print_json(value: &impl Serialize) -> Result<()> {
    print(&serde_json::to_string_pretty(value)?)
}

/// Says `message` on standard error. There is nowhere to report that this fails.
pub(crate) fn complain(message: impl Display) {
    let message = message.to_string().replace(|c| !is_plain(c) && c != '\n', "?");
    _ = writeln!(io::stderr(), "manetctl: {message}");
}
