//! Looks at all servers before a command writes, and refuses, warns or sets the session's watch.

use std::sync::Arc;

use futures_util::future::join_all;

use super::collisions::Collisions;
use super::host::Hosts;
use super::ownership::Ownership;
use super::room::Evicts;
use super::traffic::Traffic;
use super::verdict::{Load, Verdict};
use super::writes::Writes;
use crate::engine::{Control, Event, Protection, Session};
use crate::error::{Result, failed};
use crate::format::{bytes, count};
use crate::result::Concern;
use crate::target::Deployment;
use crate::workload::Plan;

/// What a command does with its data set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::experiment) enum Task {
    Run,
    Populate,
    Clean,
}

/// Reaches the servers, lets `check` refuse, and opens every connection.
pub(in crate::experiment) fn open_checked<T>(
    deployment: &Deployment,
    plan: &Plan,
    control: &mut Control<'_>,
    check: impl FnOnce(&mut Session, &mut Control<'_>) -> Result<T>,
) -> Result<(Session, T)> {
    let mut session = Session::reach(deployment, plan, control)?;
    // Connections take memory too, so the check comes first, unless a flush is to make room.
    if deployment.flush {
        session.connect(plan, control)?;
        control.emit(Event::Status("flushed the servers"));
    }
    let checked = check(&mut session, control)?;
    // The result has them too, but now there may still be time to stop.
    for warning in session.warnings() {
        control.emit(Event::Status(&format!("warning: {}", warning.message)));
    }
    if !deployment.flush {
        session.connect(plan, control)?;
    }
    Ok((session, checked))
}

/// Fails now if a run that is to come later would be refused. A server that cannot be reached fails that run.
pub(in crate::experiment) fn check_ahead(
    deployment: &Deployment,
    plan: &Arc<Plan>,
    control: &Control<'_>,
) -> Result<()> {
    if deployment.is_throwaway() || deployment.flush {
        return Ok(());
    }
    let Ok(mut session) = Session::reach(deployment, plan, control) else { return Ok(()) };
    check(&mut session, deployment, plan, Task::Run, control)
}

/// Fails if the task would cost other people's keys, or its data set cannot fit. Otherwise sets the session's watch.
pub(in crate::experiment) fn check(
    session: &mut Session,
    deployment: &Deployment,
    plan: &Arc<Plan>,
    task: Task,
    control: &Control<'_>,
) -> Result<()> {
    let guard = Guard::new(session, deployment, Ownership::of_data_set(plan, task == Task::Clean))?;
    let populates = task == Task::Populate || (task == Task::Run && plan.workload.populate);
    let sweeps = populates || task == Task::Clean;
    let mut collisions = Collisions::default();
    if guard.protects_keys() && (sweeps || plan.changes_keys()) {
        collisions.check_data_set(&guard.hosts, &guard.ownership, plan, sweeps, control)?;
        collisions.refuse(&guard.ownership, "use another --prefix")?;
    }

    let mut traffic = match task {
        Task::Run => Traffic::of_workload(plan, guard.is_throwaway),
        Task::Populate | Task::Clean => Traffic::of_sweep(plan, guard.is_throwaway),
    };
    let mut writes = Writes::default();
    if guard.needs_estimate(populates) && (populates || (task == Task::Run && plan.stores_keys())) {
        // Shards share the servers, unless each has throwaway ones.
        let whole = if guard.is_throwaway { Arc::clone(plan) } else { plan.unsharded()? };
        writes = Writes::of_data_set(&whole, populates);
        if !populates && !guard.has_room_for(&writes, &traffic) {
            writes = Writes::of_traffic(&whole);
        }
    }
    writes.is_open_ended |= task == Task::Run && plan.has_custom_commands();
    if session.workers() > 0 {
        traffic.new_connections = 0;
    }
    let mut protection = guard.admit(&writes, &traffic)?;
    protection.warnings.extend(collisions.warning());
    if task == Task::Populate && !guard.may_lose_data && guard.hosts.all.iter().any(|host| host.sample.is_none()) {
        protection.warnings.push(Concern::StatisticsUnavailable(Vec::new()).into());
    }
    session.protect(protection);
    Ok(())
}

pub(super) struct Guard {
    pub hosts: Hosts,
    pub ownership: Ownership,
    pub is_throwaway: bool,
    /// Whether the servers' keys are of no concern: the user has said so, or skewer started the servers.
    may_lose_data: bool,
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
        let is_empty = |sample: &crate::target::Sample| sample.figures.keys == Some(0);
        !self.may_lose_data && !self.hosts.all.iter().all(|host| host.sample.as_ref().is_some_and(is_empty))
    }

    /// Whether it matters how much is written.
    pub(super) fn needs_estimate(&self, populates: bool) -> bool {
        self.hosts.all.iter().any(|host| {
            let Some(sample) = host.with_statistics().filter(|sample| sample.free_bytes().is_some()) else {
                return false;
            };
            // Only its settings tell whether a memcached evicts.
            let may_refuse_writes = !host.server.protocol.is_redis() || Evicts::of(sample) != Evicts::AnyKey;
            (populates && may_refuse_writes) || (!self.may_lose_data && sample.keys_held() > 0)
        })
    }

    fn loads<'a>(&'a self, writes: &'a Writes, traffic: &'a Traffic) -> Vec<Load<'a>> {
        let items = self.hosts.route(writes.sample.iter(), |item| &item.key);
        let read_keys = self.hosts.route(traffic.read_keys.iter().map(Vec::as_slice), |key| key);
        let of_hosts = self.hosts.all.iter().zip(items).zip(read_keys);
        of_hosts.map(|((host, items), read_keys)| Load { host, writes, traffic, items, read_keys }).collect()
    }

    fn has_room_for(&self, writes: &Writes, traffic: &Traffic) -> bool {
        self.hosts.block_on(join_all(self.loads(writes, traffic).iter().map(Load::fits))).into_iter().all(|fits| fits)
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
        let doubt = self.unlisted_because.as_ref().map_or(String::new(), |why| {
            format!(" The keys could not be listed ({why}), so all but this workload's count as other people's.")
        });
        format!(
            "this would evict keys that skewer did not write: about {} of {} are at risk on {servers}, where about {} \
             of memory is missing.{doubt} It was not started; lower --keys, --value-size or --connections, add memory, \
             or give --allow-data-loss",
            count(self.keys_at_risk),
            count(self.foreign_keys),
            bytes(self.missing_bytes)
        )
    }
}
