//! Decides what to do about one server.

use super::foreign_keys::{self, Effort, ForeignKeys};
use super::headroom::{AlreadyStored, Evicts, Headroom};
use super::host::Host;
use super::ownership::Ownership;
use super::traffic::Traffic;
use super::writes::{SampledKey, Writes};
use crate::engine::WatchedServer;
use crate::target::Sample;

/// Sizes are estimated, so a data set is refused as too large only if it would not fit even when this share smaller.
const NOEVICTION_TOLERANCE: f64 = 0.05;
/// The share of the memory that is left which requests in flight may take. Buffers grow in steps.
const IN_FLIGHT_SHARE: f64 = 0.25;
/// A request takes about this much in a buffer besides its value.
const REQUEST_BYTES: u64 = 100;
/// A server that has evicted far fewer keys than skewer has there was filled by skewer.
const OWN_KEYS_PER_EVICTION: u64 = 4;

pub(super) enum Verdict {
    /// No key of other people's is at risk.
    Safe,
    /// It should fit, but the server holds other people's keys, so the run stops if it begins to evict.
    Watch {
        server: Box<WatchedServer>,
        /// How many keys one shard may have in flight to it.
        most_keys_in_flight: u64,
    },
    /// Others have filled the server, and it evicts without skewer. That gets a warning.
    AlreadyEvicting(ForeignKeys),
    /// The command would push out other people's keys, and is refused.
    WouldEvict { keys_at_risk: u64, foreign: ForeignKeys, missing_bytes: u64 },
    /// The data set is too large for a server that does not evict, and is refused.
    CannotFit { missing_bytes: u64 },
}

/// What a command would do to one server.
pub(super) struct ServerLoad<'a> {
    pub host: &'a Host,
    pub writes: &'a Writes,
    pub traffic: &'a Traffic,
    /// Its part of the writes' sample, and of the keys that are read.
    pub items: Vec<&'a SampledKey>,
    pub read_keys: Vec<&'a [u8]>,
}

