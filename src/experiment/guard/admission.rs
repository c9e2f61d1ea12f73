//! Combines the verdicts on all servers into a refusal, or into what the session must watch while it runs.

use futures_util::future::join_all;

use super::headroom::Evicts;
use super::host::Hosts;
use super::ownership::Ownership;
use super::traffic::Traffic;
use super::verdict::{ServerLoad, Verdict};
use super::writes::Writes;
use crate::engine::{Protection, Session};
use crate::error::{Result, failed};
use crate::format::{bytes, count};
use crate::result::Concern;
use crate::target::{Deployment, Sample};

/// What the checks of a workload and of a trace share: the servers, and how to tell whose keys they hold.
pub(super) struct Guard {
    pub hosts: Hosts,
    pub ownership: Ownership,
    pub is_throwaway: bool,
    /// Whether the servers' keys are of no concern: the user has said so, or skewer started the servers.
    pub may_lose_data: bool,
}

impl Guard {
    pub(super) fn new(session: &Session, deployment: &Deployment, ownership: Ownership) -> Result<Self> {
        Ok(Self {
            hosts: Hosts::new(session.topology())?,
            ownership,
            is_throwaway: deployment.is_throwaway(),
            may_lose_data: deployment.allow_data_loss || deployment.is_throwaway(),
        })
    }

    /// Whether a server may hold keys that must not be overwritten.
    pub(super) fn protects_keys(&self) -> bool {
        let is_empty = |sample: &Sample| sample.figures.keys == Some(0);
        !self.may_lose_data && !self.hosts.all.iter().all(|host| host.sample.as_ref().is_some_and(is_empty))
    }

    /// Whether the size of the writes must be estimated: a server has a memory limit, and could refuse them or evict
    /// other people's keys.
    pub(super) fn needs_estimate(&self, populates: bool) -> bool {
        self.hosts.all.iter().any(|host| {
            let Some(sample) = host.with_statistics().filter(|sample| sample.free_bytes().is_some()) else {
                return false;
            };
            // A memcached's statistics do not say whether it evicts, so assume that it may not.
            let may_refuse_writes = !host.server.protocol.is_redis() || Evicts::of(sample) != Evicts::AnyKey;
            (populates && may_refuse_writes) || (!self.may_lose_data && sample.keys_held() > 0)
        })
    }

    /// Divides the writes and reads among the servers.
    fn loads<'a>(&'a self, writes: &'a Writes, traffic: &'a Traffic) -> Vec<ServerLoad<'a>> {
        let items = self.hosts.route(writes.sample.iter(), |item| &item.key);
        let read_keys = self.hosts.route(traffic.read_keys.iter().map(Vec::as_slice), |key| key);
        let of_hosts = self.hosts.all.iter().zip(items).zip(read_keys);
        of_hosts.map(|((host, items), read_keys)| ServerLoad { host, writes, traffic, items, read_keys }).collect()
    }

    pub(super) fn has_room_for(&self, writes: &Writes, traffic: &Traffic) -> bool {
        self.hosts
            .block_on(join_all(self.loads(writes, traffic).iter().map(ServerLoad::fits)))
            .into_iter()
            .all(|fits| fits)
    }

    /// Fails if the writes would push out other people's keys or cannot fit.
    pub(super) fn admit(&self, writes: &Writes, traffic: &Traffic) -> Result<Protection> {
        let ownership = Some(&self.ownership).filter(|_| !self.may_lose_data);
        let loads = self.loads(writes, traffic);
        let verdicts = self.hosts.block_on(join_all(loads.iter().map(|load| load.judge(ownership))));

        let mut protection = Protection::default();
        let mut refusal = Refusal::default();
        for (host, verdict) in self.hosts.all.iter().zip(verdicts) {
            let address = &host.server.address;
            match verdict {
                Verdict::Safe => {}
                Verdict::Watch { server, most_keys_in_flight } => {
                    protection.watched.push(*server);
                    protection.most_keys_in_flight = protection.most_keys_in_flight.min(most_keys_in_flight);
                }
                Verdict::AlreadyEvicting(foreign) if protection.warnings.is_empty() => {
                    protection.warnings.push(
                        Concern::AlreadyEvicting { address: address.to_string(), foreign_keys: foreign.keys }.into(),
                    );
                }
                Verdict::AlreadyEvicting(_) => {}
                Verdict::WouldEvict { keys_at_risk, foreign, missing_bytes } => {
                    refusal.addresses.push(address.to_string());
                    refusal.keys_at_risk += keys_at_risk;
                    refusal.foreign_keys += foreign.keys;
                    refusal.missing_bytes = refusal.missing_bytes.saturating_add(missing_bytes);
                    refusal.unlisted_because = refusal.unlisted_because.or(foreign.unlisted_because);
                }
                Verdict::CannotFit { missing_bytes } => {
                    let setting =
                        if host.server.protocol.is_redis() { "noeviction, or no key has a TTL" } else { "-M" };
                    return Err(failed!(
                        "the data set does not fit: {address} lacks about {} of memory for it, and will not evict \
                         ({setting}). None of it was written; lower --keys or --value-size, add memory, or let it evict",
                        bytes(missing_bytes)
                    ));
                }
            }
        }
        if refusal.addresses.is_empty() { Ok(protection) } else { Err(failed!("{}", refusal.message())) }
    }
}

/// The servers that would evict, added up.
#[derive(Default)]
struct Refusal {
    addresses: Vec<String>,
    keys_at_risk: u64,
    foreign_keys: u64,
    missing_bytes: u64,
    unlisted_because: Option<String>,
}

impl Refusal {
    fn message(&self) -> String {
        let servers = match &self.addresses[..] {
            [first, _, _, _, ..] => format!("{first} and {} more servers", self.addresses.len() - 1),
            few => few.join(", "),
        };
        let caveat = self.unlisted_because.as_ref().map_or(String::new(), |why| {
            format!(" The keys could not be listed ({why}), so all but this workload's count as other people's.")
        });
        format!(
            "this would evict keys that skewer did not write: about {} of {} are at risk on {servers}, where about {} \
             of memory is missing.{caveat} It was not started; lower --keys, --value-size or --connections, add memory, \
             or give --allow-data-loss",
            count(self.keys_at_risk),
            count(self.foreign_keys),
            bytes(self.missing_bytes)
        )
    }
}
