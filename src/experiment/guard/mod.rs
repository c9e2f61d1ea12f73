//! Keeps skewer from pushing out, overwriting or deleting keys that it did not write.
//!
//! | file | its job |
//! |---|---|
//! | `mod.rs` | decides: go ahead, warn, watch or refuse |
//! | `writes.rs` | what a command will write, as a sample |
//! | `room.rs` | whether that fits a server's memory |
//! | `survey.rs` | how many of a server's keys are other people's |
//! | `collisions.rs` | whether a name to be written is taken by one of those |
//! | `trace.rs` | all of that for a replay |
//! | `ownership.rs` | whose one key is |

mod collisions;
mod ownership;
mod room;
mod survey;
mod trace;
mod writes;

use std::sync::Arc;

use futures_util::future::join_all;
use tokio::runtime::Runtime;

use ownership::Ownership;
use room::{Evicts, Room};
use survey::{Effort, Foreign};
pub(super) use trace::TraceGuard;
use writes::{Buffers, Item, Writes};

use crate::engine::{Control, Session, WatchedServer};
use crate::error::{Result, failed};
use crate::format::{bytes, count};
use crate::result::Warning;
use crate::target::{Admin, Deployment, Sample, Server, Topology};
use crate::workload::Model;

/// Sizes are estimated, so a server that refuses writes gets the benefit of this much doubt.
const NOEVICTION_DOUBT: f64 = 0.05;

/// What a command does with its data set, apart from sending traffic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Task {
    Run,
    Populate,
    Clean,
}

/// One server as it was before anything was written.
struct Host {
    index: usize,
    server: Server,
    sample: Option<Sample>,
}

impl Host {
    /// Those that take writes and tell their figures.
    fn with_statistics(&self) -> Option<&Sample> {
        self.sample.as_ref().filter(|sample| !sample.is_replica)
    }
}

/// What was decided for one server.
enum Verdict {
    Safe,
    Watch(Box<WatchedServer>),
    AlreadyEvicting(Foreign),
    WouldEvict { keys_at_risk: u64, foreign: Foreign, missing_bytes: u64 },
    CannotFit { missing_bytes: u64 },
}

/// Looks at the servers on connections and a runtime of its own, so that any thread can use it.
struct Guard {
    runtime: Runtime,
    topology: Arc<Topology>,
    hosts: Vec<Host>,
    /// Whether the servers' keys are of no concern: the user has said so, or skewer started the servers.
    may_lose_data: bool,
    is_throwaway: bool,
    has_connections: bool,
    ownership: Ownership,
}

