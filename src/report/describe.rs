//! Puts into words the parts of a run that several views show.

use crate::format::{count, micros, percent, plural, rate, seconds};
use crate::result::{Check, Incident, Layout, Metric, RunResult, ServerResult, Sweep, TargetInfo};
use crate::workload::{Arrivals, OnOutage, SizeBy, Sizes, Skew, Workload};

/// A longer list, as of a fitted workload, is only counted.
const MOST_LISTED_SIZES: usize = 8;

fn shortened(list: String) -> String {
    match list.matches('=').count() {
        entries if entries > MOST_LISTED_SIZES => format!("one of {entries}"),
        _ => list,
    }
}

/// The parts that are present, with commas between them.
pub(super) fn joined(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// A description as separate phrases, so that a comparison can keep those that all its runs share.
pub(super) type Phrases = Vec<String>;

pub(super) fn describe_target(target: &TargetInfo, servers: &[ServerResult]) -> String {
    target_phrases(target, servers).join(", ")
}

pub(super) fn describe_workload(workload: &Workload) -> String {
    workload_phrases(workload).join(", ")
}

pub(super) fn describe_skew(Skew { hot_keys, share }: &Skew) -> String {
    match hot_keys {
        1 => format!("the hottest key gets {} of the requests", percent(*share)),
        _ => format!("the hottest 1% of the keys ({}) get {} of the requests", count(*hot_keys), percent(*share)),
    }
}

/// The option's value, with what it means.
pub(super) fn describe_arrivals(arrivals: Arrivals) -> String {
    let meaning = match arrivals {
        Arrivals::Fixed => "even",
        Arrivals::Gpd(shape) if shape > 0.0 => "bursty",
        _ => "random",
    };
    format!("{meaning} arrivals ({arrivals})")
}

pub(super) fn describe_load(result: &RunResult) -> String {
    load_phrases(result).join(", ")
}

/// Each program that the servers run, once.
fn software(target: &TargetInfo, servers: &[ServerResult]) -> String {
    let mut names: Vec<&str> = Vec::new();
    for name in target.software.iter().chain(servers.iter().filter_map(|server| server.software.as_ref())) {
        if !names.contains(&name.as_str()) {
            names.push(name);
        }
    }
    if names.is_empty() { "unknown version".into() } else { names.join(" and ") }
}

pub(super) fn target_phrases(target: &TargetInfo, servers: &[ServerResult]) -> Phrases {
    let names = match &target.targets[..] {
        [first, _, ..] if target.throwaway => first.clone(),
        [first, _, _, _, ..] => format!("{first} and {} more", target.targets.len() - 1),
        few => few.join(" "),
    };
    let phrases = [
        Some(names),
        Some(software(target, servers)),
        (target.layout == Layout::Pool).then(|| format!("pool of {}", target.servers)),
        (target.layout == Layout::Cluster).then(|| format!("cluster of {}", target.servers)),
        (matches!(target.layout, Layout::Replicated | Layout::Sentinel) && target.servers > 1)
            .then(|| format!("primary and {}", plural(target.servers as u64 - 1, "replica"))),
        target.throwaway.then(|| "throwaway".into()),
        Some(target.protocol.clone()),
        target.tls.then(|| "TLS".into()),
    ];
    phrases.into_iter().flatten().collect()
}

pub(super) fn workload_phrases(workload: &Workload) -> Phrases {
    // A value from a later version that this one cannot read is shown as saved, not as the default that replaced it.
    let unknown = |name: &str| workload.unknown.get(name).map(|value| value.to_string().replace('"', ""));
    let keys = unknown("keys").unwrap_or(workload.keys.to_string());
    let dist = unknown("dist").unwrap_or(workload.dist.to_string());
    let mix = unknown("mix").unwrap_or(workload.mix.to_string());
    let key_size = unknown("key_size").unwrap_or(workload.key_size.to_string());
    let value_size = unknown("value_size").unwrap_or(workload.value_size.to_string());
    let [key_size, value_size] = [key_size, value_size].map(shortened);
    let unknown_names: Vec<&str> = workload.unknown.keys().map(String::as_str).collect();
    let names: Vec<&str> = workload.spaces.iter().map(|space| space.name.as_str()).collect();
    let own_names = [
        workload.key_format.as_ref().map(|format| format!("named {format}")),
        workload.key_file.as_ref().map(|path| format!("keys from {}", path.display())),
        workload.existing_keys.as_ref().map(|pattern| format!("existing keys {pattern}")),
    ];
    let has_own_sizes = !workload.populate_with.is_empty()
        && workload.templates().all(|template| !template.contains("{value}") && !template.contains("{value:new}"));
    let own_values = workload.value_file.as_ref().map(|path| format!("values from {}", path.display()));
    let sizes = match (own_names.into_iter().flatten().next(), own_values) {
        (None, None) if key_size == value_size && workload.key_size == Sizes::ETC => {
            vec!["realistic sizes (etc)".into()]
        }
        (None, None) if key_size == value_size => vec![format!("{key_size} sizes")],
        // Where nothing of that size is stored, the value size would mislead.
        (Some(names), None) if (workload.existing_keys.is_some() && mix == "get=1") || has_own_sizes => vec![names],
        (names, values) => {
            vec![names.unwrap_or(format!("key size {key_size}")), values.unwrap_or(format!("value size {value_size}"))]
        }
    };
    let mut phrases = match &workload.hoagie {
        Some(hoagie) => [vec![format!("Hoagie with hours of {}", hoagie.hour), dist, mix], sizes].concat(),
        None if !workload.classes.is_empty() => {
            vec![format!("gap model of {} keys", count(workload.keys_of_classes())), mix]
        }
        None if names.is_empty() => [vec![format!("{keys} keys"), dist, mix], sizes].concat(),
        None => vec![format!("key spaces {}", names.join(" + "))],
    };
    let options = [
        workload.walk.filter(|scale| *scale > 0.0).map(|scale| format!("walk {scale}")),
        workload.value_format.map(|format| format!("{format} values")),
        (!workload.dist_of.is_empty())
            .then(|| joined(workload.dist_of.iter().map(|(name, dist)| Some(format!("{dist} for {name}"))))),
        (workload.size_by != SizeBy::Key).then(|| format!("sizes by {}", workload.size_by)),
        workload.ttl.as_ref().map(|ttl| format!("TTL {}", shortened(ttl.to_string()))),
        workload.fill_on_miss.then(|| "fill on miss".into()),
        (workload.miss_penalty.ns() > 0).then(|| format!("miss penalty {}", workload.miss_penalty)),
        workload.seed.map(|seed| format!("seed {seed}")),
        (!unknown_names.is_empty()).then(|| format!("not understood by this skewer: {}", unknown_names.join(" "))),
    ];
    phrases.extend(options.into_iter().flatten());
    phrases
}

pub(super) fn load_phrases(result: &RunResult) -> Phrases {
    let generator = &result.generator;
    let settings = &result.settings;
    let mut phrases = match (result.target_rate, result.trace.as_ref().and_then(|trace| trace.speed)) {
        (Some(target), Some(speed)) => {
            vec![format!("open loop at {speed} times the trace's speed"), format!("{}/s", rate(target))]
        }
        (Some(target), None) => vec![format!("open loop at {}/s", rate(target)), describe_arrivals(settings.arrivals)],
        (None, _) => vec!["closed loop".into()],
    };
    let limits = [
        settings.per_connection.then(|| "requests per connection".into()),
        settings.same_keys.then(|| "the same keys on each".into()),
        settings.connection_rate.map(|ceiling| format!("at most {ceiling}/s on each")),
        settings.whole_batches.then(|| "whole batches".into()),
        (settings.on_outage != OnOutage::Wait).then(|| format!("{} on outage", settings.on_outage)),
        settings.reconnect_every.map(|requests| format!("reconnect every {}", plural(requests.0, "request"))),
        settings.max_rate.map(|ceiling| format!("at most {}/s", rate(ceiling.0))),
        Some(plural(generator.connections, "connection") + if result.servers.len() > 1 { " each" } else { "" }),
        (result.target_rate.is_none() || settings.pipeline.is_some())
            .then(|| format!("pipeline {}", generator.pipeline)),
        Some(plural(generator.threads, "thread")),
    ];
    phrases.extend(limits.into_iter().flatten());
    phrases
}

/// Such as "outage of host:6379".
pub(super) fn incident_name(incident: &Incident) -> String {
    format!("{} of {}", incident.cause, incident.server)
}

pub(super) fn describe_check(check: &Check) -> String {
    let show = match check.metric() {
        Some(Metric::Quantile(_) | Metric::Mean) => micros,
        Some(Metric::Errors | Metric::HitRatio) => percent,
        Some(Metric::Throughput) | None => rate,
    };
    format!("{} ({})", check.condition, check.measured.map_or("unknown".into(), show))
}

pub(super) fn missed_conditions(result: &RunResult) -> Option<String> {
    let missed = result.goal.iter().flatten().map(|check| (!check.met).then(|| describe_check(check)));
    result.missed_goal().then(|| format!("missed the goal {}", joined(missed)))
}

/// A labelled line on evictions while populating, which no other figure includes. Of several runs, it is about the
/// one with the most.
pub(super) fn populating_fact<'a>(runs: impl IntoIterator<Item = &'a RunResult>) -> Option<(&'static str, String)> {
    let sweeps = runs.into_iter().filter_map(|run| run.populate.as_ref());
    let sweep = sweeps.filter(|sweep| sweep.evictions > Some(0)).max_by_key(|sweep| sweep.evictions)?;
    Some(("Before", sweep.describe_populating()))
}

impl Sweep {
    /// A line on the populating that this was.
    pub fn describe_populating(&self) -> String {
        let evicted = self.evictions.filter(|evictions| *evictions > 0);
        let evicted = evicted
            .map_or(String::new(), |evictions| format!("; the server evicted {} to make room", count(evictions)));
        format!("Populated {} in {}{evicted}", plural(self.keys, "key"), seconds(self.elapsed_s))
    }

    /// A line on the cleaning that this was.
    pub fn describe_cleaning(&self) -> String {
        let hint = if self.removed * 2 < self.keys {
            ". Unless the rest have expired or were evicted or never written, use the --keys, --prefix and --key-size \
             (or --key-format, --populate-with, --workload) that populated it, and the same targets and --hash"
        } else {
            ""
        };
        let left = self.keys_left.filter(|keys| *keys > 0 && hint.is_empty()).map_or(String::new(), |keys| {
            format!(
                ". Still stored: {}. If skewer wrote those too, give the --keys and --prefix that it had",
                plural(keys, "key")
            )
        });
        format!(
            "Removed {} of {} in {}{hint}{left}",
            count(self.removed),
            plural(self.keys, "key"),
            seconds(self.elapsed_s)
        )
    }
}
