//! What each shard announces on joining, and what shard 0 decides from that. Both are stored as JSON.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::target::{Deployment, Target};
use crate::workload::{Fields, Plan, Shard, Workload, differences};

/// The setting that holds a digest of how the keys are divided among the shards.
const PARTITION: &str = "partition";
/// The settings in which the shards of one job may differ.
const PER_SHARD_SETTINGS: [&str; 2] = ["threads", "connections"];

/// What a shard announces on joining.
#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    /// Random, to tell this process from any other that has the same shard number.
    pub token: String,
    pub seed: Option<u64>,
    /// Everything that must be the same in all shards.
    pub settings: Fields,
}

impl Entry {
    pub(super) fn new(workload: &Workload, shard: &Shard, plan: &Plan, deployment: &Deployment) -> Self {
        let mut settings = workload.to_fields();
        settings.retain(|field, _| !PER_SHARD_SETTINGS.contains(&field.as_str()));
        let layout = json!({
            "targets": target_names(deployment),
            "flush": deployment.flush,
            "shards": shard.count,
            "weights": shard.weights,
            "replicated": shard.replicated,
            PARTITION: format!("{:016x}", plan.shard.as_ref().map_or(0, |part| part.digest())),
        });
        settings.extend(layout.as_object().cloned().unwrap_or_default());
        Self { token: format!("{:016x}", rand::random::<u64>()), seed: workload.seed, settings }
    }
}

pub(super) fn target_names(deployment: &Deployment) -> Vec<String> {
    deployment.targets.iter().map(Target::to_string).collect()
}

/// What all shards go on with. It is stored as the array `[seed, tokens]`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "(u64, Vec<Option<String>>)", into = "(u64, Vec<Option<String>>)")]
pub(super) struct Agreement {
    pub seed: u64,
    /// Each shard's token, if it arrived in time.
    pub tokens: Vec<Option<String>>,
}

impl From<(u64, Vec<Option<String>>)> for Agreement {
    fn from((seed, tokens): (u64, Vec<Option<String>>)) -> Self {
        Self { seed, tokens }
    }
}

impl From<Agreement> for (u64, Vec<Option<String>>) {
    fn from(agreement: Agreement) -> Self {
        (agreement.seed, agreement.tokens)
    }
}

/// Shard 0's answer to the entries: an agreement, or a message that says how they differ.
pub(super) type Decision = Result<Agreement, String>;

/// `entries` has a place for each shard, which is empty if that shard did not arrive.
pub(super) fn decide(entries: &[Option<Entry>]) -> Decision {
    let arrived = || entries.iter().flatten();
    let seed = arrived().find_map(|entry| entry.seed).or(Workload::default().seeded().seed).unwrap_or_default();
    for (index, entry) in entries.iter().enumerate() {
        let (Some(first), Some(entry)) = (arrived().next(), entry) else { continue };
        let mismatches = mismatches(first, entry, seed);
        if !mismatches.is_empty() {
            return Err(format!(
                "the workloads of shards 0 and {index} do not match: {}; give all the same options",
                mismatches.join("; ")
            ));
        }
    }
    let tokens = entries.iter().map(|entry| entry.as_ref().map(|entry| entry.token.clone())).collect();
    Ok(Agreement { seed, tokens })
}

fn mismatches(first: &Entry, entry: &Entry, seed: u64) -> Vec<String> {
    let mut differing = differences(&first.settings, &entry.settings);
    // The partition follows from the other settings, so it is worth naming only if nothing else differs.
    if differing.len() > 1 {
        differing.retain(|difference| difference.name != PARTITION);
    }
    let other_seed = entry.seed.filter(|own| *own != seed).map(|own| format!("seed {seed} against {own}"));
    differing.iter().map(ToString::to_string).chain(other_seed).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(token: &str, seed: Option<u64>, keys: u64, partition: &str) -> Option<Entry> {
        let settings = json!({ "keys": keys, "partition": partition });
        serde_json::from_value(json!({ "token": token, "seed": seed, "settings": settings })).unwrap()
    }

    #[test]
    fn the_stored_form_of_an_agreement_is_fixed() {
        let decision = decide(&[entry("a", None, 5, "p"), None, entry("c", Some(7), 5, "p")]);
        let stored = r#"{"Ok":[7,["a",null,"c"]]}"#;
        assert_eq!(serde_json::to_string(&decision).unwrap(), stored);
        assert_eq!(serde_json::from_str::<Decision>(stored).unwrap(), decision);
    }

    #[test]
    fn the_partition_is_named_only_if_no_other_setting_differs() {
        let first = entry("a", Some(1), 5, "p").unwrap();
        let against = |other: Option<Entry>| mismatches(&first, &other.unwrap(), 1);
        assert_eq!(against(entry("b", None, 5, "q")), ["partition p against q"]);
        assert_eq!(against(entry("b", Some(2), 6, "q")), ["keys 5 against 6", "seed 1 against 2"]);
    }
}
