//! What must hold between a run's result, the servers' counters, and a plain set that is given the same requests.

use std::collections::{HashMap, HashSet};

use super::case::{Case, Length};
use super::proxy::Seen;
use super::servers::Node;
use super::session::Session;
use super::stream;
use super::wire::{Access, Action};
use crate::support::Json;

/// The operations that a mix draws. Fills and retirements come on top of them.
pub const MIXED_OPS: [&str; 4] = ["get", "set", "delete", "mget"];

/// An access that a server saw, and how the plain set answered it.
pub struct Played {
    pub port: u16,
    pub access: Access,
    pub was_there: bool,
}

/// One process's result, and what the servers saw of each of its stages.
pub struct Run {
    pub result: Json,
    pub populating: Vec<Played>,
    pub warmup: Vec<Played>,
    pub measured: Vec<Played>,
}

impl Run {
    fn everything(&self) -> impl Iterator<Item = &Played> {
        self.populating.iter().chain(self.traffic())
    }

    pub fn traffic(&self) -> impl Iterator<Item = &Played> {
        self.warmup.iter().chain(&self.measured)
    }
}

/// A figure of one operation. A result leaves out the operations that its workload does not have.
pub fn of_op(result: &Json, op: &str, path: &str) -> u64 {
    if result.at("ops").get(op).is_some() { result.count(&format!("ops.{op}.{path}")) } else { 0 }
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
struct Counts {
    hits: u64,
    misses: u64,
    stores: u64,
    deletes: u64,
}

impl Counts {
    fn of_plain_set<'a>(all: impl IntoIterator<Item = &'a Played>) -> Self {
        let mut counts = Self::default();
        for played in all {
            match played.access.action {
                Action::Read if played.was_there => counts.hits += 1,
                Action::Read => counts.misses += 1,
                Action::Store => counts.stores += 1,
                Action::Delete => counts.deletes += 1,
            }
        }
        counts
    }

    fn of_client(result: &Json) -> Self {
        Self {
            hits: result.count("hits"),
            misses: result.count("misses"),
            stores: of_op(result, "set", "count") + of_op(result, "fill", "count"),
            deletes: of_op(result, "delete", "count") + of_op(result, "retire", "count"),
        }
    }

    /// The servers' figures as a result gives them.
    fn reported(result: &Json) -> Self {
        Self {
            hits: result.count("server.hits"),
            misses: result.count("server.misses"),
            stores: result.count("server.sets"),
            deletes: result.count("server.deletes"),
        }
    }

    /// The servers' counters, which run from their start, less those of an earlier look.
    fn of_servers(nodes: &[Node], earlier: Self) -> Self {
        Self {
            hits: total(nodes, "get_hits") - earlier.hits,
            misses: total(nodes, "get_misses") - earlier.misses,
            stores: total(nodes, "cmd_set") - earlier.stores,
            deletes: total(nodes, "cmd_delete") - earlier.deletes,
        }
    }

    fn without_reads(self) -> Self {
        Self { hits: 0, misses: 0, ..self }
    }
}

fn total(nodes: &[Node], counter: &str) -> u64 {
    nodes.iter().map(|node| node.server.counter(counter)).sum()
}

