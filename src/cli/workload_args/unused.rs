//! Which workload options each command has no use for.

use std::path::PathBuf;

use clap::Arg;

use super::flags::WorkloadArgs;

/// What a command does with its workload, where that leaves some options unused. `run` uses them all.
#[derive(Debug, Clone, Copy)]
pub(in crate::cli) enum WorkloadUse {
    Populate,
    Clean,
    Compare,
    Predict,
    PredictFromTrace,
    Search,
    Trace,
    Replay,
}

/// The ids of the options that a command leaves out of its help. It still parses them, so that one set of options can
/// be passed to every command.
pub(in crate::cli) struct UnusedOptions {
    /// These have no effect, and get a note if they are given.
    pub idle: Vec<&'static str>,
    /// The library refuses these, with a reason of its own.
    pub refused: Vec<&'static str>,
}

/// Declares a variable for each field of [`WorkloadArgs`], which holds clap's id of that option. It does not compile
/// unless every field is listed.
macro_rules! let_option_ids {
    ($($field:ident),* $(,)?) => {
        let _ = |arguments: WorkloadArgs| WorkloadArgs { $($field: arguments.$field),* };
        $(let $field = stringify!($field);)*
    };
}

impl WorkloadArgs {
    /// The options that a command does not use. One that every command uses needs only `let _ = its_name;` here.
    #[deny(unused_variables)]
    pub(in crate::cli) fn unused_options(&self, workload_use: WorkloadUse) -> UnusedOptions {
        let_option_ids! {
            workload, keys, scale, prefix, key_size, value_size, compressible, ttl, dist, walk, mix, mget_keys, command,
            fill_on_miss, miss_penalty, verify, hour, retire, seed, rate, closed_loop, arrivals, max_rate, duration,
            requests, warmup, no_populate, populate, connections, pipeline, threads, timeout, on_outage,
            reconnect_every, interval, key_format, first_id, key_file, existing_keys, value_format, value_file,
            populate_with, setup, size_by, whole_batches, per_connection, dist_of, same_keys, connection_rate,
            stop_on_error, unchecked_commands, inline,
        }
        // Options that shape a run's traffic, which writing or deleting the data set does not need.
        let traffic = [
            whole_batches,
            per_connection,
            dist_of,
            same_keys,
            connection_rate,
            stop_on_error,
            unchecked_commands,
            inline,
            dist,
            walk,
            mget_keys,
            fill_on_miss,
            miss_penalty,
            verify,
            arrivals,
            seed,
            warmup,
            populate,
            pipeline,
            interval,
            retire,
            closed_loop,
            on_outage,
            reconnect_every,
        ];
        // Options that choose the requests, which a trace does for itself.
        let generating = [
            size_by,
            per_connection,
            dist_of,
            same_keys,
            connection_rate,
            unchecked_commands,
            inline,
            workload,
            keys,
            scale,
            key_size,
            ttl,
            dist,
            walk,
            mix,
            mget_keys,
            command,
            hour,
            retire,
            closed_loop,
            warmup,
            key_format,
            first_id,
            key_file,
            existing_keys,
            value_file,
            populate_with,
        ];
        // Options that matter only if requests go to a server.
        let sending = [
            whole_batches,
            stop_on_error,
            setup,
            compressible,
            miss_penalty,
            verify,
            max_rate,
            pipeline,
            threads,
            timeout,
            on_outage,
            reconnect_every,
            interval,
        ];
        // The length of a run changes the data set only with Hoagie, whose keys grow with it.
        let may_be_hoagie = !self.workload.is_empty() || self.hour.is_some();
        let length: &[&str] = if may_be_hoagie { &[] } else { &[rate, duration, requests] };

        // The mix decides the data set only through incr, which makes values numbers, and insert, which adds keys.
        let has_in_mix = |name: &str| self.mix.iter().any(|mix| mix.weight(name).is_some());
        let has_counters = has_in_mix("incr");
        // Under the user's own names, only a key's value shows that it is skewer's.
        let is_told_by_values = self.key_format.is_some()
            || self.key_file.is_some()
            || self.existing_keys.is_some()
            || !self.workload.is_empty()
            || !self.populate_with.is_empty();

        let idle = match workload_use {
            WorkloadUse::Populate => {
                [&traffic[..], length, &[command, no_populate], unless(has_counters, &[mix])].concat()
            }
            WorkloadUse::Clean => {
                let values = [value_size, value_format, value_file, compressible, no_populate];
                let has_use_for_mix =
                    !self.command.is_empty() || !self.workload.is_empty() || has_counters || has_in_mix("insert");
                [
                    &traffic[..],
                    length,
                    &[ttl, setup],
                    unless(is_told_by_values, &values),
                    unless(has_use_for_mix, &[mix]),
                ]
                .concat()
            }
            WorkloadUse::Compare => vec![no_populate, populate],
            WorkloadUse::Predict => sending.to_vec(),
            WorkloadUse::PredictFromTrace => [
                &sending[..],
                &generating,
                &[value_format, prefix, rate, arrivals, duration, requests, seed, no_populate, populate],
            ]
            .concat(),
            WorkloadUse::Search => vec![closed_loop],
            WorkloadUse::Trace => [&sending[..], &[connections, no_populate, populate]].concat(),
            WorkloadUse::Replay => [&generating[..], &[no_populate]].concat(),
        };
        let refused = match workload_use {
            WorkloadUse::Search => vec![requests],
            WorkloadUse::Replay => vec![verify],
            _ => Vec::new(),
        };
        UnusedOptions { idle, refused }
    }
}

/// For clap's `mut_args`: hides the options that a command does not use from its help.
pub(in crate::cli) fn hide_unused_options(workload_use: WorkloadUse) -> impl FnMut(Arg) -> Arg {
    // With these, the options for values and the mix matter to `populate` and `clean` too.
    let mix = "incr".parse().into_iter().collect();
    let arguments = WorkloadArgs { key_file: Some(PathBuf::new()), mix, ..WorkloadArgs::default() };
    let UnusedOptions { idle, refused } = arguments.unused_options(workload_use);
    move |option| {
        let id = option.get_id().as_str();
        if idle.contains(&id) || refused.contains(&id) { option.hide(true) } else { option }
    }
}

/// The options, unless they are of use.
fn unless<'a>(are_used: bool, options: &'a [&'static str]) -> &'a [&'static str] {
    if are_used { &[] } else { options }
}
