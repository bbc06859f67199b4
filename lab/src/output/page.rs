//! The report as one page. It loads nothing, and tells the browser to allow nothing.

use anyhow::Result;
use manet_draw::{PAGE_STYLE, escape};

use super::replay::Replay;
use super::{Across, Plot, Recorder, Series};
use crate::FlowReport;
use crate::study::{Figure, Run, Standing, Standings};

const STYLE: &str = include_str!("page.css");
const PLAYER: &str = include_str!("replay.html");
const SCRIPT: &str = include_str!("replay.js");

/// The page for `standings`, with what `recorder` saw of their first run.
pub fn page(title: &str, standings: &Standings, recorder: Option<&Recorder>) -> Result<String> {
    let mut body =
        format!("{}<p>{}\n", table(standings.header(), standings.rows()), standings.legend());
    if standings.standings.len() > 1 {
        body += &plots(standings.figures().map(|figure| comparison(standings, figure)))?;
    }
    if let Some((timeline, replay)) = recorder.and_then(|recorder| recorder.history.as_ref())
        && let Some(Run { report: run, .. }) =
            standings.standings.first().and_then(|first| first.runs.first())
    {
        body +=
            &format!("<h2>Seed {}: {} nodes for {} s</h2>\n", run.seed, run.nodes, run.duration_s);
        body += &(player(replay)? + &plots(timeline.plots())?);
        body += &table(
            FlowReport::HEADER.map(str::to_lowercase),
            run.flows.iter().map(|flow| flow.row().into()),
        );
    }
    let title = escape(title);
    Ok(format!(
        r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>{title}</title>
<style>{PAGE_STYLE}{STYLE}</style>
<h1>{title}</h1>
{body}</html>
"#
    ))
}

fn table(header: impl Into<Vec<String>>, rows: impl Iterator<Item = Vec<String>>) -> String {
    let row = |tag, cells: Vec<String>| {
        format!(
            "<tr>{}",
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>()
        )
    };
    format!(
        "<table>\n{}\n{}\n</table>\n",
        row("th", header.into()),
        rows.map(|cells| row("td", cells)).collect::<Vec<_>>().join("\n")
    )
}

fn plots(plots: impl IntoIterator<Item = Plot>) -> Result<String> {
    let drawn =
        plots.into_iter().filter(|plot| plot.series.iter().any(|series| !series.points.is_empty()));
    Ok(format!(
        "<div class=\"plots\">{}</div>\n",
        drawn.map(|plot| plot.svg()).collect::<Result<String>>()?
    ))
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

fn player(replay: &Replay) -> Result<String> {
    // No name can then end the element.
    let data = serde_json::to_string(replay)?.replace('<', "\\u003c");
    let note = replay.searches_end().map_or(String::new(), |at| {
        format!("<p>Searches after {at:.0} s are left out, to keep this page small.\n")
    });
    Ok(format!(
        "{PLAYER}{note}<script type=\"application/json\" id=\"replay\">{data}</script>\n<script>{SCRIPT}</script>\n"
    ))
}
