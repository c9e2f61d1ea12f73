//! `trace`, `replay` and `fit`.

use std::path::PathBuf;

use clap::Args;
use skewer::report::Document;
use skewer::trace::{Format, TraceFile, TraceWriter};
use skewer::units::Span;
use skewer::workload::Sizes;
use skewer::{Error, ReplayOptions, Result, Workload};

use super::Exit;
use super::console::Console;
use super::measure::MeasureArgs;
use super::output::Output;
use super::setup::usage;
use super::shards::ShardArgs;
use super::views::ViewArgs;
use super::workload_args::WorkloadArgs;

pub(super) fn trace_file(path: PathBuf, format: Option<Format>, value_size: Option<&Sizes>) -> TraceFile {
    let mut file = TraceFile::new(path);
    file.format = format;
    file.value_size = value_size.cloned().unwrap_or(file.value_size);
    file
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer trace --out trace.csv --rate 50k --duration 1m --seed 1
  skewer trace --out day.oracleGeneral.zst --workload hoagie
  skewer trace --out - -n 1M | head")]
pub(super) struct TraceArgs {
    /// Where to write; - is standard output. The name decides the format and, with .zst, compression
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    out: PathBuf,
    /// csv or oraclegeneral [default: by the name, else csv]
    #[arg(long, value_name = "F", help_heading = "Output")]
    format: Option<Format>,
    /// Compress with zstd, whatever the name
    #[arg(long, help_heading = "Output")]
    zstd: bool,
    #[command(flatten)]
    workload: WorkloadArgs,
    #[command(flatten)]
    shards: ShardArgs,
}

impl TraceArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let mut workload = self.workload.setups(Workload::default())?.only()?.workload;
        workload.shard = self.shards.shard(false)?;
        console.set_shard(workload.shard.as_ref());
        self.workload.check_for_use(&workload)?;
        if workload.warmup != Span::default() && !workload.warmup_moves_keys() {
            console.note("note: --warmup has no effect on this trace");
        }
        let name = self.out.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if name.ends_with(".gz") {
            return usage("traces are compressed with zstd; end the name with .zst");
        }
        let is_binary = name.contains(".oracle") || name.trim_end_matches(".zst").ends_with(".bin");
        let writer = TraceWriter::new(
            &workload,
            self.format.unwrap_or(if is_binary { Format::OracleGeneral } else { Format::Csv }),
        )?;
        let seed = writer.seed();
        let mut records = None;
        let written = Output::open("--out", &self.out, console)?.write_with(console, |file| {
            records = Some(writer.write(&mut console.until_stopped(file), self.zstd || name.ends_with(".zst"))?);
            Ok(())
        });
        if written.is_err() && console.is_stopped() {
            return Ok(Exit::Interrupted);
        }
        written?;
        records.iter().for_each(|records| console.note(&format!("Wrote {records} records with seed {seed}")));
        Ok(Exit::Done)
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer replay trace.csv redis://localhost --populate
  skewer replay cluster4.zst memcached://a memcached://b --speed 10
  skewer replay monitor.log --speed max --prefix replay:")]
pub(super) struct ReplayArgs {
    /// The trace, compressed or not; - is standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// csv, twitter, oraclegeneral, monitor or keys [default: detected]
    #[arg(long, value_name = "F", help_heading = "Trace")]
    format: Option<Format>,
    /// A multiple of the trace's speed, or max [default: 1, and max without timing]
    #[arg(long, value_name = "X", value_parser = speed, help_heading = "Trace")]
    speed: Option<f64>,
    #[command(flatten)]
    measure: MeasureArgs,
}

fn speed(text: &str) -> Result<f64> {
    match text {
        "max" => Ok(f64::INFINITY),
        _ => text
            .trim_end_matches('x')
            .parse()
            .map_err(|_| Error::Usage("write a multiple such as 2 or 0.5, or max".into())),
    }
}

impl ReplayArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        console.protect(&self.file);
        let mut options = ReplayOptions::default();
        options.speed = self.speed;
        options.populate = self.measure.workload.populate;
        options.prefix = self.measure.workload.prefix.clone().unwrap_or_default();
        self.measure.once(console, |deployment, workload, control| {
            skewer::replay(
                &trace_file(self.file, self.format, Some(&workload.value_size)),
                &options,
                deployment,
                workload,
                control,
            )
        })
    }
}

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer fit monitor.log --out shape.toml
  skewer fit cluster4.zst > shape.toml")]
pub(super) struct FitArgs {
    /// The trace, compressed or not; - is standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// csv, twitter, oraclegeneral, monitor or keys [default: detected]
    #[arg(long, value_name = "F", help_heading = "Trace")]
    format: Option<Format>,
    /// Where to write the workload file [default: standard output]
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    out: Option<PathBuf>,
    #[command(flatten)]
    views: ViewArgs,
}

impl FitArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        console.protect(&self.file);
        let views = self.views.open(console)?;
        let out = match &self.out {
            Some(path) => Some(Output::open("--out", path, console)?),
            // With --json -, the workload is in the JSON.
            None => Output::open("--out", "-".as_ref(), console).ok(),
        };
        let fit = skewer::analysis::fit(&trace_file(self.file, self.format, None))?;
        let workload_file = fit.workload.to_toml();
        views.show(&Document::Fit(fit.into()), console)?;
        out.map_or(Ok(()), |out| out.save(&workload_file, console)).map(|()| Exit::Done)
    }
}
