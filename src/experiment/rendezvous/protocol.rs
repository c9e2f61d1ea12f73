//! How shards talk through the store. Shard 0 leads, and the others follow.
//!
//! | key, after the job's prefix | holds |
//! |---|---|
//! | `member:I` | shard I's lease: its random token, which expires unless the process lives to renew it |
//! | shard 0's token | the job's state: a hash with a field `TOPIC:I` for each message of shard I |
//! | `invite:TOKEN` | the name of that hash, from shard 0 to the leaseholder with this token |
//!
//! Since the state is named after a random token, nothing that an earlier job left behind can be taken for this one's.

use std::ops::Range;
use std::time::{Duration, Instant};

use redis::pipe;
use serde::Serialize;

use super::agreement::{Decision, Entry, decide};
use crate::engine::{Barrier, Start, SyncPoint};
use crate::error::{Error, Result, failed};
use crate::result::RunResult;
use crate::target::RendezvousStore;
use crate::workload::hash;

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// How far ahead the start is set, so that every shard can learn it and read the servers' counters first.
const START_DELAY: Duration = Duration::from_millis(750);
/// A silent shard counts as alive for the rendezvous timeout, kept within these two.
const SHORTEST_LEASE: Duration = Duration::from_secs(2);
const LONGEST_LEASE: Duration = Duration::from_secs(10);
/// The job's state outlives its last shard by this many leases.
const STATE_LEASES: u64 = 6;
const ONLY_LEADER: Range<usize> = 0..1;

/// What a message is about. Each shard publishes at most one on each topic.
#[derive(Debug, Clone, Copy)]
enum Topic {
    /// A shard's [`Entry`].
    Entry,
    /// Shard 0's [`Decision`].
    Decision,
    /// A shard has reached this point.
    Ready(SyncPoint),
    /// Shard 0 lets all go on from this point, at a time in microseconds on the store's clock.
    Go(SyncPoint),
    /// A shard's result, or its error.
    Result,
}

impl Topic {
    /// The field of the state hash. Shards may be of different releases, so these names must not change.
    fn field(self, shard: usize) -> String {
        let name_of = |point| match point {
            SyncPoint::Flushed => "Flushed",
            SyncPoint::Populated => "Populated",
            SyncPoint::Start => "Start",
        };
        match self {
            Self::Entry => format!("entry:{shard}"),
            Self::Decision => format!("plan:{shard}"),
            Self::Ready(point) => format!("ready-{}:{shard}", name_of(point)),
            Self::Go(point) => format!("go-{}:{shard}", name_of(point)),
            Self::Result => format!("result:{shard}"),
        }
    }
}

/// What the store shows of one shard.
struct ShardStatus {
    /// The token of the process that holds its lease.
    lease: Option<String>,
    /// What it has published on the topic that was asked for.
    message: Option<String>,
}

/// One moment on this machine's clock and on the store's.
struct ClockReading {
    local: Instant,
    store: Duration,
}

/// This shard's end of the protocol.
pub(super) struct Participant {
    store: RendezvousStore,
    /// The start of all of this job's keys.
    prefix: String,
    index: usize,
    /// The hash that holds the job's messages. Absent if shard 0 never came, and then this shard runs alone.
    state_key: Option<String>,
    /// The token of each shard that is known to take part.
    tokens: Vec<Option<String>>,
    timeout: Duration,
}

fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("all keys are strings")
}

