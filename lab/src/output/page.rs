//! The report as one page. It loads nothing, and tells the browser to allow nothing.

use anyhow::Result;
use manet_draw::{Scripts, table};
use maud::{Markup, PreEscaped, html};
use serde::Serialize;

use super::replay::Replay;
use super::{Across, Plot, Recorder, Series};
use crate::FlowReport;
use crate::study::{Figure, Standing, Standings};

const STYLE: &str = include_str!("page.css");
const PLAYER: &str = include_str!("replay.html");
const SCRIPT: &str = include_str!("replay.js");

/// The page for `standings`, with what `recorder` saw of their first run.
pub fn page(title: &str, standings: &Standings, recorder: &Recorder) -> Result<String> {
    let first_run = standings.standings.first().and_then(|first| first.runs.first());
    let body = html! {
        @for (header, rows) in standings.tables() { (table(header, rows)) }
        @for note in standings.notes() { p { (note) } }
        @if standings.standings.len() > 1 {
            (plots(standings.figures().map(|figure| comparison(standings, figure)))?)
        }
        @if let Some(((timeline, replay), report)) = recorder.history.as_ref().zip(first_run) {
            h2 { "Seed " (report.seed) ": " (report.nodes) " nodes for " (report.duration_s) " s" }
            (player(replay)?)
            (plots(timeline.plots())?)
            (table(FlowReport::HEADER.map(str::to_lowercase), report.flows.iter().map(FlowReport::row)))
        }
    };
    Ok(manet_draw::page(title, STYLE, Scripts::Inline, body))
}

/// The plots that have any points. `plotters` has escaped the text in them.
fn plots(plots: impl IntoIterator<Item = Plot>) -> Result<Markup> {
    let has_points = |plot: &Plot| plot.series.iter().any(|series| !series.points.is_empty());
    Ok(html! {
        .plots { @for plot in plots.into_iter().filter(has_points) { (PreEscaped(plot.svg()?)) } }
    })
}

/// One figure: by protocol, or for each protocol by the value of the setting.
fn comparison(all @ Standings { sweep, standings, .. }: &Standings, figure: &Figure) -> Plot {
    let title = figure.title.into();
    let Some(key) = sweep.clone() else {
        let names = standings.iter().map(|each| each.protocol.clone()).collect();
        let points = (0..).map(f64::from).zip(standings.iter().map(|each| each.figure(figure)));
        let across = Across::Names(String::new(), names);
        return Plot { title, across, series: vec![Series::new("", points)] };
    };
    let values: Vec<String> = all.groups().filter_map(|group| group[0].value.clone()).collect();
    let (places, across): (Vec<f64>, _) = match values.iter().map(|value| value.parse()).collect() {
        Ok(numbers) => (numbers, Across::Numbers(key)),
        Err(_) => {
            ((0..values.len()).map(|place| place as f64).collect(), Across::Names(key, values))
        }
    };
    let of_protocol = |Standing { protocol, .. }: &Standing| {
        let own = standings.iter().filter(|each| each.protocol == *protocol);
        Series::new(protocol, places.iter().copied().zip(own.map(|each| each.figure(figure))))
    };
    Plot { title, across, series: all.groups().take(1).flatten().map(of_protocol).collect() }
}

fn player(replay: &Replay) -> Result<Markup> {
    Ok(html! {
        (PreEscaped(PLAYER))
        @if replay.is_encrypted { p { "Frames are encrypted, so clusters and searches are not shown." } }
        @if let Some(at) = replay.searches_end() {
            p { (format!("Searches after {at:.0} s are left out, to keep this page small.")) }
        }
        script type="application/json" id="replay" { (script_json(replay)?) }
        script { (PreEscaped(SCRIPT)) }
    })
}

/// JSON for a `script` element. A browser reads no HTML entities there, so each `<` is written in
/// JSON's own notation, and no string can end the element.
fn script_json(value: &impl Serialize) -> Result<Markup> {
    Ok(PreEscaped(serde_json::to_string(value)?.replace('<', "\\u003c")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Estimate;
    use crate::study::FIGURES;

    const HOSTILE: &str = "</script><img src=x>&";

    #[test]
    fn a_hostile_name_stays_text_in_the_title_the_table_and_the_plots() {
        let standing = |rank| Standing {
            rank,
            tied_with: vec![HOSTILE.into()],
            protocol: HOSTILE.into(),
            value: Some(HOSTILE.into()),
            figures: [(FIGURES[0].key, Some(Estimate::exactly(1.0)))].into(),
            runs: Vec::new(),
        };
        let standings = Standings {
            sweep: Some(HOSTILE.into()),
            standings: vec![standing(1), standing(2)],
            rivals: 2,
        };

        let page = page(HOSTILE, &standings, &Recorder::new(None, None).unwrap()).unwrap();

        assert!(!page.contains("<img") && !page.contains("</script"), "{page}");
        for element in ["h1", "table", "svg"] {
            let (_, rest) = page.split_once(&format!("<{element}")).unwrap();
            let (inside, _) = rest.split_once(&format!("</{element}>")).unwrap();
            assert!(inside.contains("&lt;/script&gt;&lt;img src=x&gt;&amp;"), "{inside}");
        }
    }

    #[test]
    fn a_hostile_name_stays_text_in_the_data_of_the_replay() {
        let json = script_json(&HOSTILE).unwrap().into_string();
        assert!(!json.contains('<'));
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), HOSTILE);
    }
}