/// Panics at the first thing that does not hold.
pub fn run_and_check(session: &mut Session) {
    let case = session.case;
    let nodes = session.servers.nodes(&case.target);
    let counters_before = Counts::of_servers(nodes, Counts::default());
    let mut plain_set = HashSet::new();
    let mut runs = Vec::new();
    // Shards run one after another, which tells whose requests the servers see.
    for shard in &case.options.shards {
        let finished = session.run(shard);
        if finished.code == Some(2) && finished.stderr.contains("too few keys") {
            // A shard gets no key if there is only a handful, or if its weight is less than any key's.
            let few = if case.facts.is_starved { 3000 } else { 30 };
            assert!(case.is_sharded() && !case.facts.is_replicated && case.facts.keys <= few, "{finished:?}");
            return;
        }
        // A run in which nothing succeeded may count as failed, and still has a result.
        let has_nothing = finished.code == Some(1) && finished.json().count("requests.ok") == 0;
        let result = if has_nothing { finished.result() } else { finished.exits(0).result() };
        let run = split_into_stages(result, play(session.servers.take_log(), &mut plain_set));
        check_accounts(case, &run);
        check_counts(&run, plain_set.len());
        stream::check_against_trace(session, shard, &run);
        stream::check_sequences_go_on(case, &run);
        runs.push(run);
    }
    check_servers(case, &runs, Counts::of_servers(nodes, counters_before));
    assert_eq!(total(nodes, "curr_items"), plain_set.len() as u64, "the keys of the servers and of the plain set");
    check_populating(case, &runs);
    if let Length::Requests(requests) = case.length {
        let scheduled: u64 = runs.iter().map(|run| run.result.count("requests.scheduled")).sum();
        assert_eq!(scheduled, requests, "the requests that were scheduled, and -n");
    }
    if case.is_sharded() {
        check_merged(case, &runs, &session.merge(runs.iter().map(|run| &run.result)));
        check_keys_are_not_shared(case, &runs);
    }
}

/// One set stands for all servers, so a key that goes now to one and now to another shows as a wrong hit.
fn play(log: Vec<Seen>, plain_set: &mut HashSet<String>) -> Vec<Played> {
    let play_one = |Seen { port, access }| {
        let was_there = match access.action {
            Action::Read => plain_set.contains(&access.key),
            Action::Store => !plain_set.insert(access.key.clone()),
            Action::Delete => plain_set.remove(&access.key),
        };
        Played { port, access, was_there }
    };
    log.into_iter().map(play_one).collect()
}

/// The result says how long the first and the last stage are. If it is wrong, the other checks see it.
fn split_into_stages(result: Json, mut all: Vec<Played>) -> Run {
    let Counts { hits, misses, stores, deletes } = Counts::of_client(&result);
    let measured_count = (hits + misses + stores + deletes) as usize;
    let populated_count = if result.at("populate").is_null() { 0 } else { result.count("populate.keys") as usize };
    assert!(
        populated_count + measured_count <= all.len(),
        "the result has {populated_count} keys populated and {measured_count} measured; the servers saw {}",
        all.len()
    );
    let measured = all.split_off(all.len() - measured_count);
    let warmup = all.split_off(populated_count);
    Run { result, populating: all, warmup, measured }
}

/// What `Finished::result` does not check already.
fn check_accounts(case: &Case, run: &Run) {
    let result = &run.result;
    for outcome in ["errors", "timeouts", "lost"] {
        let path = format!("requests.{outcome}");
        let upkeep = of_op(result, "fill", &path) + of_op(result, "retire", &path);
        assert_eq!(result.count(&path) + upkeep, 0, "{outcome} on healthy servers: {}", result.at("errors"));
    }
    for path in ["requests.scheduled", "requests.ok", "requests.unsent"] {
        let over_ops: u64 = MIXED_OPS.iter().map(|op| of_op(result, op, path)).sum();
        assert_eq!(over_ops, result.count(path), "the operations' {path}");
        if !result.list("phases").is_empty() {
            assert_eq!(result.sum("phases", path), result.count(path), "the phases' {path}");
        }
        // A multi-get counts once on each server that it goes to.
        if case.is_single_server() || case.facts.mget_keys.is_none() {
            assert_eq!(result.sum("servers", path), result.count(path), "the servers' {path}");
        }
    }
    if case.warmup_ms == 0 {
        assert_eq!(run.warmup.len(), 0, "accesses that the servers saw and the result does not count");
    }
    match case.duration_ms() {
        Some(duration_ms) => {
            let elapsed_ms = result.number("elapsed_s") * 1000.0;
            assert!(elapsed_ms.round() >= duration_ms as f64, "the run ended early, after {elapsed_ms} ms");
        }
        None if !case.facts.is_open_loop => assert_eq!(result.count("requests.unsent"), 0, "a counted closed loop"),
        None => {}
    }
    if case.facts.verifies {
        assert_eq!(result.count("verify.checked"), result.count("hits"), "values checked, and hits");
        assert_eq!(result.count("verify.corrupt"), 0, "corrupt values");
    }
}

