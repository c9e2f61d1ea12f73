//! The guard's look at a trace: a file's whole before it is sent, and a pipe's as it comes.

use super::collisions::Collisions;
use super::writes::{Sampler, Writes};
use super::{Guard, Ownership};
use crate::engine::{Control, Event, Parcel, Session};
use crate::error::{Error, Result};
use crate::experiment::courier::{Courier, KeyMemory, Route};
use crate::target::Deployment;
use crate::trace::{TraceFile, TraceReader};
use crate::workload::Op;

const REMEDY: &str = "add --prefix sk: to keep the trace's keys apart";

/// Checks a trace's requests round by round.
pub(in crate::experiment) struct TraceGuard {
    guard: Guard,
    collisions: Collisions,
    checked: KeyMemory,
    sampler: Sampler,
    populates: bool,
    fills_misses: bool,
}

impl TraceGuard {
    pub(in crate::experiment) fn new(session: &Session, deployment: &Deployment, route: &Route) -> Result<Self> {
        Ok(Self {
            guard: Guard::new(session, deployment, Ownership::of_replay(&route.model, &route.prefix))?,
            collisions: Collisions::default(),
            checked: KeyMemory::default(),
            sampler: Sampler::default(),
            populates: route.model.workload.populate,
            fills_misses: route.model.workload.fill_on_miss,
        })
    }

    /// Whether a server may hold keys that must not be lost.
    pub(in crate::experiment) fn protects_keys(&self) -> bool {
        self.guard.protects_keys()
    }

    /// How many keys it has looked up.
    pub(in crate::experiment) fn lookups(&self) -> u64 {
        self.collisions.lookups
    }

    fn observe(&mut self, parcels: &[Parcel]) {
        let mut changed = Vec::new();
        for (item, name) in parcels.iter().flat_map(Parcel::iter) {
            if self.populates || item.op == Op::Set || (item.op == Op::Get && self.fills_misses) {
                self.sampler.store(name, item.value_size, item.ttl_s > 0);
                self.guard.ownership.stores_empty_values |= item.value_size == 0;
            } else if item.op == Op::Delete {
                self.sampler.delete(name);
            }
            // A fill follows a miss, so it replaces nothing.
            if (self.populates || item.op != Op::Get) && self.checked.learn(crate::workload::hash::of_bytes(name)) {
                changed.push(name);
            }
        }
        if self.guard.protects_keys() {
            self.collisions.check(&self.guard, changed.into_iter());
        }
    }

    /// Reads as much of a file as will be sent. Fails if that would cost other people's keys, or cannot fit.
    pub(in crate::experiment) fn check_file(
        mut self,
        file: &TraceFile,
        route: &Route,
        session: &mut Session,
        control: &mut Control<'_>,
    ) -> Result<()> {
        if !self.guard.protects_keys() && !self.guard.needs_estimate(self.populates) {
            return Ok(());
        }
        let model = &route.model;
        let end_ns = model.workload.duration.filter(|_| !self.populates).map_or(u64::MAX, |duration| duration.ns());
        let mut rounds = 0;
        let mut courier = Courier::new(route.clone(), 1, |mut parcels: Vec<Parcel>| {
            let due = parcels[0].items.partition_point(|(item, _)| item.due_ns < end_ns);
            let is_over = due < parcels[0].items.len();
            parcels[0].items.truncate(due);
            self.observe(&parcels);
            rounds += 1;
            if rounds == 1000 {
                control.emit(Event::Status("checking the trace against what the servers hold"));
            }
            !is_over && !control.is_stopped() && !self.collisions.has_seen_enough()
        });
        // The replay itself ends at a bad record, and reports it.
        let _ = courier.deliver(&mut TraceReader::open(file)?);
        if control.is_stopped() {
            return Err(Error::Interrupted);
        }
        self.collisions.refuse(&self.guard, REMEDY)?;

        // The other shards write their parts to the same servers.
        let own_share = model.part.as_ref().filter(|_| !self.guard.is_throwaway).map_or(1.0, |part| part.share());
        let mut writes = self.sampler.finish(1.0 / own_share);
        writes.populates = self.populates;
        writes.add_connections(model, self.guard.is_throwaway, false);
        self.guard.admit(&writes, session)
    }

    /// What a pipe will bring is not known, so the servers are watched.
    pub(in crate::experiment) fn watch_pipe(&self, route: &Route, session: &mut Session) -> Result<()> {
        let mut writes = Writes { is_open_ended: true, ..Writes::default() };
        writes.add_connections(&route.model, self.guard.is_throwaway, false);
        self.guard.admit(&writes, session)
    }

    /// Fails if a pipe's next round would overwrite or delete other people's keys.
    pub(in crate::experiment) fn check_round(&mut self, parcels: &[Parcel]) -> Result<()> {
        self.observe(parcels);
        self.collisions.refuse(&self.guard, REMEDY)
    }
}
