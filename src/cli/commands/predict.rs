//! `predict`: how much memory gives which hit ratio.

use std::path::PathBuf;

use clap::Args;
use skewer::analysis::{Method, Policy, PredictOptions, Subject};
use skewer::report::Document;
use skewer::target::Eviction;
use skewer::units::{ByteSize, Count, Share};
use skewer::{Result, Workload};

use super::confirmation::confirming_line;
use super::trace_input::LayoutArgs;
use crate::cli::exit::{Exit, usage};
use crate::cli::invocation::reproducing_command;
use crate::cli::output::{Console, ViewArgs};
use crate::cli::server_args::AccessArgs;
use crate::cli::workload_args::WorkloadArgs;

const TARGETS_HELP: &str = "Predict for these very servers, named as for run. A Redis or Valkey is measured with a few \
                            keys, which are removed again [default: the installed Redis, Valkey and memcached]";

#[derive(Args)]
#[command(after_help = "\
Examples:
  skewer predict redis://localhost --keys 1M --rate 20k --hit-ratio 90%
  skewer predict --keys 10M --dist zipf:0.9 --hit-ratio 99%
  skewer predict --walk 0.0625 --policy lru,lfu,s3-fifo --cache-items 1k,10k,50k
  skewer predict --policy redis-lru,memcached --cache-bytes 16mb,32mb --rate 50k
  skewer predict --trace cluster4.zst --cache-bytes 1gb,4gb")]
#[command(mut_arg("targets", |targets| targets.help(TARGETS_HELP)))]
pub(crate) struct PredictArgs {
    #[command(flatten)]
    pub servers: AccessArgs,
    /// Predict for this trace, in place of a workload; - is standard input
    #[arg(long, value_name = "FILE", help_heading = "Trace")]
    pub trace: Option<PathBuf>,
    #[command(flatten)]
    layout: LayoutArgs,
    /// Cache sizes in items [default: from a sliver of the keys to all]
    #[arg(long, value_name = "N,…", value_delimiter = ',', help_heading = "Cache")]
    cache_items: Vec<Count>,
    /// Cache sizes in bytes of keys and values; for a real server, its memory setting
    #[arg(long, visible_alias = "memory", value_name = "S,…", value_delimiter = ',', help_heading = "Cache")]
    cache_bytes: Vec<ByteSize>,
    /// lru, lfu, fifo, random, lru-admit, s3-fifo; or a real server: redis-lru, redis-lfu, redis-random,
    /// redis-volatile-lru, redis-volatile-lfu, redis-volatile-random, redis-volatile-ttl, memcached [default: the target's own, or lru]
    #[arg(long, value_name = "P,…", value_delimiter = ',', help_heading = "Cache")]
    policy: Vec<Policy>,
    /// A policy of Redis by its own name, such as allkeys-lfu
    #[arg(long, value_name = "P,…", value_delimiter = ',', help_heading = "Cache")]
    eviction: Vec<Eviction>,
    /// model or simulation [default: the model where it holds]
    #[arg(long, value_name = "M", help_heading = "Cache")]
    method: Option<Method>,
    /// Find the size that gives this hit ratio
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
    pub(super) fn execute(self, command_line: fn() -> clap::Command, console: &Console) -> Result<Exit> {
        let Self {
            servers,
            trace,
            layout,
            cache_items,
            cache_bytes,
            policy,
            eviction,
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
        for name in eviction.iter().map(Eviction::to_string) {
            let policy = format!("redis-{}", name.trim_start_matches("allkeys-")).parse();
            options.policies.push(
                policy.or_else(|_| usage(format!("{name} has no hit ratio to predict; name a policy that evicts")))?,
            );
        }
        options.method = method;
        options.hit_ratio = hit_ratio;
        options.buffers = buffer;
        let workload = workload_args.setups(Workload::default(), console)?.only()?.workload;
        workload_args.check_for_use(&workload)?;
        trace.iter().for_each(|path| console.paths.protect_input(path));
        if trace.is_none() && layout != LayoutArgs::default() {
            return usage("--format, --columns and --delimiter describe a trace; add --trace");
        }
        let deployment = servers.deployment()?;
        if deployment.targets.is_empty() && servers != AccessArgs::default() {
            return usage("the options for reaching a server need one; name a target");
        }
        let views = views.open(console)?;
        if deployment.targets.is_empty() && options.policies.is_empty() && !options.cache_bytes.is_empty() {
            console.note(
                "note: these sizes are taken as an ideal cache's, which has no overhead. For a real server's hit ratio with \
                 that memory, name the server, or add --policy redis-lru or --policy memcached",
            );
        }

        console.start_waiting("preparing");
        let show = |progress| console.show_simulation(progress);
        let file = trace.map(|path| layout.file(path, Some(&workload.value_size)));
        let subject = file.as_ref().map_or(Subject::Workload(&workload), |file| Subject::Trace(file, &workload));
        let mut control = console.control(|_| {});
        let mut prediction = match deployment.targets.is_empty() {
            true => skewer::predict_for_installed(subject, &options, &mut control, show)?,
            false => skewer::predict_for(&deployment, subject, &options, &mut control, show)?,
        };
        console.finish_progress();
        let seed = prediction.settings.as_ref().and_then(|workload| workload.seed);
        prediction.command = Some(reproducing_command(seed));
        let lines: Vec<_> =
            prediction.sizings.iter().map(|sizing| confirming_line(&prediction, sizing, command_line())).collect();
        prediction.sizings.iter_mut().zip(lines).for_each(|(sizing, line)| sizing.confirm = line);
        views.show(&Document::Prediction(prediction.into()), console).map(|()| Exit::Done)
    }
}
