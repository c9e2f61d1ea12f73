//! `trace`: writes the requests that `run` would send.

use std::path::PathBuf;

use clap::Args;
use skewer::trace::{Format, TraceWriter};
use skewer::units::Span;
use skewer::{Result, Workload};

use crate::cli::exit::{Exit, usage};
use crate::cli::output::{Console, Output};
use crate::cli::server_args::ServerArgs;
use crate::cli::setup::Setup;
use crate::cli::shard_args::ShardArgs;
use crate::cli::workload_args::WorkloadArgs;

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer trace --out trace.csv --rate 50k --duration 1m --seed 1
  skewer trace --out day.oracleGeneral.zst --workload hoagie
  skewer trace --out - -n 1M | head
  skewer trace redis://localhost --existing-keys 'user:*' --out users.csv")]
pub(crate) struct TraceArgs {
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
    pub workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    shards: ShardArgs,
}

impl TraceArgs {
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Setup { mut workload, deployment, .. } =
            self.servers.setup(&self.workload, Workload::default(), console)?;
        workload.shard = self.shards.shard()?;
        console.paths.set_shard(workload.shard.as_ref(), self.shards.source());
        self.workload.check_for_use(&workload)?;
        if !deployment.targets.is_empty() {
            if workload.existing_keys.is_none() && workload.spaces.iter().all(|space| space.existing_keys.is_none()) {
                return usage("a trace needs a target only for --existing-keys; drop the target");
            }
            let mut control = console.control(|event| console.show_progress(event));
            workload = skewer::list_existing_keys(&deployment, &workload, &mut control)?;
        } else if self.servers.has_options() {
            return usage("the options for servers need a target, from which --existing-keys lists the keys");
        }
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
