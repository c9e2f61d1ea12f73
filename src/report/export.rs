//! Intervals in formats that other tools read.

use serde::Serialize;

use super::trouble::Addresses;
use crate::result::{Interval, RunResult, ServerInterval};
use crate::trace::write_csv_field;

/// A format with a record for each interval.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Export {
    /// The main figures in columns. An unknown figure is an empty field.
    Csv,
    /// Each interval as it stands in the result, with its run's number and label, and its servers' addresses.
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

/// These follow the columns about the run, which keep their places.
const WAITING_COLUMNS: [Column; 2] = [("backlog", |at| whole(at.backlog?)), ("oldest_wait_us", |at| at.oldest_wait_us)];

type ServerColumn = (&'static str, fn(&ServerInterval) -> Option<f64>);

const SERVER_COLUMNS: [ServerColumn; 3] = [
    ("backlog", |part| whole(part.backlog?)),
    ("oldest_wait_us", |part| part.oldest_wait_us),
    // A result without backlogs was saved before incidents were timed.
    ("incident_s", |part| part.backlog.and(Some(part.incident_s))),
];

fn number_field(figure: Option<f64>) -> String {
    figure.map_or(String::new(), |figure| figure.to_string())
}

fn text_field(text: &str) -> String {
    let text = super::printable(text);
    // A spreadsheet would take these for a formula.
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    let mut field = Vec::new();
    write_csv_field(&mut field, format!("{guard}{text}").as_bytes());
    String::from_utf8_lossy(&field).into_owned()
}

#[derive(Serialize)]
struct JsonLine<'a> {
    run: usize,
    label: Option<&'a str>,
    populate_evictions: Option<u64>,
    addresses: &'a [String],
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
    addresses: Addresses,
    /// How many servers have columns in the CSV: those with which the first run began.
    csv_servers: usize,
    first_start_s: f64,
    offset_s: f64,
}

impl Exporter {
    /// One that has seen no run yet.
    pub fn new(format: Export) -> Self {
        Self {
            format,
            runs: 0,
            label: None,
            populate_evictions: None,
            addresses: Addresses::default(),
            csv_servers: 0,
            first_start_s: 0.0,
            offset_s: 0.0,
        }
    }

    /// The text with which a run begins: for the first, the file's heading.
    pub fn begin(&mut self, result: &RunResult) -> String {
        self.runs += 1;
        self.addresses = Addresses::of(result);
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
        self.csv_servers = result.servers.len();
        match self.format {
            Export::Csv => self.csv_heading(),
            Export::JsonLines => String::new(),
            Export::HdrLog => format!(
                "#[Histogram log format version 1.3]\n#[StartTime: {0:.3} (seconds since epoch)]\n#[BaseTime: {0:.3} (seconds since epoch)]\n{comment}\
                 \"StartTimestamp\",\"Interval_Length\",\"Interval_Max\",\"Interval_Compressed_Histogram\"\n",
                result.started_unix_s
            ),
        }
    }

    fn csv_heading(&self) -> String {
        let mut names = Vec::from(COLUMNS.map(|(name, _)| name.to_owned()));
        names.extend(["run", "label", "populate_evictions"].map(String::from));
        names.extend(WAITING_COLUMNS.map(|(name, _)| name.to_owned()));
        names.push("in_incident".into());
        for index in 0..self.csv_servers {
            names.extend(SERVER_COLUMNS.map(|(name, _)| format!("server_{index}_{name}")));
        }
        names.join(",") + "\n"
    }

    fn csv_row(&self, interval: &Interval) -> String {
        let mut fields = Vec::from(COLUMNS.map(|(_, figure)| number_field(figure(interval))));
        fields.extend([
            self.runs.to_string(),
            text_field(self.label.as_deref().unwrap_or_default()),
            number_field(self.populate_evictions.and_then(whole)),
        ]);
        fields.extend(WAITING_COLUMNS.map(|(_, figure)| number_field(figure(interval))));
        let in_incident = interval.servers.iter().enumerate().filter(|(_, part)| part.incident_s > 0.0);
        fields.push(text_field(
            &in_incident.map(|(index, _)| self.addresses.joined_by(interval).name(index)).collect::<Vec<_>>().join(" "),
        ));
        for index in 0..self.csv_servers {
            fields.extend(SERVER_COLUMNS.map(|(_, figure)| number_field(interval.servers.get(index).and_then(figure))));
        }
        fields.join(",") + "\n"
    }

    /// The text for an interval of the current run. The log has none for an interval without samples.
    pub fn interval(&self, interval: &Interval) -> String {
        let latency = &interval.traffic.latency_us;
        match self.format {
            Export::Csv => self.csv_row(interval),
            Export::JsonLines => {
                serde_json::to_string(&JsonLine {
                    run: self.runs,
                    label: self.label.as_deref(),
                    populate_evictions: self.populate_evictions,
                    addresses: &self.addresses.joined_by(interval).0,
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
