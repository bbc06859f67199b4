//! The error that a person reads. It names a cause, and says below it how to fix that:
//!
//! ```text
//! wlan0: it is down
//!   Run `ip link set wlan0 up`.
//! ```

use std::fmt::{self, Display};

use manet_proto::control::Finding;

/// What comes before each line of a fix when a problem is printed.
const FIX_LINE: &str = "\n  ";

/// How alike two words must be, from 0 to 1, for one to be suggested for the other.
const LEAST_LIKENESS: f64 = 0.75;

/// Words in the longest list, and characters in the longest quotation, so that a message fits on a screen.
const MAX_LISTED: usize = 30;
const MAX_QUOTED: usize = 60;

/// `text` with at most `most` characters. What is left out of its middle shows as an ellipsis.
pub fn shortened(text: &str, most: usize) -> String {
    let count = text.chars().count();
    if count <= most {
        return text.into();
    }
    let (start, end) = (text.chars().take(most / 2), text.chars().skip(count - (most - 1) / 2));
    start.chain(['…']).chain(end).collect()
}

/// Makes a [`Problem`] of two format strings, the cause and the fix, which name their variables
/// inline: `problem!("{name} is down", "Run: ip link set {name} up")`.
#[macro_export]
macro_rules! problem {
    ($cause:literal, $fix:literal $(,)?) => {
        $crate::Problem::new(format!($cause), format!($fix))
    };
}

/// What is wrong, and how to fix it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    /// What it is about, each with its colon, as in `wlan0: `. It may be empty.
    subjects: String,
    cause: String,
    fix: String,
}

impl Problem {
    /// `cause` is a phrase. `fix` is made of sentences, and may have several lines or be empty.
    pub fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { subjects: String::new(), cause: cause.into(), fix: fix.into() }
    }

    /// Says that `word` is none of the `known` words of its `kind`, and suggests the nearest.
    pub fn unknown(kind: &str, word: &str, known: &[&str]) -> Self {
        let word = shortened(word, MAX_QUOTED);
        let likeness =
            |other: &&&str| strsim::jaro_winkler(&word.to_lowercase(), &other.to_lowercase());
        let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let fix = match nearest.filter(|nearest| likeness(nearest) >= LEAST_LIKENESS) {
            Some(nearest) => format!("Did you mean `{nearest}`?"),
            None if known.len() > MAX_LISTED => {
                let first = known[..MAX_LISTED / 3].join(", ");
                format!("Use one of the {} that there are, such as: {first}.", known.len())
            }
            None => format!("Use one of: {}.", known.join(", ")),
        };
        Self::new(format!("unknown {kind} `{}`", word.escape_debug()), fix)
    }

    /// Reads a printed problem back, from one of the two formats that can hold only text: an error
    /// of serde's, and a refusal on the control socket, where the first release accepts no other field.
    pub fn from_printed(text: &str) -> Self {
        let (cause, fix) = text.split_once(FIX_LINE).unwrap_or((text, ""));
        Self::new(cause, fix.replace(FIX_LINE, "\n"))
    }

    /// What is wrong, without what it is [about](Self::about).
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// The first line: what it is about, and the cause.
    pub fn summary(&self) -> String {
        format!("{}{}", self.subjects, self.cause)
    }

    /// How to fix it, without indentation.
    pub fn fix(&self) -> &str {
        &self.fix
    }

    /// Puts `subject`, such as a file or an interface, in front of the cause.
    #[must_use]
    pub fn about(self, subject: impl Display) -> Self {
        Self { subjects: format!("{subject}: {}", self.subjects), ..self }
    }

    /// Adds a line to the fix.
    #[must_use]
    pub fn and(self, line: impl Display) -> Self {
        let separator = if self.fix.is_empty() { "" } else { "\n" };
        Self { fix: format!("{}{separator}{line}", self.fix), ..self }
    }

    /// The problem as `manetctl doctor` reports it, under the name of the `check` that found it.
    pub fn finding(self, check: &str) -> Finding {
        Finding { check: check.into(), problem: self.summary(), fix: self.fix }
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary())?;
        self.fix.lines().try_for_each(|line| write!(f, "{FIX_LINE}{line}"))
    }
}

impl std::error::Error for Problem {}

#[cfg(test)]
mod tests {
    use super::*;

    fn down() -> Problem {
        let name = "wlan0";
        problem!("it is down", "Bring {name} up.")
    }

    #[test]
    fn each_line_of_the_fix_is_indented_and_can_be_read_back() {
        for (problem, printed) in [
            (down().about("wlan0"), "wlan0: it is down\n  Bring wlan0 up."),
            (down().and("Or wait."), "it is down\n  Bring wlan0 up.\n  Or wait."),
            (Problem::new("it is down", ""), "it is down"),
            (Problem::new("it is down", "").and("Wait."), "it is down\n  Wait."),
        ] {
            assert_eq!(problem.to_string(), printed);
            let read = Problem::from_printed(printed);
            assert_eq!((read.summary(), read.fix()), (problem.summary(), problem.fix()));
        }
    }

    #[test]
    fn the_cause_stays_apart_from_what_it_is_about() {
        let problem = down().about("wlan0").about("pi7");
        assert_eq!([problem.cause(), &problem.summary()], ["it is down", "pi7: wlan0: it is down"]);
    }
}
