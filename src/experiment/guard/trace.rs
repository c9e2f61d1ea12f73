//! Checks a trace against the servers: a file before any of it is sent, and a pipe batch by batch as it is read.

use foldhash::HashSet;

use super::admission::Guard;
use super::collisions::Collisions;
use super::ownership::Ownership;
use super::traffic::{MOST_READ_KEYS, Traffic};
use super::writes::{Sampler, Writes};
use crate::engine::{Control, Event, Session, TraceBatch, TraceRequest};
use crate::error::{Error, Result};
use crate::experiment::trace_dispatcher::{DispatchOptions, RecentKeys, TraceDispatcher};
use crate::operation::Effect;
use crate::target::Deployment;
use crate::trace::{TraceFile, TraceReader};
use crate::workload::{OnOutage, hash};

const REMEDY: &str = "add --prefix sk: to keep the trace's keys apart";
/// These take about 18MB.
const MOST_UNRECOGNIZABLE_KEYS: usize = 1 << 20;

/// Checks a trace's requests round by round.
pub(in crate::experiment) struct TraceGuard {
    guard: Guard,
    collisions: Collisions,
    checked: RecentKeys,
    /// The hashes of the checked names under which a pipe leaves a value that may not look like skewer's.
    unrecognizable: HashSet<u64>,
    sampler: Sampler,
    traffic: Traffic,
    records: u64,
    total_value_bytes: u64,
    /// Whether values grow by unknown amounts.
    has_appends: bool,
    populates: bool,
    fills_misses: bool,
}

