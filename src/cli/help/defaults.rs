//! Completes the help of the options that commands share, with what each command makes of them.

use std::collections::BTreeMap;

use clap::{Arg, Command};
use skewer::analysis::{FitModel, PredictOptions};
use skewer::target::ReadFrom;
use skewer::trace::{TraceFile, TraceWriter};
use skewer::units::{Count, Rate, Span};
use skewer::{CaptureOptions, RendezvousOptions, ReplayOptions, SearchOptions, Workload};

use crate::cli::commands::{DEFAULT_DISTS, DEFAULT_MOST_CLIENTS, default_workload_of_compare};

const DEFAULT_MARK: &str = " [default: ";
const POOL: &str = "Several servers form a pool; append ?weight=N to weight one";
const THROWAWAY: &str = "local:redis if installed, else local:builtin";

/// What one command changes in the help of its options. Each is found by its id.
#[derive(Default)]
struct Changes {
    texts: BTreeMap<&'static str, &'static str>,
    /// A sentence to follow the usual text.
    additions: BTreeMap<&'static str, &'static str>,
    defaults: BTreeMap<&'static str, String>,
}

/// An option's help without its default, and that default.
pub(super) fn text_and_default(option: &Arg) -> (String, Option<String>) {
    let help = option.get_help().map_or(String::new(), ToString::to_string);
    match help.rsplit_once(DEFAULT_MARK) {
        Some((text, default)) => (text.into(), default.strip_suffix(']').map(String::from)),
        None => (help, None),
    }
}

pub(super) fn help_line(text: &str, default: Option<&str>) -> String {
    default.map_or(text.into(), |default| format!("{text}{DEFAULT_MARK}{default}]"))
}

impl Changes {
    fn of_workload(workload: &Workload) -> Self {
        let length = match workload.requests {
            Some(requests) => ("requests", requests.to_string()),
            None => ("duration", Workload::DEFAULT_DURATION.to_string()),
        };
        let defaults = [
            length,
            ("targets", THROWAWAY.into()),
            ("keys", workload.keys.to_string()),
            ("prefix", workload.prefix.clone()),
            ("key_size", workload.key_size.to_string()),
            ("value_size", workload.value_size.to_string()),
            ("size_by", workload.size_by.to_string()),
            ("compressible", workload.compressible.to_string()),
            ("dist", workload.dist.to_string()),
            ("mix", workload.mix.to_string()),
            ("mget_keys", workload.mget_keys.to_string()),
            ("arrivals", workload.arrivals.to_string()),
            ("warmup", workload.warmup.to_string()),
            ("connections", workload.connections.to_string()),
            ("timeout", workload.timeout.to_string()),
            ("on_outage", workload.on_outage.to_string()),
            ("interval", workload.interval.to_string()),
            ("read_from", ReadFrom::default().to_string()),
            ("rendezvous_timeout", Span(RendezvousOptions::DEFAULT_TIMEOUT).to_string()),
        ];
        Self { defaults: defaults.into(), additions: [("targets", POOL)].into(), ..Self::default() }
    }

    fn text(mut self, id: &'static str, text: &'static str) -> Self {
        self.additions.remove(id);
        self.texts.insert(id, text);
        self
    }

    fn default_of(mut self, id: &'static str, default: impl ToString) -> Self {
        self.defaults.insert(id, default.to_string());
        self
    }

    fn without_default(mut self, id: &str) -> Self {
        self.defaults.remove(id);
        self
    }

    fn of_command(name: &str) -> Self {
        let usual = Self::of_workload(&Workload::default());
        match name {
            "run" => usual,
            "populate" | "clean" => usual.without_default("targets"),
            "compare" => {
                let mut changes = Self::of_workload(&default_workload_of_compare());
                changes.additions.insert("targets", "Each is a variant; join the members of a pool with commas");
                let dists = DEFAULT_DISTS.map(|dist| dist.to_string()).join(", ");
                let otherwise = Workload::default().dist;
                changes.default_of("dist", format!("{dists}; if another option is repeated, {otherwise}"))
            }
            "search" => usual
                .text("rate", "The first rate to try, in requests/s")
                .default_of("rate", SearchOptions::DEFAULT_FIRST_RATE)
                .text("duration", "How long each step lasts")
                .default_of("duration", SearchOptions::DEFAULT_STEP_DURATION)
                .default_of("pipeline", "deep enough not to bind; for --clients, 1")
                .default_of("precision", SearchOptions::DEFAULT_PRECISION)
                .default_of("max_clients", DEFAULT_MOST_CLIENTS),
            "predict" => usual
                .text("duration", "How much of the traffic counts")
                .default_of("duration", "enough for a steady figure")
                .default_of("warmup", "until the cache has settled")
                .text("rate", "Requests/s, which matter for TTLs and real servers")
                .default_of("rate", Rate(PredictOptions::ASSUMED_RATE))
                .text("fill_on_miss", "Always assumed: a read that misses stores its key")
                .text("no_populate", "Start from an empty cache")
                .default_of("hit_ratio", PredictOptions::DEFAULT_HIT_RATIO)
                .without_default("targets"),
            "trace" => usual
                .text("targets", "Only for --existing-keys: the servers to list the keys of, named as for run")
                .without_default("targets")
                .text("rate", "Give the requests times, at this many a second")
                .default_of("rate", "no times")
                .text("duration", "How long the trace lasts")
                .default_of("duration", format!("{} with --rate", Workload::DEFAULT_DURATION))
                .default_of("requests", format!("{} without --rate", TraceWriter::DEFAULT_REQUESTS)),
            "replay" => usual
                .text("prefix", "Put this before each key that does not start with it")
                .default_of("prefix", "none")
                .text("value_size", "Value length for keys that the trace gives none: N, MIN..MAX or etc")
                .text("rate", "Send this many requests/s, whatever times the trace has")
                .default_of("rate", "the trace's own timing")
                .text("duration", "Stop after this long")
                .default_of("duration", "the whole trace")
                .text("populate", "Write each of the trace's keys first")
                .default_of(
                    "pipeline",
                    format!("{} at full speed; else deep enough", Count(ReplayOptions::DEFAULT_PIPELINE)),
                ),
            "capture" => Self::default().default_of("duration", CaptureOptions::default().duration),
            "fit" => Self::default()
                .default_of("value_size", TraceFile::new("-").value_size)
                .default_of("model", FitModel::default()),
            _ => Self::default(),
        }
    }

    fn apply(&self, option: Arg) -> Arg {
        let id = option.get_id().as_str();
        let (usual_text, usual_default) = text_and_default(&option);
        let mut text = self.texts.get(id).map_or(usual_text, ToString::to_string);
        text.extend(self.additions.get(id).map(|addition| format!(". {addition}")));
        let help = help_line(&text, self.defaults.get(id).or(usual_default.as_ref()).map(String::as_str));
        option.help(help)
    }
}

pub(in crate::cli) fn with_defaults(all: Command) -> Command {
    all.mut_subcommands(|command| {
        let changes = Changes::of_command(command.get_name());
        command.mut_args(|option| changes.apply(option))
    })
}
