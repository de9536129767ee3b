//! One quantity over the whole run, with a line at the picked point or frame.

use std::time::Duration;

use ratatui::symbols::Marker;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Widget};

use super::canvas::{Canvas, plain};
use crate::analysis::state::series::{Point, Series};
use crate::base::time::Moment;
use crate::console::state::model::Model;
use crate::console::state::shared::State;
use crate::console::theme::Tone;
use crate::device::Amount;

/// Below this size the axes leave no room for a curve.
const NARROWEST: usize = 24;
pub const FEWEST_ROWS: usize = 5;

/// `value` with as many decimals as the series has.
pub fn like(series: &Series, value: f64) -> String {
    match series.latest.amount {
        Amount::Fixed(_, decimals) => Amount::Fixed(value, decimals),
        Amount::Whole(_) => Amount::Fixed(value, 0),
        _ => Amount::Float(value).brief(),
    }
    .to_string()
}

fn time_text(model: &Model, series: &Series, offset: Duration) -> Option<String> {
    Some(model.time_text(model.archive.stamp_of(series.began? + offset)?))
}

fn draw_picked(model: &Model, series: &Series, point: Point, canvas: &mut Canvas) {
    let at = time_text(model, series, point.offset()).map(|time| format!(" at {time}")).unwrap_or_default();
    let value = format!("{} {}", like(series, point.value.into()), series.latest.unit);
    canvas.line(plain(format!(" ▶ {}{at}; Enter goes to its frame", value.trim_end()), Tone::Key));
}

fn value_range(series: &Series) -> Option<[f64; 2]> {
    let values = || series.points.iter().map(|point| f64::from(point.value));
    let (low, high) = (values().reduce(f64::min)?, values().reduce(f64::max)?);
    let (low, high) = if high > low { (low, high) } else { (low - 1.0, high + 1.0) };
    (high - low).is_normal().then_some([low, high])
}

pub fn draw(state: &State, series: &Series, picked: Option<usize>, canvas: &mut Canvas) {
    let model = state.shown();
    let picked = picked.and_then(|index| series.points.get(index).or(series.points.last()));
    if let Some(point) = picked {
        draw_picked(model, series, *point, canvas);
    }
    let (Some(first), Some(last), Some([low, high])) =
        (series.points.first(), series.points.last(), value_range(series))
    else {
        return;
    };
    if canvas.width() < NARROWEST || canvas.height() < FEWEST_ROWS {
        return;
    }
    let since_began = |moment: Moment| series.began.map(|began| moment.since(began));
    let (start, end) = (first.offset(), model.now.and_then(since_began).unwrap_or_default().max(last.offset()));
    let times = match [start, (start + end) / 2, end].map(|offset| time_text(model, series, offset)) {
        [Some(start), Some(middle), Some(end)] => [start, middle, end],
        _ => ["first".into(), String::new(), "last".into()],
    };

    let picked_frame = state.at_frame.as_ref().and_then(|at_frame| since_began(at_frame.time?.at));
    let cursor = picked.map(|point| point.offset()).or(picked_frame).map(|offset| offset.as_secs_f64());
    let cursor: Vec<(f64, f64)> = cursor.into_iter().flat_map(|at| [(at, low), (at, high)]).collect();
    // Each unbroken run is a line of its own, so that gaps are gaps.
    let runs: Vec<Vec<(f64, f64)>> = (series.points.chunk_by(|_, next| !next.after_gap))
        .map(|run| run.iter().map(|point| (point.offset().as_secs_f64(), point.value.into())).collect())
        .collect();
    let (theme, marker) = (canvas.theme, if state.options.is_ascii { Marker::Dot } else { Marker::Braille });
    let line =
        |points, tone| Dataset::default().data(points).marker(marker).graph_type(GraphType::Line).style(theme[tone]);
    let lines = [line(&cursor[..], Tone::Key)].into_iter().chain(runs.iter().map(|run| line(&run[..], Tone::Chart)));

    let span = [start.as_secs_f64(), end.as_secs_f64().max(start.as_secs_f64() + 0.1)];
    let values = [low, low.midpoint(high), high].map(|value| like(series, value));
    Chart::new(lines.collect())
        .style(theme[Tone::Text])
        .x_axis(Axis::default().bounds(span).labels(times).style(theme[Tone::Dim]))
        .y_axis(Axis::default().bounds([low, high]).labels(values).style(theme[Tone::Dim]))
        .render(canvas.area, canvas.buffer);
}
