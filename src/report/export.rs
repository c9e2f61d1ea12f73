//! Intervals in formats that other tools read.

use serde::Serialize;

use crate::result::{Interval, RunResult};
use crate::trace::write_csv_field;

/// A format with a record for each interval.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Export {
    /// The main figures in columns. An unknown figure is an empty field.
    Csv,
    /// Each interval as it stands in the result, with its run's number and label.
    JsonLines,
    /// An HdrHistogram interval log of latency in nanoseconds.
    HdrLog,
}

type Column = (&'static str, fn(&Interval) -> Option<f64>);

fn whole(number: u64) -> Option<f64> {
    Some(number as f64)
}

const COLUMNS: [Column; 25] = [
    ("start_s", |at| Some(at.start_s)),
    ("duration_s", |at| Some(at.duration_s)),
    ("scheduled", |at| whole(at.traffic.requests.scheduled)),
    ("ok", |at| whole(at.traffic.requests.ok)),
    ("errors", |at| whole(at.traffic.requests.errors)),
    ("timeouts", |at| whole(at.traffic.requests.timeouts)),
    ("lost", |at| whole(at.traffic.requests.lost)),
    ("unsent", |at| whole(at.traffic.requests.unsent)),
    ("throughput", |at| Some(at.traffic.throughput)),
    ("p50_us", |at| at.traffic.latency_us.p50),
    ("p90_us", |at| at.traffic.latency_us.p90),
    ("p99_us", |at| at.traffic.latency_us.p99),
    ("p999_us", |at| at.traffic.latency_us.p999),
    ("max_us", |at| at.traffic.latency_us.max),
    ("hits", |at| whole(at.traffic.hits)),
    ("misses", |at| whole(at.traffic.misses)),
    ("hit_ratio", |at| at.traffic.hit_ratio),
    ("server_hit_ratio", |at| at.server.hit_ratio),
    ("server_keys", |at| whole(at.server.keys?)),
    ("server_evictions", |at| whole(at.server.evictions?)),
    ("server_expirations", |at| whole(at.server.expirations?)),
    ("server_memory_used_bytes", |at| whole(at.server.memory_used_bytes?)),
    ("server_bytes_in", |at| whole(at.server.bytes_in?)),
    ("server_bytes_out", |at| whole(at.server.bytes_out?)),
    ("server_cpu_us", |at| whole(at.server.cpu_us?)),
];

#[derive(Serialize)]
struct JsonLine<'a> {
    run: usize,
    label: Option<&'a str>,
    populate_evictions: Option<u64>,
    #[serde(flatten)]
    interval: &'a Interval,
}

/// Turns the intervals of one run or several into the text of an [`Export`], as they come.
#[derive(Debug, Clone)]
pub struct Exporter {
    format: Export,
    runs: usize,
    label: Option<String>,
    populate_evictions: Option<u64>,
    first_start_s: f64,
    offset_s: f64,
}

impl Exporter {
    /// One that has seen no run yet.
    pub fn new(format: Export) -> Self {
        Self { format, runs: 0, label: None, populate_evictions: None, first_start_s: 0.0, offset_s: 0.0 }
    }

    /// The text with which a run begins: for the first, the file's heading.
    pub fn begin(&mut self, result: &RunResult) -> String {
        self.runs += 1;
        self.label.clone_from(&result.label);
        self.populate_evictions = result.populate.as_ref().and_then(|sweep| sweep.evictions);
        let comment = match self.populate_evictions {
            Some(evictions @ 1..) if self.format == Export::HdrLog => {
                format!("#[Evicted while populating: {evictions}]\n")
            }
            _ => String::new(),
        };
        if self.runs > 1 {
            self.offset_s = result.started_unix_s - self.first_start_s;
            return comment;
        }
        self.first_start_s = result.started_unix_s;
        match self.format {
            Export::Csv => COLUMNS.map(|(name, _)| name).join(",") + ",run,label,populate_evictions\n",
            Export::JsonLines => String::new(),
            Export::HdrLog => format!(
                "#[Histogram log format version 1.3]\n#[StartTime: {0:.3} (seconds since epoch)]\n#[BaseTime: {0:.3} (seconds since epoch)]\n{comment}\
                 \"StartTimestamp\",\"Interval_Length\",\"Interval_Max\",\"Interval_Compressed_Histogram\"\n",
                result.started_unix_s
            ),
        }
    }

    /// The text for an interval of the current run. The log has none for an interval without samples.
    pub fn interval(&self, interval: &Interval) -> String {
        let latency = &interval.traffic.latency_us;
        match self.format {
            Export::Csv => {
                let figures =
                    COLUMNS.map(|(_, figure)| figure(interval).map_or(String::new(), |figure| figure.to_string()));
                let label = super::printable(self.label.as_deref().unwrap_or_default());
                // A spreadsheet would take these for a formula.
                let guard = if label.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
                let mut field = Vec::new();
                write_csv_field(&mut field, format!("{guard}{label}").as_bytes());
                let evictions = self.populate_evictions.map_or(String::new(), |evictions| evictions.to_string());
                format!("{},{},{},{evictions}\n", figures.join(","), self.runs, String::from_utf8_lossy(&field))
            }
            Export::JsonLines => {
                serde_json::to_string(&JsonLine {
                    run: self.runs,
                    label: self.label.as_deref(),
                    populate_evictions: self.populate_evictions,
                    interval,
                })
                .expect("all keys are strings")
                    + "\n"
            }
            Export::HdrLog => {
                latency.histogram.as_ref().zip(latency.max).map_or(String::new(), |(histogram, max_us)| {
                    format!(
                        "{:.3},{:.3},{:.3},{histogram}\n",
                        self.offset_s + interval.start_s,
                        interval.duration_s,
                        max_us / 1e3
                    )
                })
            }
        }
    }
}
