//! `predict`: hit ratios and working-set sizes, without a server.

use std::path::PathBuf;

use clap::Args;
use skewer::analysis::{Method, Policy, PredictOptions, predict_trace_with_progress, predict_with_progress};
use skewer::report::Document;
use skewer::trace::Format;
use skewer::units::{ByteSize, Count, Share};
use skewer::{Result, Workload};

use super::trace_input::trace_file;
use crate::cli::exit::Exit;
use crate::cli::invocation::reproducing_command;
use crate::cli::output::{Console, ViewArgs};
use crate::cli::workload_args::WorkloadArgs;

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer predict --keys 10M --dist zipf:0.9 --hit-ratio 99%
  skewer predict --walk 0.0625 --policy lru,lfu,s3-fifo --cache-items 1k,10k,50k
  skewer predict --policy redis-lru,memcached --cache-bytes 16mb,32mb --rate 50k
  skewer predict --trace cluster4.zst --cache-bytes 1gb,4gb")]
pub(crate) struct PredictArgs {
    /// Predict for this trace, in place of a workload; - is standard input
    #[arg(long, value_name = "FILE", help_heading = "Trace")]
    pub trace: Option<PathBuf>,
    /// csv, twitter, oraclegeneral, monitor or keys [default: detected]
    #[arg(long, value_name = "F", requires = "trace", help_heading = "Trace")]
    format: Option<Format>,
    /// Cache sizes in items [default: from a sliver of the keys to all]
    #[arg(long, value_name = "N,…", value_delimiter = ',', help_heading = "Cache")]
    cache_items: Vec<Count>,
    /// Cache sizes in bytes of keys and values; for a real server's policy, its memory setting
    #[arg(long, visible_alias = "memory", value_name = "S,…", value_delimiter = ',', help_heading = "Cache")]
    cache_bytes: Vec<ByteSize>,
    /// lru, lfu, fifo, random, lru-admit, s3-fifo; or a real server: redis-lru, redis-lfu, redis-random,
    /// redis-volatile-lru, redis-volatile-lfu, redis-volatile-random, redis-volatile-ttl, memcached [default: lru]
    #[arg(long, value_name = "P,…", value_delimiter = ',', help_heading = "Cache")]
    policy: Vec<Policy>,
    /// model or simulation [default: the model where it holds]
    #[arg(long, value_name = "M", help_heading = "Cache")]
    method: Option<Method>,
    /// Find the size that gives this hit ratio [default: 95%]
    #[arg(long, value_name = "SHARE", help_heading = "Cache")]
    hit_ratio: Option<Share>,
    /// Also show what buffers of this many requests write after merging duplicates
    #[arg(long, value_name = "N,…", value_delimiter = ',', help_heading = "Cache")]
    buffer: Vec<Count>,
    #[command(flatten)]
    pub workload: WorkloadArgs,
    #[command(flatten)]
    views: ViewArgs,
}

impl PredictArgs {
    #[deny(unused_variables)]
    pub(super) fn execute(self, console: &Console) -> Result<Exit> {
        let Self {
            trace,
            format,
            cache_items,
            cache_bytes,
            policy,
            method,
            hit_ratio,
            buffer,
            workload: workload_args,
            views,
        } = self;
        let mut options = PredictOptions::default();
        options.cache_items = cache_items;
        options.cache_bytes = cache_bytes;
        options.policies = policy;
        options.method = method;
        options.hit_ratio = hit_ratio;
        options.buffers = buffer;
        let workload = workload_args.setups(Workload::default(), console)?.only()?.workload;
        workload_args.check_for_use(&workload)?;
        trace.iter().for_each(|path| console.paths.protect_input(path));
        let views = views.open(console)?;

        console.start_waiting("preparing");
        let show = |progress| console.show_simulation(progress);
        let mut prediction = match trace {
            Some(path) => {
                let file = trace_file(path, format, Some(&workload.value_size));
                predict_trace_with_progress(&file, workload.connections.0, &options, show)?
            }
            None => predict_with_progress(&workload, &options, show)?,
        };
        console.finish_progress();
        prediction.command = Some(reproducing_command(prediction.settings.as_ref().and_then(|workload| workload.seed)));
        views.show(&Document::Prediction(prediction.into()), console).map(|()| Exit::Done)
    }
}