fn check_counts(run: &Run, keys: usize) {
    let result = &run.result;
    let expected = Counts::of_plain_set(&run.measured);
    assert_eq!(Counts::of_client(result), expected, "the client's counts, and the plain set's");
    assert_eq!(Counts::reported(result), expected, "the result's server counts, and the plain set's");
    assert_eq!(result.count("server.keys"), keys as u64, "the result's count of keys, and the plain set's");
    assert!(!result.warns("server_counts_differ"), "{}", result.at("warnings"));

    let removed = run.measured.iter().filter(|played| played.access.action == Action::Delete && played.was_there);
    let delete_hits = of_op(result, "delete", "hits") + of_op(result, "retire", "hits");
    assert_eq!(delete_hits, removed.count() as u64, "deletes that found their key, and the plain set's");

    for server in result.list("servers") {
        let address = server.at("address").as_str().unwrap();
        let own = run.measured.iter().filter(|played| address.ends_with(&format!(":{}", played.port)));
        let expected = Counts::of_plain_set(own);
        assert_eq!(Counts::reported(&server), expected, "the counts of {address}, and the plain set's");
        assert_eq!(server.count("hits"), expected.hits, "the client's hits on {address}");
        assert_eq!(server.count("misses"), expected.misses, "the client's misses on {address}");
    }
}

/// A shard that finds keys on a server looks at some before it writes, which Redis counts as hits and misses.
fn comparable_across_shards(case: &Case, counts: Counts) -> Counts {
    if case.is_sharded() && case.target.is_redis { counts.without_reads() } else { counts }
}

/// Over the whole case, by the test's own look at the servers.
fn check_servers(case: &Case, runs: &[Run], counted: Counts) {
    let expected = Counts::of_plain_set(runs.iter().flat_map(Run::everything));
    assert_eq!(
        comparable_across_shards(case, counted),
        comparable_across_shards(case, expected),
        "the servers' counters, and the plain set's"
    );
}

fn check_populating(case: &Case, runs: &[Run]) {
    let mut populated = HashSet::new();
    for Played { access, .. } in runs.iter().flat_map(|run| &run.populating) {
        assert!(case.facts.populates && access.action == Action::Store, "populating sent {access:?}");
        assert!(populated.insert(&access.key), "{} was populated twice", access.key);
    }
    if !case.facts.populates {
        return;
    }
    if !case.facts.is_hoagie {
        assert_eq!(populated.len() as u64, case.facts.keys, "the keys that were populated, and the data set's");
    }
    for Played { access, .. } in runs.iter().flat_map(Run::traffic) {
        assert!(populated.contains(&access.key), "{access:?} is for a key that was not populated");
    }
}

fn check_merged(case: &Case, runs: &[Run], merged: &Json) {
    assert_eq!(merged.list("merged.shards").len(), runs.len(), "the shards that were merged");
    for path in ["requests.scheduled", "requests.ok", "requests.unsent"] {
        let over_shards: u64 = runs.iter().map(|run| run.result.count(path)).sum();
        assert_eq!(merged.count(path), over_shards, "the merged {path}, and the shards'");
    }
    let expected = Counts::of_plain_set(runs.iter().flat_map(|run| &run.measured));
    assert_eq!(Counts::of_client(merged), expected, "the merged counts, and the plain set's");

    // The servers' figures run from the first shard's start to the last one's end, with all that lies between.
    let spanned = Counts::of_plain_set(runs[0].measured.iter().chain(runs[1..].iter().flat_map(Run::everything)));
    assert_eq!(
        comparable_across_shards(case, Counts::reported(merged)),
        comparable_across_shards(case, spanned),
        "the merged server counts, and the plain set's"
    );
}

fn check_keys_are_not_shared(case: &Case, runs: &[Run]) {
    if case.facts.is_replicated {
        return;
    }
    let mut owners = HashMap::new();
    for (shard, run) in runs.iter().enumerate() {
        for Played { access, .. } in run.everything() {
            assert_eq!(*owners.entry(&access.key).or_insert(shard), shard, "two shards used {}", access.key);
        }
    }
}
