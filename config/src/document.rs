//! Reads a TOML file that a person wrote, and explains each mistake with its line and its fix.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use manet_problem::{Problem, problem, shortened};
use serde::de::DeserializeOwned;
use toml::de::DeTable;

use crate::key_text::hide_keys;

/// Mebibytes in the longest file. It keeps a wrong path, such as a device's, from filling memory.
const MAX_MEBIBYTES: u64 = 16;

/// Characters of a line that a message quotes, and of each line of the message itself.
const MAX_QUOTED: usize = 100;
const MAX_SAID: usize = 400;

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
        let fit = |text: &str| {
            Vec::from_iter(hide_keys(text).lines().map(|it| shortened(it, MAX_SAID))).join("\n")
        };
        Problem::new(fit(&cause), fit(&fix))
    }

    /// The problem alone, to be placed in another document.
    pub fn without_place(self) -> Problem {
        self.problem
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
        Self::read_up_to(MAX_MEBIBYTES, path, if_missing)
    }

    /// Does as [`read`](Self::read), for a kind of file that may have so many `mebibytes`.
    pub fn read_up_to(mebibytes: u64, path: &Path, if_missing: &str) -> Result<Self, Mistake> {
        let most = mebibytes << 20;
        let file = path.display().to_string();
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|open| open.take(most + 1).read_to_end(&mut bytes));
        let problem = match read {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                Problem::new("there is no such file", if_missing)
            }
            Err(error) => {
                problem!("cannot read it: {error}", "Check the path and its permissions.")
            }
            Ok(size) if size as u64 > most => {
                problem!(
                    "it is too large: the limit is {mebibytes} MiB",
                    "Check the path, or shorten the file."
                )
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
            let line = self.line_at(span.start).1;
            // The parser's own words for such a character would only mislead.
            let outside_text =
                line.split('#').take(1).flat_map(|code| code.split(['"', '\'']).step_by(2));
            let problem = match outside_text.flat_map(str::chars).find(|&c| is_invisible(c)) {
                Some(c) => Problem::new(format!("the line has {}", name_of(c)), ""),
                None => explain(error.message(), line, example),
            };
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
        let line = span.map(|span| self.line_at(span.start));
        let problem = match line.and_then(|(_, text)| text.chars().find(|&c| is_invisible(c))) {
            Some(c) => problem.and(format_args!(
                "{} cannot be seen. Delete it, or type the line anew.",
                code_of(c)
            )),
            None => problem,
        };
        let line = line.map(|(number, text)| {
            let show =
                |c| if is_invisible(c) { code_of(c) } else { c.to_string().replace('\t', " ") };
            (
                number,
                shortened(&hide_keys(text.trim_ascii()), MAX_QUOTED).chars().map(show).collect(),
            )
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

    /// The bytes of the whole lines of a section such as `[[lan]]`, if there is one with this `name`.
    pub fn section(&self, kind: &str, name: &str) -> Option<Range<usize>> {
        let file = DeTable::parse(&self.text).ok()?;
        let section = file.get_ref().get(kind)?.get_ref().as_array()?.iter().find(|section| {
            let written = section.get_ref().get("name").and_then(|it| it.get_ref().as_str());
            written.map(str::trim) == Some(name)
        })?;
        let header = section.span().start;
        let last = section.get_ref().as_table()?.values().map(|value| value.span().end).max()?;
        let start = self.text.get(..header)?.rfind('\n').map_or(0, |before| before + 1);
        let end = self.text.get(last..)?.find('\n').map_or(self.text.len(), |at| last + at + 1);
        self.text.get(header..)?.starts_with("[[").then_some(start..end)
    }

    fn line_at(&self, offset: usize) -> (usize, &str) {
        let index = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        (index + 1, self.text.lines().nth(index).unwrap_or_default())
    }
}

/// Whether an editor shows nothing for `c`, or a plain space. Web pages and chats put such characters in.
fn is_invisible(c: char) -> bool {
    // Within a string, Rust escapes just the characters that cannot be printed.
    c != '\t' && !c.is_ascii_graphic() && format!("a{c}").escape_debug().count() > 2
}

fn code_of(c: char) -> String {
    format!("<U+{:04X}>", u32::from(c))
}

fn name_of(invisible: char) -> &'static str {
    match invisible {
        '\u{a0}' | '\u{202f}' => "a no-break space",
        '\r' => "a carriage return with no line feed",
        other if other.is_whitespace() => "an unusual space",
        _ => "an invisible character",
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
            return Problem::new(
                what,
                "Move it above the first line in square brackets. It cannot be set for one section alone.",
            );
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
            Some(line) if line.starts_with('[') => {
                format!("Write it as a section: the line {line}, with its keys below.")
            }
            Some(line) => format!("Write it like this: {line}"),
            None => "Write each line as key = value, with text in straight double quotes.".into(),
        };
        Problem::new(message.trim_end(), fix)
    }
}

/// `example` with these values, each written as TOML, on the first lines with their keys.
pub fn filled_in(example: &str, values: &[(&str, String)]) -> String {
    let mut left = values.to_vec();
    let fill = |line: &str| match left.extract_if(.., |it| key_of(line) == Some(it.0)).next() {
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
