//! The charts of a run.

use super::chart::{Chart, Scale, Series};
use crate::result::{Interval, Latency, RunResult, ServerResult};

/// A figure of each interval, placed at the interval's end.
pub(super) fn over_time(result: &RunResult, figure: impl Fn(&Interval) -> Option<f64>) -> Vec<(f64, Option<f64>)> {
    result.intervals.iter().map(|interval| (interval.end_s(), figure(interval))).collect()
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
}

pub(super) fn charts(result: &RunResult) -> Vec<Chart> {
    let mut latencies = vec![("latency", &result.traffic.latency_us)];
    if result.target_rate.is_some() {
        latencies.extend([("service time", &result.service_us), ("send lag", &result.send_lag_us)]);
    }
    latencies.extend(result.application_us.as_ref().map(|latency| ("application read", latency)));
    let chart = |title, scale, figures: &[(&str, IntervalFigure)]| timeline_chart(result, title, scale, figures);
    let mut charts = vec![
        percentile_chart(latencies.into_iter().map(|(name, latency)| (name.into(), latency))),
        chart(
            "Latency over time",
            Scale::LogMicros,
            &[
                ("p50", |at| at.traffic.latency_us.p50),
                ("p99", |at| at.traffic.latency_us.p99),
                ("max", |at| at.traffic.latency_us.max),
            ],
        ),
        chart(
            "Requests per second",
            Scale::Count,
            &[
                ("ok", |at| Some(at.traffic.throughput)),
                ("failed", |at| Some(at.traffic.requests.failed() as f64 / at.duration_s.max(1e-9))),
            ],
        ),
        chart(
            "Hit ratio",
            Scale::Share,
            &[
                ("client", |at| at.traffic.hit_ratio),
                ("server", |at| at.server.hit_ratio),
                ("predicted", |at| at.predicted_hit_ratio),
            ],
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
        charts.push(Chart::new(
            "Requests per second, by server",
            Scale::Seconds,
            Scale::Count,
            result.servers.iter().enumerate().map(load),
        ));
    }
    charts
}
