//! Finds a setting in the text of a config, and gives it another value there.

use std::ops::Range;

use toml::de::{DeTable, DeValue};

use super::assignment::{Assignment, Place};

/// The bytes that hold a setting's value, or else where a line for it can go.
pub(super) enum Spot {
    Value(Range<usize>),
    Line(usize),
    /// The text lacks its section too.
    Section(String),
}

impl Spot {
    /// There is none for a radio that the config lacks.
    pub(super) fn of(text: &str, assignment: &Assignment) -> Option<Self> {
        let (file, (place, field)) = (DeTable::parse(text).ok()?.into_inner(), assignment.place());
        let (table, vacant) = match place {
            Place::Top => (Some(&file), Self::Line(0)),
            Place::Section(name) => {
                let header = format!("[{name}]");
                let table = file.get(name).and_then(|section| section.get_ref().as_table());
                (table, after_line(text, &header).map_or(Self::Section(header), Self::Line))
            }
            Place::Radio(wanted) => {
                let section = radio_sections(&file).find(|section| name_of(section) == wanted)?;
                (Some(section), Self::Line(end_of_line(text, section.get("name")?.span().end)))
            }
        };
        let value = table.and_then(|table| table.get(field));
        Some(value.map_or(vacant, |value| Self::Value(value.span())))
    }

    /// The value as `text` has it.
    pub(super) fn written<'a>(&self, text: &'a str) -> Option<&'a str> {
        if let Self::Value(span) = self { text.get(span.clone()) } else { None }
    }

    pub(super) fn fill(self, text: &mut String, assignment: &Assignment) {
        let ((_, field), Some(value)) = (assignment.place(), &assignment.value) else { return };
        match self {
            Self::Value(span) => text.replace_range(span, value),
            Self::Line(at) => text.insert_str(at, &format!("\n{field} = {value}\n")),
            Self::Section(header) => *text += &format!("\n{header}\n{field} = {value}\n"),
        }
    }
}

/// The interfaces that have a `mode`.
pub(super) fn radios(text: &str) -> Vec<String> {
    let file = DeTable::parse(text).map(|file| file.into_inner()).unwrap_or_default();
    radio_sections(&file).filter_map(name_of).map(String::from).collect()
}

fn radio_sections<'a, 'i>(file: &'a DeTable<'i>) -> impl Iterator<Item = &'a DeTable<'i>> {
    let sections = file.get("interface").and_then(|all| all.get_ref().as_array());
    let tables = sections.into_iter().flatten().filter_map(|section| section.get_ref().as_table());
    tables.filter(|section| section.contains_key("mode"))
}

fn name_of<'a>(section: &'a DeTable) -> Option<&'a str> {
    section.get("name").map(|name| name.get_ref()).and_then(DeValue::as_str).map(str::trim)
}

/// The end of the line that has just this `code`, and perhaps a comment.
fn after_line(text: &str, code: &str) -> Option<usize> {
    let mut end = 0;
    text.split_inclusive('\n').find_map(|line| {
        end += line.len();
        (line.split('#').next()?.replace(char::is_whitespace, "") == code).then_some(end)
    })
}

fn end_of_line(text: &str, from: usize) -> usize {
    text.get(from..).and_then(|rest| rest.find('\n')).map_or(text.len(), |at| from + at + 1)
}
