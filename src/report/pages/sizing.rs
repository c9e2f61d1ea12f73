//! A prediction's answer in the terms of real servers.

use crate::analysis::{NodeSizing, Policy, Sizing};
use crate::format::{bytes, count, or_unknown, percent};
use crate::report::describe::joined;
use crate::report::page::Block;
use crate::report::scale::Scale;

const MIB: u64 = 1 << 20;

/// As the server takes it.
fn setting(sizing: &Sizing, size: u64) -> String {
    match sizing.policy.parse() {
        Ok(Policy::Memcached) => format!("-m {}", size.div_ceil(MIB)),
        _ if size.is_multiple_of(MIB) => format!("maxmemory {}mb", size / MIB),
        _ => format!("maxmemory {}kb", size.div_ceil(1024)),
    }
}

fn name(sizing: &Sizing) -> String {
    let assumed = if sizing.targets.is_empty() { " (assumed)" } else { "" };
    let policy = sizing.eviction.as_ref().map_or(String::new(), |policy| format!(" with {policy}"));
    format!("{}{assumed}{policy}", sizing.software)
}

pub(super) fn answer(sizing: &Sizing) -> String {
    let goal = Scale::Share.label(sizing.hit_ratio);
    let each = match sizing.nodes.len() {
        1 => String::new(),
        nodes => format!(" on each of {nodes} nodes"),
    };
    let article = if goal.starts_with('8') { "an" } else { "a" };
    match (sizing.bytes, sizing.predicted_hit_ratio) {
        (Some(size), predicted) => {
            let is_readable = size.is_multiple_of(MIB) && size < 1024 * MIB;
            let remarks = joined([
                (!is_readable).then(|| bytes(size)),
                sizing.taken_bytes.map(|taken| format!("but takes about {}", bytes(taken))),
                predicted
                    .filter(|own| *own > sizing.hit_ratio + 0.01)
                    .map(|own| format!("which gives {}", percent(own))),
            ]);
            let remarks = if remarks.is_empty() { remarks } else { format!(" ({remarks})") };
            format!("{} needs {}{remarks}{each} for {article} {goal} hit ratio", name(sizing), setting(sizing, size))
        }
        (None, Some(best)) => {
            let shortfall = if best < sizing.hit_ratio { format!(", short of {goal}") } else { String::new() };
            let tried = or_unknown(sizing.most_tried_bytes, bytes);
            format!("{} hits {} with {tried}{each}{shortfall}", name(sizing), percent(best))
        }
        (None, None) => format!("{} reaches no {goal} hit ratio with any memory", name(sizing)),
    }
}

/// What a node spends, in a line.
fn costs(NodeSizing { learnt, .. }: &NodeSizing) -> Option<String> {
    if let Some(memcached) = &learnt.memcached {
        let moving = if memcached.moves_pages { "move" } else { "do not move" };
        return Some(format!("{} slab classes, between which pages {moving}", memcached.chunk_bytes.len()));
    }
    let redis = learnt.redis.as_ref()?;
    let typical = redis.keys.get(redis.keys.len() / 3)?;
    Some(format!(
        "{} idle; {} for each connection; a key and value of {} take {:.0} B more, or {:.0} B with a TTL, besides the hash tables; maxmemory-samples {}",
        bytes(redis.idle_bytes),
        bytes(redis.client_bytes),
        bytes(typical.up_to_bytes.into()),
        typical.overhead_bytes,
        typical.overhead_with_ttl_bytes,
        redis.samples
    ))
}

fn holds_other_keys(sizing: &Sizing) -> bool {
    sizing.nodes.iter().any(|node| node.other_keys > 0)
}

pub(super) fn facts(sizings: &[Sizing]) -> Vec<(&'static str, String)> {
    let mut facts = Vec::new();
    for sizing in sizings {
        let Some(hit_ratio) = sizing.present_hit_ratio.filter(|_| !sizing.throwaway) else { continue };
        let limit = match &sizing.nodes[..] {
            [only] => or_unknown(only.memory_limit_bytes, bytes),
            _ => "limits".into(),
        };
        let alone = if holds_other_keys(sizing) { ", if it held no other keys" } else { "" };
        facts.push(("Now", format!("{} would hit {} at the present {limit}{alone}", name(sizing), percent(hit_ratio))));
    }
    let mut described = Vec::new();
    for node in sizings.iter().filter(|sizing| !sizing.targets.is_empty()).flat_map(|sizing| &sizing.nodes) {
        if !described.contains(&&node.software) {
            described.push(&node.software);
            facts.extend(costs(node).map(|costs| ("Learnt", format!("{}: {costs}", node.software))));
        }
    }
    facts
}

/// The line that confirms the answer, and what must be done before it.
pub(super) fn confirmation(sizing: &Sizing) -> Option<Block> {
    let policy = sizing.eviction.as_ref().map_or(String::new(), |policy| format!(" and maxmemory-policy {policy}"));
    let purpose = match sizing.throwaway || sizing.targets.is_empty() {
        true => "To confirm it:".into(),
        false if holds_other_keys(sizing) => format!(
            "To confirm it, give an empty server {}{policy}, and run this on it. This one would evict the keys that it holds:",
            setting(sizing, sizing.bytes?)
        ),
        false => format!("To confirm it, give the server {}{policy}, and run:", setting(sizing, sizing.bytes?)),
    };
    Some(Block::Command { purpose, line: sizing.confirm.clone()? })
}

pub(super) fn nodes_table(sizing: &Sizing) -> Block {
    let row = |node: &NodeSizing| {
        vec![
            node.address.clone(),
            or_unknown(node.share_of_reads, percent),
            or_unknown(node.items, count),
            or_unknown(node.predicted_hit_ratio, percent),
            or_unknown(node.memory_limit_bytes, bytes),
            or_unknown(node.present_hit_ratio, percent),
        ]
    };
    Block::table(["node", "reads", "keys", "hit ratio", "limit now", "hit ratio now"], sizing.nodes.iter().map(row))
}
