//! What the pictures and pages of `manetctl` and `manetlab` share.

mod layout;

pub use layout::places;

/// The style of a page of text and tables.
pub const PAGE_STYLE: &str = include_str!("page.css");

/// `text`, fit to stand in HTML or SVG, also between double quotes.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
