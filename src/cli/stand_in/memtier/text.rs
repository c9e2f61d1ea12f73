//! memtier_benchmark's tables and histograms.

use super::args::MemtierArgs;
use super::load::Load;
use super::rows::{Row, Section};

const RATE_WIDTH: usize = 12;
const LATENCY_WIDTH: usize = 15;
const POINTS_PER_HALF: u32 = 10;

struct Column {
    heading: String,
    width: usize,
    decimals: usize,
    /// One for each row; none where there is no such figure.
    figures: Vec<Option<f64>>,
}

/// A percentile as the headings have it. Programs look for these very digits, which come from single precision: 99.9
/// stays as it is, but 99.95 becomes 99.950.
fn percentile_digits(percent: f64) -> String {
    let mut fraction = (percent as f32).fract();
    let mut decimals = 0;
    while fraction > 0.01 && decimals < 3 {
        fraction = (10.0 * fraction).fract();
        decimals += 1;
    }
    let digits = format!("{percent:.decimals$}");
    if digits.parse() == Ok(percent) { digits } else { percent.to_string() }
}

fn columns(args: &MemtierArgs, section: &Section) -> Vec<Column> {
    let column = |heading: &str, width: usize, decimals, figure: &dyn Fn(&Row) -> Option<f64>| Column {
        heading: heading.into(),
        // Programs split the headings at two spaces.
        width: width.max(heading.len() + 1),
        decimals,
        figures: section.rows.iter().map(figure).collect(),
    };
    let rate = |heading: &str, figure: &dyn Fn(&Row) -> Option<f64>| column(heading, RATE_WIDTH, 2, figure);
    let latency = |heading: &str, figure: &dyn Fn(&Row) -> f64| {
        column(heading, LATENCY_WIDTH, 5, &|row| (row.count > 0).then(|| figure(row)))
    };
    let is_wait = |row: &Row| args.commands.is_empty() && row.verb.as_deref() == Some("WAIT");
    let has_reads = |row: &Row| row.verb.as_deref().is_none_or(|verb| verb == "GET");

    let mut columns = vec![rate("Ops/sec", &|row| Some(row.ops_per_s))];
    if args.commands.is_empty() {
        columns.push(rate("Hits/sec", &|row| has_reads(row).then_some(row.hits_per_s)));
        columns.push(rate("Misses/sec", &|row| has_reads(row).then_some(row.misses_per_s)));
    }
    if args.cluster_mode {
        for (heading, count) in [("MOVED/sec", section.moved), ("ASK/sec", section.asked)] {
            let figure = |row: &Row| Section::part_of(row, count).filter(|_| !is_wait(row));
            columns.push(rate(heading, &|row| figure(row).map(|count| section.per_s(count))));
        }
    }
    columns.push(latency("Avg. Latency", &|row| row.latencies.mean_ms()));
    for percent in &args.print_percentiles.0 {
        let heading = format!("p{} Latency", percentile_digits(*percent));
        columns.push(latency(&heading, &|row| row.latencies.percentile_ms(*percent)));
    }
    columns.push(rate("KB/sec", &|row| (!is_wait(row)).then(|| row.bytes_per_s() / 1024.0)));
    columns
}

fn table(args: &MemtierArgs, section: &Section) -> String {
    let columns = columns(args, section);
    let name_width = section.rows.iter().map(|row| row.name().len()).fold(7, usize::max);
    let line = |name: &str, cell: &dyn Fn(&Column) -> String| {
        let cells = columns.iter().map(|column| format!("{:>width$} ", cell(column), width = column.width));
        format!("{name:name_width$} {}", cells.collect::<String>())
    };
    let headings = line("Type", &|column| column.heading.clone());
    let rule = |mark: &str| mark.repeat(headings.len());
    let mut text = format!("\n\n{}\n{}\n{headings}\n{}\n", section.heading, rule("="), rule("-"));
    for (index, row) in section.rows.iter().enumerate() {
        let cell = |column: &Column| match column.figures[index] {
            Some(figure) => format!("{figure:.decimals$}", decimals = column.decimals),
            None => "---".into(),
        };
        text += &(line(&row.name(), &cell) + "\n");
    }
    text
}

fn histogram(section: &Section) -> String {
    let of_row = |row: &Row| {
        let verb = row.verb.as_ref()?;
        let line = |ms: f64, percent: f64| format!("{verb:6} {ms:8.3} {percent:12.3}\n");
        let points = row.latencies.by_percentile(POINTS_PER_HALF);
        Some(match row.count {
            0 => line(0.0, 100.0),
            _ => points.iter().map(|point| line(point.ms, point.percent)).collect(),
        })
    };
    let parts: Vec<String> = section.rows.iter().filter_map(of_row).collect();
    let rule = "-".repeat(72);
    format!("\n\nRequest Latency Distribution\nType     <= msec         Percent\n{rule}\n{}", parts.join("---\n"))
}

/// How long a run is, and in what.
pub(super) fn length(args: &MemtierArgs, load: &Load) -> (u64, &'static str) {
    match load.requests_per_client {
        Some(requests) => (requests, "Requests per client"),
        None => (args.test_time.unwrap_or(0), "Seconds"),
    }
}

pub(super) fn report(args: &MemtierArgs, load: &Load, sections: &[Section]) -> String {
    let (length, unit) = length(args, load);
    let mut text =
        format!("{:<9} Threads\n{:<9} Connections per thread\n{length:<9} {unit}\n", args.threads, args.clients);
    for section in sections {
        text += &table(args, section);
        if !args.hide_histogram {
            text += &histogram(section);
        }
    }
    text
}