impl ServerLoad<'_> {
    fn left_bytes(&self, room: &Headroom, present: AlreadyStored, value_bytes: u64) -> f64 {
        let largest_bytes = self.items.iter().map(|item| u64::from(item.value_len)).max().unwrap_or(0);
        let in_flight_bytes = self.traffic.keys_in_flight.saturating_mul(value_bytes).max(largest_bytes);
        let weight = self.writes.weight * (1.0 - present.share_of_bytes).max(0.0);
        room.left_bytes(&self.items, weight, self.traffic.new_connections, in_flight_bytes)
    }

    /// Whether all of it would fit even if none of it were there yet.
    pub(super) async fn fits(&self) -> bool {
        let room = Headroom::of(self.host).await;
        room.is_none_or(|room| self.left_bytes(&room, AlreadyStored::default(), self.traffic.value_bytes) >= 0.0)
    }

    /// Keys that are there already take no more room, which is worth finding out only if room is short.
    async fn present(&self, room: &Headroom, value_bytes: u64) -> AlreadyStored {
        match self.left_bytes(room, AlreadyStored::default(), value_bytes) < 0.0 {
            true => room.present(self.host, &self.items).await,
            false => AlreadyStored::default(),
        }
    }

    /// The mean size of a value in flight. What the server holds may be larger than the options say.
    async fn value_bytes(&self, room: &Headroom) -> u64 {
        let mut stored_bytes = 0;
        if room.buffers_replies() && !self.read_keys.is_empty() {
            let found = self.host.look_up(&self.read_keys).await.unwrap_or_default();
            stored_bytes = found.iter().flatten().filter_map(|stored| stored.len).map(u64::from).sum();
        }
        self.traffic.value_bytes.max(stored_bytes / self.read_keys.len().max(1) as u64)
    }

    /// For a server that refuses writes when it is full.
    async fn judge_fit(&self, room: &Headroom, sample: &Sample) -> Verdict {
        let present = self.present(room, 0).await;
        let new_weight = self.writes.weight * (1.0 - present.share_of_bytes).max(0.0);
        let is_surely_too_large = room.left_bytes(&self.items, new_weight * (1.0 - NOEVICTION_TOLERANCE), 0, 0) < 0.0;
        // A server that is full already refuses the first write, with a clear error of its own.
        if is_surely_too_large && sample.free_bytes() != Some(0) {
            return Verdict::CannotFit { missing_bytes: -self.left_bytes(room, present, 0) as u64 };
        }
        Verdict::Safe
    }

    /// `ownership` is absent if the server's keys are of no concern.
    pub(super) async fn judge(&self, ownership: Option<&Ownership>) -> Verdict {
        let Some(sample) = self.host.with_statistics() else { return Verdict::Safe };
        let room = Headroom::of(self.host).await;
        let evicts = room.as_ref().map_or(Evicts::of(sample), |room| room.evicts);
        let has_expiring = self.items.iter().any(|item| item.expires)
            || sample.databases.iter().any(|database| database.expiring != Some(0));
        let refuses_writes = evicts == Evicts::Nothing || (evicts == Evicts::ExpiringKeys && !has_expiring);
        match (&room, ownership) {
            (Some(room), _) if refuses_writes && self.writes.populates => self.judge_fit(room, sample).await,
            (_, Some(ownership)) if !refuses_writes && sample.keys_held() > 0 => {
                self.judge_evictions(room, sample, evicts, ownership).await
            }
            _ => Verdict::Safe,
        }
    }

    async fn judge_evictions(
        &self,
        room: Option<Headroom>,
        sample: &Sample,
        evicts: Evicts,
        ownership: &Ownership,
    ) -> Verdict {
        let count_foreign = async |effort, own_keys| {
            foreign_keys::estimate(self.host, sample, ownership, evicts, effort, own_keys).await
        };
        let watch = |foreign: &ForeignKeys, most_keys_in_flight| Verdict::Watch {
            server: WatchedServer::new(self.host.server.clone(), sample, foreign.keys, self.writes.is_open_ended)
                .into(),
            most_keys_in_flight,
        };
        let mut foreign = count_foreign(Effort::NamesOnly, 0).await;
        // A server without a memory limit is watched too, since one can be set during the run.
        let Some(room) = room else { return if foreign.keys > 0 { watch(&foreign, u64::MAX) } else { Verdict::Safe } };

        let value_bytes = if foreign.keys > 0 { self.value_bytes(&room).await } else { self.traffic.value_bytes };
        let present = self.present(&room, value_bytes).await;
        let left_bytes = self.left_bytes(&room, present, value_bytes);
        if left_bytes < 0.0 || self.writes.is_open_ended {
            let own_keys = present.share_of_keys * self.items.len() as f64 * self.writes.weight;
            foreign = count_foreign(Effort::Thorough, own_keys as u64).await;
        }
        let own_keys = sample.keys_held().saturating_sub(foreign.keys + foreign.keys_not_at_risk);
        let was_filled_by_others =
            sample.figures.evictions.is_some_and(|evictions| evictions > own_keys / OWN_KEYS_PER_EVICTION);
        if foreign.keys == 0 {
            Verdict::Safe
        } else if room.is_full && was_filled_by_others {
            let adds_keys = !self.items.is_empty() || self.writes.is_open_ended;
            if adds_keys || left_bytes < 0.0 { Verdict::AlreadyEvicting(foreign) } else { Verdict::Safe }
        } else if left_bytes < 0.0 {
            let key_bytes = sample.figures.memory_used_bytes.unwrap_or(0) as f64 / sample.keys_held() as f64;
            let keys_at_risk = ((-left_bytes / key_bytes).ceil() as u64).min(foreign.keys);
            Verdict::WouldEvict { keys_at_risk, foreign, missing_bytes: -left_bytes as u64 }
        } else if room.buffers_replies() || !self.items.is_empty() {
            let more_keys = (left_bytes * IN_FLIGHT_SHARE) as u64 / (value_bytes + REQUEST_BYTES);
            watch(&foreign, (self.traffic.keys_in_flight.saturating_add(more_keys) / self.traffic.shards).max(1))
        } else {
            Verdict::Safe
        }
    }
}