/// Reaches the servers, lets `check` refuse, and opens every connection.
pub(super) fn open_checked<T>(
    deployment: &Deployment,
    model: &Model,
    control: &mut Control<'_>,
    check: impl FnOnce(&mut Session, &mut Control<'_>) -> Result<T>,
) -> Result<(Session, T)> {
    let mut session = Session::reach(deployment, model, control)?;
    // Connections take memory too, so the check comes first, unless a flush is to make room.
    if deployment.flush {
        session.connect(model, control)?;
    }
    let checked = check(&mut session, control)?;
    if !deployment.flush {
        session.connect(model, control)?;
    }
    Ok((session, checked))
}

/// Fails if the task would cost other people's keys, or its data set cannot fit. Otherwise sets the session's watch.
pub(super) fn check(
    session: &mut Session,
    deployment: &Deployment,
    model: &Arc<Model>,
    task: Task,
    control: &Control<'_>,
) -> Result<()> {
    let guard = Guard::new(session, deployment, Ownership::of_data_set(model, task))?;
    let workload = &model.workload;
    let populates = task == Task::Populate || (task == Task::Run && workload.populate);
    let sweeps = populates || task == Task::Clean;
    if guard.protects_keys() && (sweeps || model.changes_keys()) {
        collisions::check_data_set(&guard, model, sweeps, control)?;
    }
    if !guard.needs_estimate(populates) {
        session.guard(Vec::new(), Vec::new());
        return Ok(());
    }

    // Shards share the servers, unless each has throwaway ones.
    let whole = if guard.is_throwaway { Arc::clone(model) } else { model.unsharded()? };
    let mut writes = Writes::default();
    if populates || (task == Task::Run && model.stores_keys()) {
        writes = Writes::of_data_set(&whole, populates);
        if !populates && !guard.has_room_for(&writes) {
            writes = Writes::of_traffic(&whole);
        }
    }
    writes.add_connections(model, guard.is_throwaway, task == Task::Run);
    guard.admit(&writes, session)
}

impl Guard {
    fn new(session: &Session, deployment: &Deployment, ownership: Ownership) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|why| failed!("cannot start: {why}"))?;
        let topology = Arc::clone(session.topology());
        let host = async |(index, server): (usize, Server)| {
            let sample = Admin::ask(&server, Admin::sample).await.ok();
            let sample = sample.filter(|sample| sample.software.as_ref().is_none_or(|software| !software.is_proxy()));
            Host { index, server, sample }
        };
        Ok(Self {
            hosts: runtime.block_on(join_all(topology.servers().into_iter().enumerate().map(host))),
            runtime,
            topology,
            may_lose_data: deployment.allow_data_loss || deployment.is_throwaway(),
            is_throwaway: deployment.is_throwaway(),
            has_connections: session.workers() > 0,
            ownership,
        })
    }

    /// Whether a server may hold keys that must not be lost.
    fn protects_keys(&self) -> bool {
        let may_hold_keys = |host: &Host| host.sample.as_ref().is_none_or(|sample| sample.figures.keys != Some(0));
        !self.may_lose_data && self.hosts.iter().any(may_hold_keys)
    }

    /// Whether it matters how much is written.
    fn needs_estimate(&self, populates: bool) -> bool {
        // Only its settings tell whether a memcached evicts.
        let is_memcached = !self.topology.server(0).protocol.is_redis();
        self.hosts.iter().filter_map(Host::with_statistics).any(|sample| {
            let may_refuse = sample.free_bytes().is_some() && (is_memcached || Evicts::of(sample) != Evicts::AnyKey);
            (populates && may_refuse) || (!self.may_lose_data && sample.keys_held() > 0)
        })
    }

    /// The sample's items for each server.
    fn route<'a>(&self, writes: &'a Writes) -> Vec<Vec<&'a Item>> {
        let (routes, server_count) = self.topology.routes();
        let mut routed = vec![Vec::new(); server_count];
        for item in &writes.sample {
            routed[routes.route(&item.key, false, 0).0].push(item);
        }
        routed
    }

    /// Whether all of it would fit even if none of it were there yet.
    fn has_room_for(&self, writes: &Writes) -> bool {
        let routed = self.route(writes);
        let fits = async |host: &Host| match Room::of(host).await {
            Some(room) => room.missing_bytes(&routed[host.index], writes.weight, writes.buffers, 0.0) == 0,
            None => true,
        };
        self.runtime.block_on(join_all(self.hosts.iter().map(fits))).into_iter().all(|fits| fits)
    }

    /// Fails if the writes would push out other people's keys or cannot fit. Otherwise sets the session's watch.
    fn admit(&self, writes: &Writes, session: &mut Session) -> Result<()> {
        let routed = self.route(writes);
        let judge = |host| self.judge(host, &routed[host.index], writes);
        let verdicts = self.runtime.block_on(join_all(self.hosts.iter().map(judge)));

        let mut watched = Vec::new();
        let mut warnings = Vec::new();
        let mut refusal = Refusal::default();
        for (host, verdict) in self.hosts.iter().zip(verdicts) {
            let address = &host.server.address;
            match verdict {
                Verdict::Safe => {}
                Verdict::Watch(server) => watched.push(*server),
                Verdict::AlreadyEvicting(foreign) if warnings.is_empty() => {
                    let message = format!(
                        "{address} was already evicting, and held about {} keys that skewer did not write. skewer's \
                         writes push more of them out. Use a server of its own to spare them.",
                        count(foreign.keys)
                    );
                    warnings.push(Warning::new("already_evicting", message));
                }
                Verdict::AlreadyEvicting(_) => {}
                Verdict::WouldEvict { keys_at_risk, foreign, missing_bytes } => {
                    refusal.addresses.push(address.to_string());
                    refusal.keys_at_risk += keys_at_risk;
                    refusal.foreign_keys += foreign.keys;
                    refusal.missing_bytes += missing_bytes;
                    refusal.unlisted_because = refusal.unlisted_because.or(foreign.unlisted_because);
                }
                Verdict::CannotFit { missing_bytes } => {
                    return Err(failed!(
                        "the data set does not fit: {address} lacks about {} of memory for it, and will not evict \
                         (noeviction, or no key has a TTL). Nothing was written; lower --keys or --value-size, or add \
                         memory or an eviction policy",
                        bytes(missing_bytes)
                    ));
                }
            }
        }
        if !refusal.addresses.is_empty() {
            return Err(failed!("{}", refusal.message()));
        }
        session.guard(watched, warnings);
        Ok(())
    }

    async fn judge(&self, host: &Host, items: &[&Item], writes: &Writes) -> Verdict {
        let Some(sample) = host.with_statistics() else { return Verdict::Safe };
        let room = Room::of(host).await;
        let evicts = room.as_ref().map_or(Evicts::of(sample), |room| room.evicts);
        let has_expiring =
            items.iter().any(|item| item.expires) || sample.databases.iter().any(|db| db.expiring != Some(0));
        let refuses_writes = evicts == Evicts::Nothing || (evicts == Evicts::ExpiringKeys && !has_expiring);
        let protects_keys = !self.may_lose_data && sample.keys_held() > 0 && !refuses_writes;
        if !(protects_keys || (refuses_writes && writes.populates)) {
            return Verdict::Safe;
        }

        // Keys that are there already take no more room, which is worth finding out only if room is short.
        let buffers = if self.has_connections { writes.buffers.already_connected() } else { writes.buffers };
        let mut missing_bytes = 0;
        let mut present = room::Present::default();
        if let Some(room) = room.as_ref().filter(|room| room.missing_bytes(items, writes.weight, buffers, 0.0) > 0) {
            present = room.present(host, items).await;
            missing_bytes = room.missing_bytes(items, writes.weight, buffers, present.share_of_bytes);
            if refuses_writes {
                let least_weight = writes.weight * (1.0 - NOEVICTION_DOUBT);
                let surely_missing =
                    room.missing_bytes(items, least_weight, Buffers::default(), present.share_of_bytes);
                // A server that is full already cannot be filled, and says so itself.
                if surely_missing > 0 && sample.free_bytes() != Some(0) {
                    return Verdict::CannotFit { missing_bytes };
                }
            }
        }
        let writes_keys = !items.is_empty() || writes.is_open_ended;
        if !protects_keys || (!writes_keys && missing_bytes == 0) {
            return Verdict::Safe;
        }

        let is_in_doubt = missing_bytes > 0 || (writes.is_open_ended && room.is_some());
        let effort = if is_in_doubt { Effort::Thorough } else { Effort::NamesOnly };
        let own_keys = (present.share_of_keys * items.len() as f64 * writes.weight) as u64;
        let foreign = survey::foreign_keys(host, sample, &self.ownership, evicts, effort, own_keys).await;
        match room {
            _ if foreign.keys == 0 => Verdict::Safe,
            Some(room) if room.is_evicting => Verdict::AlreadyEvicting(foreign),
            _ if missing_bytes > 0 => {
                let key_bytes = sample.figures.memory_used_bytes.unwrap_or(0) as f64 / sample.keys_held() as f64;
                let keys_at_risk = ((missing_bytes as f64 / key_bytes).ceil() as u64).min(foreign.keys);
                Verdict::WouldEvict { keys_at_risk, foreign, missing_bytes }
            }
            _ => Verdict::Watch(
                WatchedServer::new(host.server.clone(), sample, foreign.keys, writes.is_open_ended).into(),
            ),
        }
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
             of memory is missing.{doubt} Nothing was written; lower --keys, --value-size or --connections, add \
             memory, or give --allow-data-loss",
            count(self.keys_at_risk),
            count(self.foreign_keys),
            bytes(self.missing_bytes)
        )
    }
}
