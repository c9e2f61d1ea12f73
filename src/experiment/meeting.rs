//! The protocol by which shards talk through a Redis.
//!
//! Each shard holds a lease, `member:I`, which shows that it lives. Shard 0 invites each leaseholder by its random
//! token to a hash named after its own token, so nothing that an earlier job left behind can be taken for this one's.

use std::time::{Duration, Instant};

use redis::pipe;
use serde::{Deserialize, Serialize};

use crate::engine::{Barrier, Point, Start};
use crate::error::{Error, Result, failed};
use crate::result::RunResult;
use crate::target::RendezvousStore;
use crate::workload::{Fields, Workload, differences};

const POLL: Duration = Duration::from_millis(20);
/// Time for every shard to learn the start, and to read the servers' counters before it.
const LEAD: Duration = Duration::from_millis(750);
/// The shortest and the longest that a silent shard counts as alive.
const LEASE: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(10));

/// What a shard says of itself on joining.
#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    pub token: String,
    pub seed: Option<u64>,
    pub settings: Fields,
}

/// Something from each of several shards, if it is there.
type Words = Vec<Option<String>>;

/// Shard 0's answer: the seed, and each shard's token if it came in time.
type Agreement = Result<(u64, Words), String>;

pub(super) struct Meeting {
    pub board: RendezvousStore,
    pub prefix: String,
    pub index: usize,
    /// The hash in which all is said; absent if shard 0 never came.
    pub minutes: Option<String>,
    pub tokens: Words,
    pub timeout: Duration,
}

pub(super) fn to_json(value: &impl Serialize) -> String {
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
        std::thread::sleep(POLL);
    }
}

fn agreement(entries: &[Option<Entry>]) -> Agreement {
    let present = || entries.iter().enumerate().filter_map(|(index, entry)| Some((index, entry.as_ref()?)));
    let seed = present().find_map(|(_, entry)| entry.seed).or(Workload::default().seeded().seed).unwrap_or_default();
    for ((_, first), (index, entry)) in present().take(1).cycle().zip(present()) {
        let mut differing = differences(&first.settings, &entry.settings);
        // The partition follows from the rest, and is worth naming only if nothing else differs.
        if differing.len() > 1 {
            differing.retain(|difference| difference.name != "partition");
        }
        let mut differing: Vec<String> = differing.iter().map(ToString::to_string).collect();
        differing.extend(entry.seed.filter(|own| *own != seed).map(|own| format!("seed {seed} against {own}")));
        if !differing.is_empty() {
            return Err(format!(
                "the workloads of shards 0 and {index} do not match: {}; give all the same options",
                differing.join("; ")
            ));
        }
    }
    Ok((seed, entries.iter().map(|entry| entry.as_ref().map(|entry| entry.token.clone())).collect()))
}

impl Meeting {
    fn member(&self, index: usize) -> String {
        format!("{}:member:{index}", self.prefix)
    }

    fn lease_ms(&self) -> u64 {
        self.timeout.clamp(LEASE.0, LEASE.1).as_millis() as u64
    }

    /// Renews a key for as long as this process lives, to expire `factor` leases after it.
    fn keep_alive(&self, key: &str, factor: u64) {
        self.board.send_periodically(
            pipe().pexpire(key, (self.lease_ms() * factor) as i64).clone(),
            Duration::from_millis(self.lease_ms() / 8),
        );
    }

    pub(super) fn say(&self, field: &str, text: &str) -> Result<()> {
        let Some(minutes) = &self.minutes else { return Ok(()) };
        self.board.ask(pipe().hset(minutes, field, text).pexpire(minutes, 6 * self.lease_ms() as i64))
    }

    /// Each shard's lease, and then what each has said under `topic`, which is all that a dead one will say.
    fn hear(&self, topic: &str, shards: std::ops::Range<usize>) -> Result<(Words, Words)> {
        let (members, fields): (Vec<String>, Vec<String>) =
            shards.map(|index| (self.member(index), format!("{topic}:{index}"))).unzip();
        self.board.ask(pipe().cmd("MGET").arg(members).cmd("HMGET").arg(&self.minutes).arg(fields))
    }

    /// Waits until each of these shards has spoken on `topic`, or is gone.
    fn await_all(&self, topic: &str, shards: std::ops::Range<usize>, is_stopped: &dyn Fn() -> bool) -> Result<Words> {
        let look = || {
            let (leases, said) = self.hear(topic, shards.clone())?;
            let is_done = |((lease, token), said): ((&Option<String>, &Option<String>), &Option<String>)| {
                said.is_some() || token.is_none() || lease != token
            };
            Ok(leases.iter().zip(&self.tokens[shards.clone()]).zip(&said).all(is_done).then_some(said))
        };
        Ok(poll(None, is_stopped, look)?.unwrap_or_default())
    }

    pub(super) fn take_lease(&self, token: &str, is_stopped: &dyn Fn() -> bool) -> Result<()> {
        let key = self.member(self.index);
        let claim =
            pipe().cmd("SET").arg(&key).arg(token).arg("NX").arg("PX").arg(self.lease_ms()).ignore().get(&key).clone();
        // The lease of a process that was killed runs out; a living one's does not.
        let deadline = Instant::now() + Duration::from_millis(self.lease_ms() + 1000);
        let taken = poll(Some(deadline), is_stopped, || {
            Ok(self.board.ask::<(Option<String>,)>(&claim)?.0.filter(|holder| holder == token))
        })?;
        taken.ok_or_else(|| failed!("another process is shard {} of this job already; give each job its own --job, and each process its own shard", self.index))?;
        self.keep_alive(&key, 1);
        Ok(())
    }

