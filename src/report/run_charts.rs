//! The charts of a run.

use super::chart::{Chart, GoalLine, Role, Series, Shade};
use super::describe::incident_name;
use super::scale::Scale;
use super::trouble::{is_long, written_off};
use crate::format::plural;
use crate::result::{Incident, Interval, Latency, Metric, RunResult, ServerInterval, ServerResult};

/// A figure of each interval, placed at the interval's end.
pub(super) fn over_time(result: &RunResult, figure: impl Fn(&Interval) -> Option<f64>) -> Vec<(f64, Option<f64>)> {
    result.intervals.iter().map(|interval| (interval.end_s(), figure(interval))).collect()
}

/// The conditions of the run's goal that are on one of these figures.
pub(super) fn goal_lines(result: &RunResult, is_shown: fn(Metric) -> bool) -> Vec<GoalLine> {
    let checks = result.goal.iter().flatten().filter(|check| check.metric().is_some_and(is_shown));
    checks.map(|check| GoalLine { value: check.bound, name: format!("goal {}", check.condition) }).collect()
}

/// A goal for the mean is left out, since percentiles may cross it while it is met.
pub(super) fn latency_goals(result: &RunResult) -> Vec<GoalLine> {
    goal_lines(result, |metric| matches!(metric, Metric::Quantile(_)))
}

pub(super) fn throughput_goals(result: &RunResult) -> Vec<GoalLine> {
    goal_lines(result, |metric| metric == Metric::Throughput)
}

pub(super) fn hit_ratio_goals(result: &RunResult) -> Vec<GoalLine> {
    goal_lines(result, |metric| metric == Metric::HitRatio)
}

/// Latency by percentile, as far as there are samples.
pub(super) fn percentile_chart<'a>(latencies: impl IntoIterator<Item = (String, &'a Latency)>) -> Chart {
    Chart::new("Latency by percentile", Scale::Nines, Scale::LogMicros, latencies.into_iter().map(percentile_series))
}

fn percentile_series((name, latency): (String, &Latency)) -> Series {
    let histogram = latency.decoded();
    let tails =
        (0..=140).map(|step| 10f64.powf(f64::from(-step) / 20.0)).take_while(|tail| tail * latency.count as f64 >= 1.0);
    Series::new(name, tails.map(|tail| (1.0 - tail, Some(histogram.value_at_quantile(1.0 - tail) as f64 / 1e3))))
}

pub(super) type IntervalFigure = fn(&Interval) -> Option<f64>;

pub(super) fn timeline_chart(
    result: &RunResult,
    title: &str,
    scale: Scale,
    figures: &[(&str, IntervalFigure)],
) -> Chart {
    Chart::new(
        title,
        Scale::Seconds,
        scale,
        figures.iter().map(|(name, figure)| Series::new(*name, over_time(result, figure))),
    )
    .shaded(shades(result))
}

pub(super) fn shades(result: &RunResult) -> Vec<Shade> {
    let shade = |incident: &Incident| Shade {
        from: incident.start_s,
        to: incident.end_s,
        label: incident.cause.to_string(),
        name: incident_name(incident),
    };
    result.incidents.iter().map(shade).collect()
}

/// Latency knows only of requests that have ended, so a long wait is drawn beside it.
pub(super) fn long_wait_us(interval: &Interval) -> Option<f64> {
    interval.oldest_wait_us.filter(|_| is_long(interval.oldest_wait_us))
}

pub(super) fn failed_per_second(interval: &Interval) -> Option<f64> {
    Some(interval.traffic.requests.failed() as f64 / interval.duration_s.max(1e-9))
}

/// Leaves out the last point of these series if requests were written off at the end. That would look like a late
/// peak of failures and latency, and like a backlog that was served.
fn without_write_off(mut chart: Chart, is_affected: fn(&str) -> bool, result: &RunResult) -> Chart {
    let Some(requests) = written_off(result) else { return chart };
    let series = chart.series.iter_mut().filter(|series| is_affected(&series.name));
    series.filter_map(|series| series.points.last_mut()).for_each(|(_, figure)| *figure = None);
    chart.note = Some(format!("Not drawn: {} that piled up and never got a reply.", plural(requests, "request")));
    chart
}