/// Polls until `look` finds something, or `deadline` passes.
fn poll<T>(
    deadline: Option<Instant>,
    is_stopped: &dyn Fn() -> bool,
    mut look: impl FnMut() -> Result<Option<T>>,
) -> Result<Option<T>> {
    loop {
        let found = look()?;
        if found.is_some() || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Ok(found);
        }
        if is_stopped() {
            return Err(Error::Interrupted);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

fn messages(statuses: Vec<ShardStatus>) -> Vec<Option<String>> {
    statuses.into_iter().map(|status| status.message).collect()
}

impl Participant {
    /// Shard `index` of `count`, in the job of this name.
    pub(super) fn new(store: RendezvousStore, job: &str, index: u16, count: u16, timeout: Duration) -> Self {
        Self {
            store,
            prefix: format!("skewer:rendezvous:{:016x}", hash::of_bytes(job.as_bytes())),
            index: index.into(),
            state_key: None,
            tokens: vec![None; count.into()],
            timeout,
        }
    }

    pub(super) fn is_leader(&self) -> bool {
        self.index == 0
    }

    /// Announces this shard and waits for the others. Returns the seed of the job, or `None` without a shard 0.
    pub(super) fn join(&mut self, entry: &Entry, is_stopped: &dyn Fn() -> bool) -> Result<Option<u64>> {
        self.take_lease(&entry.token, is_stopped)?;
        self.tokens[self.index] = Some(entry.token.clone());
        let decision =
            if self.is_leader() { Some(self.lead(entry, is_stopped)?) } else { self.follow(entry, is_stopped)? };
        let Some(decision) = decision else {
            self.state_key = None;
            return Ok(None);
        };
        let agreement = decision.map_err(Error::Usage)?;
        let index = self.index;
        if agreement.tokens.get(index).and_then(Option::as_ref) != Some(&entry.token) {
            return Err(failed!("shard {index} came after the others had gone on; raise --rendezvous-timeout"));
        }
        self.tokens = agreement.tokens;
        Ok(Some(agreement.seed))
    }

    /// Sends shard 0 this shard's result or error. Fails if shard 0 is not there to take it.
    pub(super) fn send_result(&self, outcome: &Result<RunResult>) -> Result<()> {
        if self.state_key.is_none() {
            return Err(failed!("shard 0 never arrived"));
        }
        // Shard 0 waits for every shard that lives, so if it is there now it will read this result.
        if self.read(Topic::Result, ONLY_LEADER)?[0].lease != self.tokens[0] {
            return Err(failed!("shard 0 died or has stopped"));
        }
        self.publish(Topic::Result, &to_json(&outcome.as_ref().map_err(ToString::to_string)))
    }

    /// For shard 0: each other shard's result, or why there is none.
    pub(super) fn collect_results(&self, was_interrupted: bool) -> Result<Vec<Result<RunResult, String>>> {
        let others = 1..self.tokens.len();
        if others.is_empty() {
            return Ok(Vec::new());
        }
        // Ctrl-C may not have reached the others, which could go on for long. Then take the results that are there.
        let deadline = Instant::now() + SHORTEST_LEASE;
        let results = self
            .await_messages(Topic::Result, others.clone(), &|| was_interrupted && Instant::now() > deadline)
            .or_else(|_| self.read(Topic::Result, others.clone()).map(messages))?;
        let parse = |(index, message): (usize, Option<String>)| {
            let outcome = message.and_then(|json| serde_json::from_str::<Result<_, String>>(&json).ok());
            match outcome {
                Some(outcome) => outcome.map_err(|reason| format!("shard {index} failed: {reason}")),
                None if self.tokens[index].is_none() => Err(format!("shard {index} never arrived")),
                None => Err(format!("shard {index} died or did not finish")),
            }
        };
        Ok(others.zip(results).map(parse).collect())
    }

    fn take_lease(&self, token: &str, is_stopped: &dyn Fn() -> bool) -> Result<()> {
        let key = self.lease_key(self.index);
        let claim =
            pipe().cmd("SET").arg(&key).arg(token).arg("NX").arg("PX").arg(self.lease_ms()).ignore().get(&key).clone();
        // Wait a little longer than a lease: that of a process that was killed runs out, and a living one's does not.
        let deadline = Instant::now() + Duration::from_millis(self.lease_ms() + 1000);
        let taken = poll(Some(deadline), is_stopped, || {
            Ok(self.store.query::<(Option<String>,)>(&claim)?.0.filter(|holder| holder == token))
        })?;
        if taken.is_none() {
            return Err(failed!(
                "another process is shard {} of this job already; give each job its own --job, and each process its \
                 own shard",
                self.index
            ));
        }
        self.keep_alive(&key, 1);
        Ok(())
    }

    /// Invites each leaseholder until all have published their entries or time is up, and then decides.
    fn lead(&mut self, entry: &Entry, is_stopped: &dyn Fn() -> bool) -> Result<Decision> {
        let state_key = format!("{}:{}", self.prefix, entry.token);
        self.publish_entry(state_key.clone(), entry)?;
        let mut entries = Vec::new();
        poll(Some(Instant::now() + self.timeout), is_stopped, || {
            let statuses = self.read(Topic::Entry, 0..self.tokens.len())?;
            let without_entry = statuses.iter().filter(|status| status.message.is_none());
            for token in without_entry.filter_map(|status| status.lease.as_ref()) {
                self.store.query::<()>(pipe().pset_ex(self.invitation_key(token), &state_key, self.lease_ms()))?;
            }
            entries = statuses.iter().map(|status| serde_json::from_str(status.message.as_ref()?).ok()).collect();
            Ok(entries.iter().all(Option::is_some).then_some(()))
        })?;
        let decision = decide(&entries);
        self.publish(Topic::Decision, &to_json(&decision))?;
        Ok(decision)
    }

    /// Waits for an invitation, and then for the decision. There is none if shard 0 never comes, or dies.
    fn follow(&mut self, entry: &Entry, is_stopped: &dyn Fn() -> bool) -> Result<Option<Decision>> {
        let get_invitation = pipe().get(self.invitation_key(&entry.token)).clone();
        let invitation = poll(Some(Instant::now() + self.timeout), is_stopped, || {
            Ok(self.store.query::<(Option<String>,)>(&get_invitation)?.0)
        })?;
        let Some(state_key) = invitation else { return Ok(None) };
        self.tokens[0] = state_key.rsplit(':').next().map(String::from);
        self.publish_entry(state_key, entry)?;
        Ok(self.await_leader(Topic::Decision, is_stopped)?.and_then(|json| serde_json::from_str(&json).ok()))
    }

    fn publish_entry(&mut self, state_key: String, entry: &Entry) -> Result<()> {
        self.keep_alive(&state_key, STATE_LEASES);
        self.state_key = Some(state_key);
        self.publish(Topic::Entry, &to_json(entry))
    }

    fn publish(&self, topic: Topic, message: &str) -> Result<()> {
        let Some(key) = &self.state_key else { return Ok(()) };
        let ttl_ms = (STATE_LEASES * self.lease_ms()) as i64;
        self.store.query(pipe().hset(key, topic.field(self.index), message).pexpire(key, ttl_ms))
    }

    /// The leases are read before the messages, so a shard that is seen to be gone has no message still to come.
    fn read(&self, topic: Topic, shards: Range<usize>) -> Result<Vec<ShardStatus>> {
        let lease_keys: Vec<String> = shards.clone().map(|index| self.lease_key(index)).collect();
        let fields: Vec<String> = shards.map(|index| topic.field(index)).collect();
        let (leases, messages): (Vec<Option<String>>, Vec<Option<String>>) =
            self.store.query(pipe().cmd("MGET").arg(lease_keys).cmd("HMGET").arg(&self.state_key).arg(fields))?;
        Ok(leases.into_iter().zip(messages).map(|(lease, message)| ShardStatus { lease, message }).collect())
    }

    /// Waits until each of these shards has published on `topic`, or is gone.
    fn await_messages(
        &self,
        topic: Topic,
        shards: Range<usize>,
        is_stopped: &dyn Fn() -> bool,
    ) -> Result<Vec<Option<String>>> {
        let look = || {
            let statuses = self.read(topic, shards.clone())?;
            let is_any_awaited = statuses.iter().zip(&self.tokens[shards.clone()]).any(|(status, token)| {
                let is_alive = token.is_some() && status.lease == *token;
                is_alive && status.message.is_none()
            });
            Ok((!is_any_awaited).then(|| messages(statuses)))
        };
        Ok(poll(None, is_stopped, look)?.unwrap_or_default())
    }

    fn await_leader(&self, topic: Topic, is_stopped: &dyn Fn() -> bool) -> Result<Option<String>> {
        Ok(self.await_messages(topic, ONLY_LEADER, is_stopped)?.remove(0))
    }

    fn lease_key(&self, index: usize) -> String {
        format!("{}:member:{index}", self.prefix)
    }

    fn invitation_key(&self, token: &str) -> String {
        format!("{}:invite:{token}", self.prefix)
    }

    fn lease_ms(&self) -> u64 {
        self.timeout.clamp(SHORTEST_LEASE, LONGEST_LEASE).as_millis() as u64
    }

    /// Renews a key for as long as this process lives, so that it expires this many leases after the process ends.
    fn keep_alive(&self, key: &str, leases: u64) {
        self.store.send_periodically(
            pipe().pexpire(key, (self.lease_ms() * leases) as i64).clone(),
            Duration::from_millis(self.lease_ms() / 8),
        );
    }

    /// Takes the quickest of a few round trips, which leaves the least doubt about when the store read its clock.
    fn read_clocks(&self) -> Result<ClockReading> {
        let ask = |_| {
            let asked = Instant::now();
            let ((seconds, micros),): ((u64, u64),) = self.store.query(pipe().cmd("TIME"))?;
            let round_trip = asked.elapsed();
            let store = Duration::from_secs(seconds) + Duration::from_micros(micros);
            Ok((round_trip, ClockReading { local: asked + round_trip / 2, store }))
        };
        let readings = (0..5).map(ask).collect::<Result<Vec<_>>>()?;
        let (_, quickest) = readings.into_iter().min_by_key(|(round_trip, _)| *round_trip).expect("five readings");
        Ok(quickest)
    }
}

impl Barrier for Participant {
    /// Shard 0 waits until all are ready, and then publishes when to go on. The time is on the store's clock, since
    /// the shards' own clocks may differ.
    fn pass(&self, point: SyncPoint, is_stopped: &dyn Fn() -> bool) -> Result<Option<Start>> {
        if self.state_key.is_none() {
            return Ok(None);
        }
        self.publish(Topic::Ready(point), "")?;
        if self.is_leader() {
            self.await_messages(Topic::Ready(point), 0..self.tokens.len(), is_stopped)?;
            let start = self.read_clocks()?.store + START_DELAY;
            self.publish(Topic::Go(point), &start.as_micros().to_string())?;
        }
        let micros = self.await_leader(Topic::Go(point), is_stopped)?.and_then(|micros| micros.parse().ok());
        let Some(start) = micros.map(Duration::from_micros) else { return Ok(None) };
        let now = self.read_clocks()?;
        Ok(Some(Start { instant: now.local + start.saturating_sub(now.store), unix: start.max(now.store) }))
    }
}

impl Drop for Participant {
    fn drop(&mut self) {
        // Giving up the lease spares the others the wait for it to run out.
        if self.tokens[self.index].is_some() {
            let _ = self.store.query::<()>(pipe().del(self.lease_key(self.index)));
        }
    }
}