    fn enter(&mut self, minutes: String, entry: &Entry) -> Result<()> {
        self.keep_alive(&minutes, 6);
        self.minutes = Some(minutes);
        self.say(&format!("entry:{}", self.index), &to_json(entry))
    }

    pub(super) fn host(&mut self, entry: &Entry, is_stopped: &dyn Fn() -> bool) -> Result<Agreement> {
        let minutes = format!("{}:{}", self.prefix, entry.token);
        self.enter(minutes.clone(), entry)?;
        let mut entries = Vec::new();
        poll(Some(Instant::now() + self.timeout), is_stopped, || {
            let (leases, said) = self.hear("entry", 0..self.tokens.len())?;
            for token in leases.iter().zip(&said).filter_map(|(lease, said)| lease.as_ref().filter(|_| said.is_none()))
            {
                self.board.ask::<()>(pipe().pset_ex(
                    format!("{}:invite:{token}", self.prefix),
                    &minutes,
                    self.lease_ms(),
                ))?;
            }
            entries = said.iter().map(|entry| serde_json::from_str(entry.as_ref()?).ok()).collect();
            Ok(entries.iter().all(Option::is_some).then_some(()))
        })?;
        let agreement = agreement(&entries);
        self.say("plan:0", &to_json(&agreement)).map(|()| agreement)
    }

    /// There is no agreement if shard 0 never comes, or dies.
    pub(super) fn attend(&mut self, entry: &Entry, is_stopped: &dyn Fn() -> bool) -> Result<Option<Agreement>> {
        let invitation = pipe().get(format!("{}:invite:{}", self.prefix, entry.token)).clone();
        let invited = poll(Some(Instant::now() + self.timeout), is_stopped, || {
            Ok(self.board.ask::<(Option<String>,)>(&invitation)?.0)
        })?;
        let Some(minutes) = invited else { return Ok(None) };
        self.tokens[0] = minutes.rsplit(':').next().map(String::from);
        self.enter(minutes, entry)?;
        Ok(self
            .await_all("plan", 0..1, is_stopped)?
            .remove(0)
            .and_then(|agreement| serde_json::from_str(&agreement).ok()))
    }

    pub(super) fn check_host(&self) -> Result<()> {
        if self.minutes.is_none() {
            return Err(failed!("shard 0 never arrived"));
        }
        if self.hear("result", 0..1)?.0[0] == self.tokens[0] {
            Ok(())
        } else {
            Err(failed!("shard 0 died or has stopped"))
        }
    }

    /// Each other shard's result, or why there is none.
    pub(super) fn collect(&self, was_interrupted: bool) -> Result<Vec<Result<RunResult, String>>> {
        let others = 1..self.tokens.len();
        let patience = Instant::now() + LEASE.0;
        if others.is_empty() {
            return Ok(Vec::new());
        }
        // Ctrl-C may not have reached the others, which could go on for long.
        let said = self.await_all("result", others.clone(), &|| was_interrupted && Instant::now() > patience);
        let said = said.or_else(|_| self.hear("result", others.clone()).map(|(_, said)| said))?;
        let read = |(index, said): (usize, Option<String>)| match said
            .and_then(|text| serde_json::from_str::<Result<_, String>>(&text).ok())
        {
            Some(outcome) => outcome.map_err(|reason| format!("shard {index} failed: {reason}")),
            None if self.tokens[index].is_none() => Err(format!("shard {index} never arrived")),
            None => Err(format!("shard {index} died or did not finish")),
        };
        Ok(others.zip(said).map(read).collect())
    }

    /// The board's clock at an instant of ours, from the quickest of a few round trips.
    fn board_time(&self) -> Result<(Instant, Duration)> {
        let look = |_| {
            let asked = Instant::now();
            let ((seconds, micros),): ((u64, u64),) = self.board.ask(pipe().cmd("TIME"))?;
            Ok((asked.elapsed(), asked, Duration::from_secs(seconds) + Duration::from_micros(micros)))
        };
        let (round_trip, asked, time) =
            (0..5).map(look).collect::<Result<Vec<_>>>()?.into_iter().min().expect("five looks");
        Ok((asked + round_trip / 2, time))
    }
}

impl Barrier for Meeting {
    /// Shard 0 waits for all, and the others wait for its word, which for the start is a time on the board's clock.
    fn pass(&self, point: Point, is_stopped: &dyn Fn() -> bool) -> Result<Option<Start>> {
        if self.minutes.is_none() {
            return Ok(None);
        }
        let ready = format!("ready-{point:?}");
        let go = format!("go-{point:?}");
        self.say(&format!("{ready}:{}", self.index), "")?;
        if self.index == 0 {
            self.await_all(&ready, 0..self.tokens.len(), is_stopped)?;
            self.say(&format!("{go}:0"), &(self.board_time()?.1 + LEAD).as_micros().to_string())?;
        }
        let word = self.await_all(&go, 0..1, is_stopped)?.remove(0).and_then(|micros| micros.parse().ok());
        let Some(unix) = word.map(Duration::from_micros) else { return Ok(None) };
        let (instant, now) = self.board_time()?;
        Ok(Some(Start { instant: instant + unix.saturating_sub(now), unix: unix.max(now) }))
    }
}

impl Drop for Meeting {
    fn drop(&mut self) {
        // Spares the others the wait for the lease to run out.
        if self.tokens[self.index].is_some() {
            let _ = self.board.ask::<()>(pipe().del(self.member(self.index)));
        }
    }
}
