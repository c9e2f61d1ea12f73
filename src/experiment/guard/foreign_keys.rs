//! Estimates how many of a server's keys are other people's, from a sample of limited size.

use super::headroom::Evicts;
use super::host::Host;
use super::ownership::Ownership;
use crate::target::{Admin, Database, Sample};

/// The most names that are listed in a database, however many it has.
pub(super) const MOST_NAMES: u64 = 250_000;
const MOST_NAMES_IN_QUICK_CHECK: u64 = 10_000;
/// How many names that are not skewer's have their values looked at: at first, and if none of those is at risk.
const LOOKUPS: [usize; 2] = [500, 20_000];
/// Without a listing, skewer's own keys are only estimated. An excess within this share is put down to that.
const OWN_KEYS_TOLERANCE: f64 = 0.03;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    /// Enough to decide whether to watch a server that has room. A replay's keys count as other people's.
    NamesOnly,
    Thorough,
}

/// Keys that skewer did not write, and that the server may evict.
#[derive(Debug, Clone, Default)]
pub(super) struct ForeignKeys {
    pub keys: u64,
    /// Keys without a TTL, of any owner, on a server that evicts only those with one.
    pub keys_not_at_risk: u64,
    pub unlisted_because: Option<String>,
}

/// `own_keys` is how many the workload is known to have there, for a server that will not list its keys.
pub(super) async fn estimate(
    host: &Host,
    sample: &Sample,
    ownership: &Ownership,
    evicts: Evicts,
    effort: Effort,
    own_keys: u64,
) -> ForeignKeys {
    let mut foreign = ForeignKeys::default();
    // A Redis evicts from all of its databases.
    for database in &sample.databases {
        let evictable = database.expiring.filter(|_| evicts == Evicts::ExpiringKeys).unwrap_or(database.keys);
        foreign.keys_not_at_risk += database.keys.saturating_sub(evictable);
        if evictable == 0 {
            continue;
        }
        let keys = foreign_in(host, database, ownership, evicts, effort).await.unwrap_or_else(|why| {
            foreign.unlisted_because = Some(why);
            let own_keys = if database.index == host.server.database() { own_keys } else { 0 };
            database.keys.saturating_sub((own_keys as f64 * (1.0 + OWN_KEYS_TOLERANCE)) as u64)
        });
        foreign.keys += keys.min(evictable);
    }
    foreign
}

async fn foreign_in(
    host: &Host,
    database: &Database,
    ownership: &Ownership,
    evicts: Evicts,
    effort: Effort,
) -> Result<u64, String> {
    let most_names = if effort == Effort::Thorough { MOST_NAMES } else { MOST_NAMES_IN_QUICK_CHECK };
    for most_lookups in LOOKUPS {
        let mut listed = 0u64;
        let mut unknown: Vec<Vec<u8>> = Vec::new();
        let classify = |name: &[u8]| {
            listed += 1;
            unknown.extend((!ownership.knows_name(name)).then(|| name.into()));
            unknown.len() < most_lookups
        };
        let is_complete = host.server.list_keys(database.index, most_names, classify).await?;
        let mut at_risk = unknown.len();
        if effort == Effort::Thorough && at_risk > 0 {
            let names: Vec<&[u8]> = unknown.iter().map(Vec::as_slice).collect();
            let found = Admin::connect(&host.server.with_database(database.index)).await?.look_up(&names).await?;
            let stored = names.iter().zip(&found).filter_map(|(name, stored)| Some((name, stored.as_ref()?)));
            let evictable =
                stored.filter(|(_, stored)| evicts != Evicts::ExpiringKeys || stored.expires != Some(false));
            at_risk = evictable.filter(|(name, stored)| !ownership.probably_wrote(name, stored)).count();
        }
        if at_risk > 0 || unknown.len() < most_lookups {
            let keys_per_name = if is_complete { 1.0 } else { database.keys as f64 / listed.max(1) as f64 };
            return Ok((at_risk as f64 * keys_per_name.max(1.0)).round() as u64);
        }
    }
    Ok(0)
}
