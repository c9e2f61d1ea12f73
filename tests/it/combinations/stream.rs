//! What must hold between the requests that the servers saw and those that `trace` writes.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::case::{Case, Length};
use super::checks::{MIXED_OPS, Played, Run, of_op};
use super::session::Session;
use super::wire::{Access, Action};
use crate::support::Json;

/// In a closed loop, a worker claims this many requests at once.
const BLOCK: u64 = 128;
/// In a closed loop, this many keys of a worker can wait for one server while the others are served.
const QUEUE: u64 = 1024;
/// Bounds the search for the requests of a shard that gets hardly any.
const LONGEST_TRACE: u64 = 2_000_000;

/// A row of a trace: a request, or one key of a multi-get.
struct Row {
    op: String,
    access: Access,
    value_size: usize,
}

fn parse(csv: &str) -> Vec<Row> {
    let row = |line: &str| {
        let [_time, op, key, value_size, _ttl] = line.split(',').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let action = match op {
            "get" | "mget" => Action::Read,
            "set" => Action::Store,
            "delete" | "retire" => Action::Delete,
            _ => panic!("{line}"),
        };
        let value_size = value_size.parse().unwrap();
        Row { op: op.into(), access: Access::new(action, key, value_size), value_size }
    };
    csv.lines().skip(1).map(row).collect()
}

fn rows_per_request(case: &Case, op: &str) -> u64 {
    if op == "mget" { case.facts.mget_keys.unwrap_or(1) } else { 1 }
}

pub fn check_against_trace(session: &mut Session, shard: &str, run: &Run) {
    let case = session.case;
    let facts = &case.facts;
    // Other streams must be the same with and without a warm-up, so their traces are not told of it.
    let warmup_ms = if facts.has_set_order || facts.is_hoagie { case.warmup_ms } else { 0 };
    if warmup_ms > 0 && !facts.is_open_loop {
        // Where the stream stands after the warm-up depends on the speed.
        return;
    }
    let (rows, leeway) = if facts.is_open_loop || case.duration_ms().is_none() {
        (parse(&session.trace(shard, case.length, warmup_ms)), 0)
    } else {
        let leeway = left_behind_at_most(case, session.servers.nodes(&case.target).len() as u64);
        (first_requests(session, shard, run.result.count("requests.scheduled"), leeway), leeway)
    };
    let left_over = subtract_what_was_seen(case, &rows, &run.measured);
    if leeway == 0 {
        check_scheduled(case, &rows, &run.result);
        check_left_over_is_unsent(case, &rows, &left_over, &run.result);
    }
    check_fills(case, &run.result);
    if case.connections == 1 {
        check_order(case, &rows, &run.measured);
    }
}

/// How many requests a timed closed loop can have drawn and not sent, while it sent later ones.
fn left_behind_at_most(case: &Case, servers: u64) -> u64 {
    let in_blocks = (case.threads - 1) * BLOCK;
    let in_queues = if servers == 1 { 0 } else { case.threads * servers * QUEUE };
    in_blocks + in_queues
}

/// The start of a closed loop's stream: the `scheduled` requests, and up to `leeway` more.
fn first_requests(session: &mut Session, shard: &str, scheduled: u64, leeway: u64) -> Vec<Row> {
    if scheduled == 0 {
        return Vec::new();
    }
    let wanted = scheduled + leeway;
    // -n counts the requests of all shards, and this one's share is not known beforehand.
    let mut total = wanted * session.case.options.shards.len() as u64;
    loop {
        let mut rows = parse(&session.trace(shard, Length::Requests(total), 0));
        let mut requests = 0;
        let mut end = 0;
        while requests < wanted && end < rows.len() {
            end += rows_per_request(session.case, &rows[end].op) as usize;
            requests += 1;
        }
        if requests == wanted || total >= LONGEST_TRACE {
            rows.truncate(end);
            return rows;
        }
        total = (2 * total * wanted / requests.max(1)).min(LONGEST_TRACE);
    }
}

/// Takes each access that the servers saw from those of the trace and from the fills that its misses call for.
/// Returns how many of each action are left.
fn subtract_what_was_seen(case: &Case, rows: &[Row], seen: &[Played]) -> BTreeMap<Action, u64> {
    let value_sizes: HashMap<&str, usize> = rows.iter().map(|row| (&row.access.key[..], row.value_size)).collect();
    let mut owed = BTreeMap::<Access, u64>::new();
    for row in rows {
        *owed.entry(row.access.clone()).or_default() += 1;
    }
    for (place, Played { access, was_there, .. }) in seen.iter().enumerate() {
        match owed.get_mut(access) {
            Some(count @ 1..) => *count -= 1,
            Some(0) => panic!("access {place} of {} is {access:?}, once more than in the trace", seen.len()),
            None => panic!("access {place} of {} is {access:?}, which is not in the trace", seen.len()),
        }
        if case.facts.fills && access.action == Action::Read && !was_there {
            *owed.entry(Access::new(Action::Store, &access.key, value_sizes[&access.key[..]])).or_default() += 1;
        }
    }
    let mut left_over = BTreeMap::from([(Action::Read, 0), (Action::Store, 0), (Action::Delete, 0)]);
    for (access, count) in owed {
        *left_over.entry(access.action).or_default() += count;
    }
    left_over
}