/// A figure of the requests that wait, in total and, if there are several, for each server.
fn waiting_chart(
    result: &RunResult,
    title: &str,
    scale: Scale,
    total: IntervalFigure,
    of_server: fn(&ServerInterval) -> Option<f64>,
) -> Chart {
    let total = Series::new("all", over_time(result, total));
    let part = |(index, server): (usize, &ServerResult)| {
        Series::new(&server.address, over_time(result, |at| of_server(at.servers.get(index)?)))
    };
    let series = match result.servers.len() {
        0 | 1 => vec![total],
        _ => result.servers.iter().enumerate().map(part).chain([Series { role: Role::Total, ..total }]).collect(),
    };
    without_write_off(Chart::new(title, Scale::Seconds, scale, series).shaded(shades(result)), |_| true, result)
}

fn hit_ratio_chart(result: &RunResult) -> Chart {
    // The server's line usually lies under the client's.
    let series = [
        Series::new("server", over_time(result, |at| at.server.hit_ratio)),
        Series::new("client", over_time(result, |at| at.traffic.hit_ratio)),
        Series::new("predicted", over_time(result, |at| at.predicted_hit_ratio)).predicting("client"),
    ];
    Chart::new("Hit ratio", Scale::Seconds, Scale::Share, series)
        .shaded(shades(result))
        .with_goals(hit_ratio_goals(result))
}

pub(super) fn charts(result: &RunResult) -> Vec<Chart> {
    let mut latencies = vec![("latency", &result.traffic.latency_us)];
    if result.target_rate.is_some() {
        latencies.extend([("service time", &result.service_us), ("send lag", &result.send_lag_us)]);
    }
    latencies.extend(result.application_us.as_ref().map(|latency| ("application read", latency)));
    let chart = |title, scale, figures: &[(&str, IntervalFigure)]| timeline_chart(result, title, scale, figures);
    let mut charts = vec![
        percentile_chart(latencies.into_iter().map(|(name, latency)| (name.into(), latency)))
            .with_goals(latency_goals(result)),
        without_write_off(
            chart(
                "Latency over time",
                Scale::LogMicros,
                &[
                    ("p50", |at| at.traffic.latency_us.p50),
                    ("p99", |at| at.traffic.latency_us.p99),
                    ("max", |at| at.traffic.latency_us.max),
                    ("oldest wait", long_wait_us),
                ],
            )
            .with_goals(latency_goals(result)),
            |_| true,
            result,
        ),
        without_write_off(
            chart(
                "Requests per second",
                Scale::Count,
                &[("ok", |at| Some(at.traffic.throughput)), ("failed", failed_per_second)],
            )
            .with_goals(throughput_goals(result)),
            |name| name == "failed",
            result,
        ),
        hit_ratio_chart(result),
        waiting_chart(
            result,
            "Requests waiting",
            Scale::Backlog,
            |at| Some(at.backlog? as f64),
            |part| Some(part.backlog? as f64),
        ),
        waiting_chart(
            result,
            "Oldest wait",
            Scale::Wait,
            |at| Some(at.oldest_wait_us? / 1e6),
            |part| Some(part.oldest_wait_us? / 1e6),
        ),
        chart(
            "Keys",
            Scale::Count,
            &[
                ("held", |at| at.server.keys.map(|keys| keys as f64)),
                ("evicted per interval", |at| at.server.evictions.map(|keys| keys as f64)),
            ],
        ),
        chart(
            "Memory",
            Scale::Bytes,
            &[
                ("used", |at| at.server.memory_used_bytes.map(|bytes| bytes as f64)),
                ("limit", |at| at.server.memory_limit_bytes.map(|bytes| bytes as f64)),
            ],
        ),
    ];
    if result.servers.len() > 1 {
        let load = |(index, server): (usize, &ServerResult)| {
            Series::new(
                &server.address,
                over_time(result, |at| Some(at.servers.get(index)?.requests.ok as f64 / at.duration_s.max(1e-9))),
            )
        };
        charts.push(
            Chart::new(
                "Requests per second, by server",
                Scale::Seconds,
                Scale::Count,
                result.servers.iter().enumerate().map(load),
            )
            .shaded(shades(result)),
        );
    }
    charts
}
