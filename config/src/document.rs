//! Reads a TOML file that a person wrote, and explains each mistake with its line and its fix.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use manet_problem::{Problem, problem};
use serde::de::DeserializeOwned;
use toml::de::DeTable;

use crate::key_text::hide;

/// Bytes in the longest file. It keeps a wrong path, such as a device's, from filling memory.
const MAX_SIZE: u64 = 16 << 20;

/// Characters of a line that a message quotes.
const MAX_QUOTED: usize = 100;

/// A problem, and where it is.
#[derive(Debug, derive_more::Display)]
#[display("{}", self.problem())]
pub struct Mistake {
    file: Box<str>,
    line: Option<(usize, String)>,
    problem: Problem,
}

impl std::error::Error for Mistake {}

impl Mistake {
    /// The problem with its place in the cause, and the line quoted above the fix.
    pub fn problem(&self) -> Problem {
        let (file, cause, fix) = (&self.file, self.problem.summary(), self.problem.fix());
        let (cause, fix) = match &self.line {
            Some((number, text)) => {
                (format!("{file}:{number}: {cause}"), format!("{number} | {text}\n{fix}"))
            }
            None => (format!("{file}: {cause}"), fix.into()),
        };
        Problem::new(hide(&cause), hide(&fix))
    }

    /// For a document that no person wrote, whose lines would mean nothing.
    #[must_use]
    pub fn without_line(self) -> Self {
        Self { line: None, ..self }
    }
}

/// The text of a file.
#[derive(Clone)]
pub struct Document {
    file: String,
    text: String,
}

impl Document {
    /// A document that messages call `file`.
    pub fn new(file: impl Into<String>, text: &str) -> Self {
        Self { file: file.into(), text: text.trim_start_matches('\u{feff}').into() }
    }

    /// Reads `path`. `if_missing` is the advice for when there is no such file.
    pub fn read(path: &Path, if_missing: &str) -> Result<Self, Mistake> {
        let file = path.display().to_string();
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|open| open.take(MAX_SIZE + 1).read_to_end(&mut bytes));
        let problem = match read {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                Problem::new("there is no such file", if_missing)
            }
            Err(error) => {
                problem!("cannot read it: {error}", "Check the path and its permissions.")
            }
            Ok(size) if size as u64 > MAX_SIZE => {
                problem!("it is too large", "Check the path.")
            }
            Ok(_) => match str::from_utf8(&bytes) {
                Ok(text) if !text.contains('\0') => return Ok(Self::new(file, text)),
                _ => problem!("it is not UTF-8 text", "Save it again with the encoding UTF-8."),
            },
        };
        Err(Mistake { file: file.into(), line: None, problem })
    }

    /// Reads the document as a `T`. `example` is a correct document with each key on a line of its
    /// own, perhaps behind a `#`, and fixes are drawn from it.
    pub fn parse<T: DeserializeOwned>(&self, example: &str) -> Result<T, Mistake> {
        toml::from_str(&self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            let problem = explain(error.message(), self.line_at(span.start).1, example);
            // A key that is missing from the top of the file is missing from no line.
            let nowhere = error.message().starts_with("missing field") && span.start == 0;
            self.mistake(Some(span).filter(|_| !nowhere), problem)
        })
    }

    /// The whole text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Places `problem` at the bytes `span` of the document.
    pub fn mistake(&self, span: Option<Range<usize>>, problem: Problem) -> Mistake {
        let line = span.map(|span| self.line_at(span.start)).map(|(number, text)| {
            let text = hide(text.trim());
            let plain = text.chars().map(|c| if c.is_control() { ' ' } else { c });
            (number, plain.take(MAX_QUOTED).collect())
        });
        Mistake { file: self.file.as_str().into(), line, problem }
    }

    /// Places `problem` at a key such as `field.gps` or `fault.0.at`.
    pub fn mistake_at(&self, key: &str, problem: Problem) -> Mistake {
        let span = DeTable::parse(&self.text).ok().and_then(|file| {
            let mut steps = key.split('.');
            let first = file.get_ref().get(steps.next()?)?;
            let value = steps.try_fold(first, |outer, step| match step.parse::<usize>() {
                Ok(index) => outer.get_ref().get(index),
                Err(_) => outer.get_ref().get(step),
            });
            Some(value?.span())
        });
        self.mistake(span, problem)
    }

    fn line_at(&self, offset: usize) -> (usize, &str) {
        let index = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        (index + 1, self.text.lines().nth(index).unwrap_or_default())
    }
}

/// Turns a message of the TOML parser or of serde, about `line`, into a problem with a fix.
fn explain(message: &str, line: &str, example: &str) -> Problem {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let ours = Problem::from_printed(message);
    let (word, known) = quoted.split_first().map_or(("", &[][..]), |(word, known)| (word, known));
    if message.starts_with("unknown field") {
        let mut top =
            example.lines().take_while(|line| !line.trim_start_matches('#').starts_with('['));
        if top.any(|line| key_of(line) == Some(word)) {
            let what = format!("`{word}` does not belong in this section");
            return Problem::new(what, "Move it above the first line in square brackets.");
        }
        Problem::unknown("key", word, known)
    } else if message.starts_with("unknown variant") {
        Problem::unknown("value", word, known)
    } else if message.starts_with("missing field") {
        let fix = example_of(word, example)
            .map_or("Add it.".into(), |line| format!("Add it, as in: {line}"));
        Problem::new(format!("`{word}` is missing"), fix)
    } else if message.starts_with("duplicate key") {
        problem!("this key is set twice", "Remove one of the two.")
    } else if !ours.fix().is_empty() {
        ours
    } else {
        let fix = match key_of(line).and_then(|key| example_of(key, example)) {
            Some(line) => format!("Write it like this: {line}"),
            None => "Write each line as key = value, with text in straight double quotes.".into(),
        };
        Problem::new(message.trim_end(), fix)
    }
}

/// `example` with these values, each written as TOML, on the lines of their keys.
pub fn filled_in(example: &str, values: &[(&str, String)]) -> String {
    let fill = |line: &str| match values.iter().find(|(key, _)| key_of(line) == Some(key)) {
        Some((key, value)) => format!("{key} = {value}\n"),
        None => format!("{line}\n"),
    };
    example.lines().map(fill).collect()
}

/// The first word of a line that sets a key or opens a section.
fn key_of(line: &str) -> Option<&str> {
    let line = line.trim_start().trim_start_matches(['#', '[']);
    line.split(|c: char| !c.is_alphanumeric() && c != '_').next().filter(|key| !key.is_empty())
}

fn example_of<'a>(key: &str, example: &'a str) -> Option<&'a str> {
    example.lines().find(|line| key_of(line) == Some(key)).map(|line| line.trim_start_matches('#'))
}