impl TraceGuard {
    pub(in crate::experiment) fn new(
        session: &Session,
        deployment: &Deployment,
        options: &DispatchOptions,
    ) -> Result<Self> {
        let mut traffic = Traffic::of_sweep(&options.plan, deployment.is_throwaway());
        if session.workers() > 0 {
            traffic.new_connections = 0;
        }
        Ok(Self {
            traffic,
            records: 0,
            total_value_bytes: 0,
            guard: Guard::new(session, deployment, Ownership::of_replay(&options.plan, &options.prefix))?,
            collisions: Collisions::default(),
            checked: RecentKeys::default(),
            unrecognizable: HashSet::default(),
            sampler: Sampler::default(),
            has_appends: false,
            populates: options.plan.workload.populate,
            fills_misses: options.plan.workload.fill_on_miss,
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

    /// Keeps a reservoir sample of the keys that are read.
    fn note_read(&mut self, name: &[u8]) {
        let read_keys = &mut self.traffic.read_keys;
        if read_keys.len() < MOST_READ_KEYS {
            read_keys.push(name.into());
        } else if let Some(replaced) = read_keys.get_mut(hash::below(hash::at(0, self.records), self.records) as usize)
        {
            *replaced = name.into();
        }
    }

    /// Whether the request may leave a value of its own size on the server.
    fn may_store(&self, effect: Effect) -> bool {
        let may_fill = self.fills_misses && effect.counts_as_read();
        self.populates || may_fill || effect.may_create_key() || effect.stores_value()
    }

    /// Whether to look at what the request's key holds now. `is_sending` says that earlier rounds have been sent.
    fn needs_lookup(&mut self, request: &TraceRequest, effect: Effect, is_sending: bool) -> bool {
        let name_hash = hash::of_bytes(&request.key);
        if self.unrecognizable.contains(&name_hash) {
            return false;
        }
        // A counter, or a short value with more appended, would later be taken for another's. So its key is looked
        // up before the first such value is stored, and never again.
        let hides_owner = effect == Effect::Append || (request.is_number && self.may_store(effect));
        if is_sending && hides_owner && self.protects_keys() && self.unrecognizable.len() < MOST_UNRECOGNIZABLE_KEYS {
            return self.unrecognizable.insert(name_hash);
        }
        // An add or a fill stores only what is missing, so it replaces nothing.
        (self.populates || effect.may_change_key()) && self.checked.insert(name_hash)
    }

    fn observe(&mut self, batches: &[TraceBatch], is_sending: bool) {
        let mut changed = Vec::new();
        for request in batches.iter().flatten() {
            let name = &request.key[..];
            if let Some(command) = &request.command {
                // What it stores does not look like skewer's, so each of its keys is looked up only before the first time.
                let is_new = |name: &&Vec<u8>| match is_sending && self.unrecognizable.len() < MOST_UNRECOGNIZABLE_KEYS
                {
                    true => self.unrecognizable.insert(hash::of_bytes(name)),
                    false => {
                        !self.unrecognizable.contains(&hash::of_bytes(name))
                            && self.checked.insert(hash::of_bytes(name))
                    }
                };
                changed.extend(command.changed_keys.iter().filter(is_new).map(Vec::as_slice));
                self.has_appends |= !command.changed_keys.is_empty();
                continue;
            }
            let effect = request.op.built_in().map_or(Effect::Unknown, |operation| operation.effect);
            self.has_appends |= effect == Effect::Append;
            if self.may_store(effect) {
                self.sampler.store(name, request.value_size, request.ttl_s > 0);
                if request.value_size == 0 {
                    self.guard.ownership.note_empty_value(name);
                }
            } else if effect == Effect::Remove {
                self.sampler.delete(name);
            }
            self.records += 1;
            self.total_value_bytes += u64::from(request.value_size);
            if effect.counts_as_read() && !self.populates {
                self.note_read(name);
            }
            if self.needs_lookup(request, effect, is_sending) {
                changed.push(name);
            }
        }
        if self.guard.protects_keys() {
            self.collisions.check(&self.guard.hosts, &self.guard.ownership, changed.into_iter());
        }
    }

    /// Reads as much of a file as will be sent. Fails if that would cost other people's keys, or cannot fit.
    pub(in crate::experiment) fn check_file(
        mut self,
        file: &TraceFile,
        options: &DispatchOptions,
        session: &mut Session,
        control: &mut Control<'_>,
    ) -> Result<()> {
        if !self.guard.protects_keys() && !self.guard.needs_estimate(self.populates) {
            return Ok(());
        }
        let plan = &options.plan;
        let end_ns = plan.workload.duration.filter(|_| !self.populates).map_or(u64::MAX, |duration| duration.ns());
        let mut rounds = 0;
        let mut dispatcher = TraceDispatcher::new(options.clone(), 1, |mut batches: Vec<TraceBatch>| {
            let due = batches[0].partition_point(|request| request.due_ns < end_ns);
            let is_over = due < batches[0].len();
            batches[0].truncate(due);
            self.observe(&batches, false);
            rounds += 1;
            if rounds == 1000 {
                control.emit(Event::Status("checking the trace against what the servers hold"));
            }
            !is_over && !control.is_stopped() && !self.collisions.has_seen_enough()
        });
        // The replay itself ends at a bad record, and reports it.
        let _ = dispatcher.dispatch(&mut TraceReader::open(file)?);
        if control.is_stopped() {
            return Err(Error::Interrupted);
        }
        self.collisions.refuse(&self.guard.ownership, REMEDY)?;

        // The other shards write their parts to the same servers.
        let own_share = plan.shard.as_ref().filter(|_| !self.guard.is_throwaway).map_or(1.0, |part| part.share());
        let mut writes = self.sampler.finish(1.0 / own_share);
        writes.populates = self.populates;
        writes.is_open_ended |= self.has_appends || plan.workload.on_outage == OnOutage::Eject;
        self.traffic.value_bytes = self.total_value_bytes / self.records.max(1);
        let mut protection = self.guard.admit(&writes, &self.traffic)?;
        protection.warnings.extend(self.collisions.warning());
        session.protect(protection);
        Ok(())
    }

    /// What a pipe will bring is not known, so the servers are watched.
    pub(in crate::experiment) fn watch_pipe(&self, session: &mut Session) -> Result<()> {
        let writes = Writes { is_open_ended: true, ..Writes::default() };
        self.guard.admit(&writes, &self.traffic).map(|protection| session.protect(protection))
    }

    /// Fails if a pipe's next round would overwrite or delete other people's keys.
    pub(in crate::experiment) fn check_round(&mut self, batches: &[TraceBatch]) -> Result<()> {
        self.observe(batches, true);
        self.collisions.refuse(&self.guard.ownership, REMEDY)
    }
}