fn count_rows(rows: &[Row], op: &str) -> u64 {
    rows.iter().filter(|row| row.op == op).count() as u64
}

fn check_scheduled(case: &Case, rows: &[Row], result: &Json) {
    for op in MIXED_OPS {
        let scheduled = of_op(result, op, "requests.scheduled") * rows_per_request(case, op);
        assert_eq!(scheduled, count_rows(rows, op), "the keys of {op} that were scheduled, and those in the trace");
    }
    // A run that falls behind does not count the retirements that it never came to.
    if result.count("requests.unsent") + of_op(result, "retire", "requests.unsent") == 0 {
        assert_eq!(of_op(result, "retire", "count"), count_rows(rows, "retire"), "retirements, and the trace's");
    }
}

/// What the servers did not see must be what the result calls unsent. Mostly both are nothing.
fn check_left_over_is_unsent(case: &Case, rows: &[Row], left_over: &BTreeMap<Action, u64>, result: &Json) {
    let unsent = |op| of_op(result, op, "requests.unsent");
    // A multi-get is unsent if any part is, and the keys of its other parts count as hits and misses.
    let mget_keys_read = of_op(result, "mget", "hits") + of_op(result, "mget", "misses");
    let mget_keys_unread = count_rows(rows, "mget") - mget_keys_read;
    let width = rows_per_request(case, "mget");
    let smallest_part = if case.is_single_server() { width } else { 1 };
    assert!(
        (unsent("mget") * smallest_part..=unsent("mget") * width).contains(&mget_keys_unread),
        "{} multi-gets are unsent, and {mget_keys_unread} of their keys unread",
        unsent("mget")
    );
    let not_filled = if case.facts.fills { result.count("misses") - of_op(result, "fill", "count") } else { 0 };
    let not_retired = count_rows(rows, "retire") - of_op(result, "retire", "count");
    let expected = BTreeMap::from([
        (Action::Read, unsent("get") + mget_keys_unread),
        (Action::Store, unsent("set") + not_filled),
        (Action::Delete, unsent("delete") + not_retired),
    ]);
    assert_eq!(*left_over, expected, "what the servers did not see of the trace, and what the result calls unsent");
}

fn check_fills(case: &Case, result: &Json) {
    let fills = of_op(result, "fill", "count");
    if !case.facts.fills {
        assert_eq!(fills, 0, "fills that were not asked for");
    } else if case.is_single_server() || of_op(result, "mget", "requests.unsent") == 0 {
        // Only a multi-get that was sent in part has misses that it does not fill.
        assert_eq!(fills, result.count("misses"), "fills, and misses");
    }
}

/// With one connection to each server, each sees its requests in the order of the trace.
fn check_order(case: &Case, rows: &[Row], seen: &[Played]) {
    let has_a_place = |access: &Access| match access.action {
        // The parts of a multi-get are sorted by slot, and in a closed loop go ahead of what waits.
        Action::Read => case.is_single_server() || case.facts.mget_keys.is_none(),
        // A fill looks like any other store.
        Action::Store => !case.facts.fills,
        Action::Delete => true,
    };
    let mut rest_by_server = HashMap::new();
    for (place, Played { port, access, .. }) in seen.iter().enumerate() {
        let rest = rest_by_server.entry(port).or_insert_with(|| rows.iter());
        let is_in_order = !has_a_place(access) || rest.any(|row| row.access == *access);
        assert!(is_in_order, "access {place} is {access:?}, out of the trace's order");
    }
}

/// A sequence that is too long to wrap asks for no key twice: not after a warm-up, and not after a multi-get.
/// A trace cannot show that, since it would make the same mistake.
pub fn check_sequences_go_on(case: &Case, run: &Run) {
    let mut asked = HashSet::new();
    for Played { access, .. } in run.traffic() {
        let is_in_sequence = case.facts.endless_sequences.iter().any(|prefix| access.key.starts_with(prefix));
        let may_be_fill = case.facts.fills && access.action == Action::Store;
        if is_in_sequence && !may_be_fill {
            assert!(asked.insert(&access.key), "{} came again before its sequence had wrapped", access.key);
        }
    }
}
