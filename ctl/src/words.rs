//! Values, as people read them.

use std::fmt::Display;

use manet_proto::RateSource;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

pub(crate) fn list(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    or_dash(Some(items.join(separator)).filter(|text| !text.is_empty()))
}

pub(crate) fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

pub(crate) fn ago(millis: u64) -> String {
    format!("{} ago", span(millis))
}

pub(crate) fn seconds(seconds: u64) -> String {
    span(seconds.saturating_mul(1000))
}

pub(crate) fn span(millis: u64) -> String {
    match millis / 1000 {
        0..10 => format!("{}.{} s", millis / 1000, millis % 1000 / 100),
        seconds @ 10..120 => format!("{seconds} s"),
        seconds @ 120..7200 => format!("{} min", seconds / 60),
        seconds @ 7200..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

/// As in "1 hop" and "2 hops".
pub(crate) fn count(number: usize, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

pub(crate) fn dbm(signal: impl Display) -> String {
    format!("{signal} dBm")
}

/// An estimate, so it has few digits, and its evidence: "6.5 Mbit/s (probes)".
pub(crate) fn rate(mbit: f64, source: Option<RateSource>) -> String {
    let figure = match mbit {
        ..0.95 => format!("{:.0} kbit/s", mbit * 1e3),
        0.95..9.95 => format!("{mbit:.1} Mbit/s"),
        _ => format!("{mbit:.0} Mbit/s"),
    };
    source.map_or(figure.clone(), |source| format!("{figure} ({source})"))
}

/// A number in at most four columns, as in "784", "6.5k" and "24M".
pub(crate) fn compact(number: u64) -> String {
    let mut scaled = number as f64;
    let mut prefixes = ["k", "M", "G", "T", "P", "E"].into_iter();
    let mut prefix = "";
    while scaled >= 999.5 {
        (scaled, prefix) = (scaled / 1e3, prefixes.next().unwrap_or_default());
    }
    let decimals = usize::from(scaled < 9.95 && !prefix.is_empty());
    format!("{scaled:.decimals$}{prefix}")
}

pub(crate) fn millis(time: f64) -> String {
    format!("{time:.1} ms")
}

/// `text` in at most so many of a terminal's columns.
pub(crate) fn cut(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let mut used = 0;
    let fits = |c: &char| {
        used += c.width().unwrap_or(0);
        used < width
    };
    text.chars().take_while(fits).chain((width > 0).then_some('…')).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_compact_number_never_takes_a_fifth_column() {
        let numbers = [0, 999, 1000, 9949, 9950, 999_499, 999_500, u64::MAX];
        let expected = ["0", "999", "1.0k", "9.9k", "10k", "999k", "1.0M", "18E"];
        assert_eq!(numbers.map(super::compact), expected);
    }
}
