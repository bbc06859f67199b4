//! The report as one page. It loads nothing, and tells the browser to allow nothing.

use anyhow::Result;
use manet_draw::{Scripts, table};
use maud::{Markup, PreEscaped, html};
use serde::Serialize;

use super::replay::Replay;
use super::{Across, Plot, Recorder, Series};
use crate::FlowReport;
use crate::study::{Figure, Run, Standing, Standings};

const STYLE: &str = include_str!("page.css");
const PLAYER: &str = include_str!("replay.html");
const SCRIPT: &str = include_str!("replay.js");

/// The page for `standings`, with what `recorder` saw of their first run.
pub fn page(title: &str, standings: &Standings, recorder: Option<&Recorder>) -> Result<String> {
    let history = recorder.and_then(|recorder| recorder.history.as_ref());
    let first_run = standings.standings.first().and_then(|first| first.runs.first());
    let body = html! {
        (table(standings.header(), standings.rows()))
        p { (standings.legend()) }
        @if standings.standings.len() > 1 {
            (plots(standings.figures().map(|figure| comparison(standings, figure)))?)
        }
        @if let Some(((timeline, replay), Run { report, .. })) = history.zip(first_run) {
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
fn comparison(Standings { sweep, standings }: &Standings, figure: &Figure) -> Plot {
    let series = |name: &str, chosen: Vec<&Standing>, numbers: Option<&Vec<f64>>| {
        let x = |place: usize| numbers.map_or(place as f64, |numbers| numbers[place]);
        let points = chosen
            .iter()
            .enumerate()
            .filter_map(|(place, each)| Some((x(place), each.figure(figure)?)));
        Series { name: name.into(), points: points.collect() }
    };
    let title = figure.title.into();
    let Some(key) = sweep.clone() else {
        let names = standings.iter().map(|each| each.protocol.clone()).collect();
        return Plot {
            title,
            across: Across::Names(String::new(), names),
            series: vec![series("", standings.iter().collect(), None)],
        };
    };
    let groups = || standings.chunk_by(|a, b| a.rank < b.rank);
    let values: Vec<String> = groups().filter_map(|group| group[0].value.clone()).collect();
    let numbers: Option<Vec<f64>> = values.iter().map(|value| value.parse().ok()).collect();
    let of_protocol = |first: &Standing| {
        series(
            &first.protocol,
            standings.iter().filter(|each| each.protocol == first.protocol).collect(),
            numbers.as_ref(),
        )
    };
    let series = groups().take(1).flatten().map(of_protocol).collect();
    Plot {
        title,
        across: if numbers.is_some() { Across::Numbers(key) } else { Across::Names(key, values) },
        series,
    }
}

fn player(replay: &Replay) -> Result<Markup> {
    Ok(html! {
        (PreEscaped(PLAYER))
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
            protocol: HOSTILE.into(),
            value: Some(HOSTILE.into()),
            figures: [(FIGURES[0].key, Some(Estimate::exactly(1.0)))].into(),
            runs: Vec::new(),
        };
        let standings =
            Standings { sweep: Some(HOSTILE.into()), standings: vec![standing(1), standing(2)] };

        let page = page(HOSTILE, &standings, None).unwrap();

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
