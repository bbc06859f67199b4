//! The frame of an HTML page, and its tables. `maud` escapes all text that is put into them.

use maud::{DOCTYPE, Markup, PreEscaped, html};

const STYLE: &str = include_str!("page.css");

/// Which scripts the browser may run on a page.
#[derive(Clone, Copy)]
pub enum Scripts {
    /// No script may run.
    Forbidden,
    /// Scripts that are part of the page may run.
    Inline,
}

/// A whole page, with `style` added to the usual CSS. It forbids the browser to load anything.
pub fn page(title: &str, style: &'static str, scripts: Scripts, body: Markup) -> String {
    let script_policy = match scripts {
        Scripts::Forbidden => "",
        Scripts::Inline => "; script-src 'unsafe-inline'",
    };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width";
            meta http-equiv="Content-Security-Policy"
                content={ "default-src 'none'; style-src 'unsafe-inline'" (script_policy) };
            title { (title) }
            style { (PreEscaped(STYLE)) (PreEscaped(style)) }
            h1 { (title) }
            (body)
        }
    };
    page.into_string()
}

/// A table of text, with one row of headings.
pub fn table(
    header: impl IntoIterator<Item = impl AsRef<str>>,
    rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>,
) -> Markup {
    html! {
        table {
            tr { @for heading in header { th { (heading.as_ref()) } } }
            @for row in rows {
                tr { @for cell in row { td { (cell) } } }
            }
        }
    }
}
