//! Refuses a deployment whose options contradict each other or the workload, before any server is asked.

use super::spec::{Family, Location};
use super::{Deployment, TlsOptions};
use crate::error::{Result, require};
use crate::workload::Plan;

impl Deployment {
    /// Checks all that can be checked without asking a server.
    pub(crate) fn check_for(&self, plan: &Plan) -> Result<()> {
        let locations = self.locations();
        if locations.iter().any(|location| location.family() == Some(Family::Memcached)) {
            plan.check_for_memcached()?;
        }
        locations
            .iter()
            .try_for_each(|location| if let Location::Local(kind) = location { kind.check(self) } else { Ok(()) })?;
        self.check_sentinels(&locations)?;
        require!(
            plan.unlisted_patterns().is_empty() || !(self.flush || self.is_throwaway()),
            "--existing-keys would find no key on a throwaway or flushed server; name a target, and drop --flush"
        );
        let has_local = locations.iter().any(|location| matches!(location, Location::Local(_)));
        require!(
            self.is_throwaway() || (self.memory.is_none() && self.eviction.is_none()),
            "--memory and --eviction configure a throwaway server such as local:redis; set them on your own server yourself"
        );
        require!(
            !has_local || self.tls == TlsOptions::default(),
            "throwaway servers have no TLS; drop the --tls options"
        );
        require!(
            self.hash.is_none() || locations.len() > 1,
            "--hash shards keys over a pool; give several targets, or drop it"
        );
        require!(locations.len() <= 1000, "a pool has at most 1000 servers");
        let protocol_family =
            self.protocol.map(|protocol| if protocol.is_redis() { Family::Redis } else { Family::Memcached });
        let mut families = locations.iter().filter_map(Location::family).chain(protocol_family);
        let first = families.next();
        require!(
            families.all(|family| Some(family) == first),
            "the targets and --protocol must be all Redis (resp2, resp3) or all memcached (text, meta, binary)"
        );
        Ok(())
    }

    /// Several Sentinels are ways to one primary, so they must agree on it.
    fn check_sentinels(&self, locations: &[Location]) -> Result<()> {
        let sentinels: Vec<_> = locations.iter().filter_map(Location::as_sentinel).collect();
        let Some((first, name)) = sentinels.first() else { return Ok(()) };
        require!(
            sentinels.len() == locations.len(),
            "a Sentinel's primary cannot be part of a pool; name only Sentinels, or only servers"
        );
        require!(
            sentinels.iter().all(|(other, other_name)| other_name == name && other.database == first.database),
            "several Sentinels are ways to one primary, not a pool; give each the same name and database"
        );
        require!(self.hash.is_none(), "--hash shards keys over a pool, and Sentinels name one primary; drop it");
        Ok(())
    }
}
