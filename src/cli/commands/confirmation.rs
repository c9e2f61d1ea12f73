//! The command line that would confirm a prediction.

use clap::parser::ValueSource;
use clap::{ArgMatches, Args};
use skewer::analysis::{Prediction, Sizing};
use skewer::units::ByteSize;

use super::trace_input::LayoutArgs;
use crate::cli::invocation::option_words;
use crate::cli::server_args::AccessArgs;
use crate::cli::workload_args::WorkloadArgs;

/// The options for the workload, the servers and a trace's format, as they were typed.
fn given_options(matches: &ArgMatches) -> Vec<String> {
    let shared =
        AccessArgs::augment_args(WorkloadArgs::augment_args(LayoutArgs::augment_args(clap::Command::new("run"))));
    let mut words = Vec::new();
    for option in shared.get_arguments() {
        let id = option.get_id().as_str();
        let Some(flag) = option.get_long().filter(|_| matches.value_source(id) == Some(ValueSource::CommandLine))
        else {
            continue;
        };
        if option.get_action().takes_values() {
            words.extend(
                matches
                    .get_raw(id)
                    .into_iter()
                    .flatten()
                    .flat_map(|value| option_words(flag, &value.to_string_lossy())),
            );
        } else {
            words.push(format!("--{flag}"));
        }
    }
    words
}

/// The targets, with the settings of the answer if skewer starts them.
fn server_words(sizing: &Sizing, bytes: u64) -> Vec<String> {
    let mut words = sizing.targets.clone();
    if words.is_empty() {
        words.push(if sizing.eviction.is_some() { "local:redis" } else { "local:memcached" }.into());
    } else if !sizing.throwaway {
        return words;
    }
    words.extend(option_words("memory", &ByteSize(bytes).to_string()));
    words.extend(sizing.eviction.iter().flat_map(|policy| option_words("eviction", policy)));
    words
}

/// A run of the same requests, or a replay of the same trace. `command` describes this process's own arguments.
pub(super) fn confirming_line(prediction: &Prediction, sizing: &Sizing, command: clap::Command) -> Option<String> {
    // It would store made-up values under the user's own keys.
    if prediction.settings.as_ref().is_some_and(|workload| workload.existing_keys.is_some()) {
        return None;
    }
    let matches = command.try_get_matches().ok()?;
    let mut words = match &prediction.trace {
        Some(path) => vec!["replay".into(), path.clone()],
        None => vec!["run".into()],
    };
    words.extend(server_words(sizing, sizing.bytes?));
    words.extend(given_options(matches.subcommand()?.1));

    let played = sizing.played;
    if played.rate.is_some() {
        words.retain(|word| word != "--closed-loop");
    }
    let settings = prediction.settings.as_ref();
    let starts_empty = settings.is_some_and(|workload| workload.populate) && !prediction.steady_state;
    if starts_empty {
        words.retain(|word| word != "--populate");
    }
    let switches = [("--fill-on-miss", true), ("--no-populate", starts_empty)];
    for (switch, _) in switches.into_iter().filter(|(_, is_needed)| *is_needed) {
        words.extend(words.iter().all(|word| word != switch).then(|| switch.into()));
    }
    let chosen = [
        ("rate", played.rate.map(|rate| rate.to_string())),
        ("warmup", played.warmup_s.map(|seconds| format!("{}s", seconds.ceil()))),
        ("requests", played.requests.map(|requests| requests.to_string())),
        ("seed", settings.and_then(|workload| workload.seed).map(|seed| seed.to_string())),
    ];
    for (flag, value) in chosen {
        let is_given = words.contains(&format!("--{flag}"));
        words.extend(value.filter(|_| !is_given).iter().flat_map(|value| option_words(flag, value)));
    }
    Some(format!("skewer {}", shlex::try_join(words.iter().map(String::as_str)).ok()?))
}
