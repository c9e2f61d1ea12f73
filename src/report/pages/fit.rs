//! The page for a fit.

use super::warnings::root_messages;
use crate::analysis::Fit;
use crate::format::{bytes, count, percent, plural, rate, seconds};
use crate::report::chart::{Chart, Series};
use crate::report::describe::describe_arrivals;
use crate::report::page::{Block, Page};
use crate::report::scale::Scale;

impl From<&Fit> for Page {
    fn from(fit: &Fit) -> Self {
        let workload = &fit.workload;
        let walk = workload.walk.map_or(String::new(), |scale| format!(", walk {scale}"));
        let closeness =
            fit.curve_distance.map_or("the trace has no reads, and so no miss-ratio curve".into(), |distance| {
                let mean = fit
                    .mean_curve_distance
                    .map_or(String::new(), |mean| format!(", and {:.2} on average", mean * 100.0));
                format!("its miss-ratio curve is within {:.2} points of the trace's{mean}", distance * 100.0)
            });
        let gaps = workload.rate.zip(fit.duration_s).map_or("the trace has no timing".into(), |(mean, duration_s)| {
            format!("{}/s for {}, {}", rate(mean.0), seconds(duration_s), describe_arrivals(workload.arrivals))
        });
        let values = fit.mean_value_bytes.map_or("unknown".into(), |mean| bytes(mean.round() as u64));
        let mut facts = vec![
            ("Trace", format!("{} ({}), {}", fit.trace, fit.format, plural(fit.records, "request"))),
            ("Mix", workload.mix.to_string()),
            (
                "Keys",
                format!(
                    "{} distinct, {} of them seen only once",
                    count(fit.distinct_keys),
                    percent(fit.one_hit_wonders)
                ),
            ),
            ("Sizes", format!("keys {:.1}B and values {values} on average", fit.mean_key_bytes)),
            ("Timing", gaps),
            ("Skew", format!("Zipf exponent {:.3}", fit.zipf_exponent)),
            (
                "Locality",
                format!(
                    "{} of requests repeat the last key; {} would if shuffled",
                    percent(fit.repeats),
                    percent(fit.repeats_if_shuffled)
                ),
            ),
        ];
        if fit.fills > 0 {
            let share = workload.mix.weight("get").map_or(String::new(), |reads| {
                format!(", which is {} of the reads", percent(fit.fills as f64 / reads))
            });
            facts.insert(
                2,
                (
                    "Fills",
                    format!(
                        "{} followed a missed read{share}; the workload fills its own misses",
                        plural(fit.fills, "store")
                    ),
                ),
            );
        }
        let model = match workload.classes.len() {
            0 => format!("{} over {}{walk}", workload.dist, plural(workload.keys.0, "key")),
            _ => "gap model".into(),
        };
        facts.extend(workload.ttl.as_ref().map(|ttl| ("TTLs", ttl.to_string())));
        let hottest = fit.hottest_keys.iter().take(5).map(|(key, requests)| {
            vec![
                key.chars().take(56).collect(),
                count(*requests),
                percent(*requests as f64 / fit.records.saturating_sub(fit.fills) as f64),
            ]
        });
        let curves = [
            Series::new("trace", fit.curves.iter().map(|(size, trace, _)| (*size as f64, Some(*trace)))),
            Series::new("fitted", fit.curves.iter().map(|(size, _, fitted)| (*size as f64, Some(*fitted))))
                .predicting("trace"),
        ];
        Self {
            title: "fit",
            verdict: format!("{model}; {closeness}"),
            warnings: root_messages(&fit.warnings),
            blocks: vec![
                Block::Facts(facts),
                Block::table(["hottest keys", "requests", "share"], hottest),
                Block::Chart(Chart::new("LRU miss ratio by items", Scale::LogCount, Scale::Share, curves)),
            ],
            ..Self::default()
        }
    }
}
