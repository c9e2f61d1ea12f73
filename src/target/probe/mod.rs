//! Finds out what a Redis or Valkey spends its memory on, by writing a few keys and watching `used_memory`.
//!
//! Nothing here depends on the server's version. The caller has seen to it that the server has room.
//!
//! | file | its job |
//! |---|---|
//! | `subject.rs` | the items and the server to measure |
//! | `meter.rs` | writes and removes keys, and tells what memory that took or freed |
//! | `tables.rs` | how the hash tables grow |
//! | `keys.rs` | what keys of the workload's sizes take |
//! | `clients.rs` | what a connection takes |
//! | `idle.rs` | what the server takes without any |

mod clients;
mod idle;
mod keys;
mod meter;
mod subject;
mod tables;

use std::collections::HashMap;

use meter::Meter;
pub(crate) use subject::{ItemSizes, ProbeSite};

use super::Admin;
use super::admin::AdminResult;
use crate::result::{RedisModel, ServerModel};

/// The least memory with which a server can be measured, besides that for the largest value.
const LEAST_ROOM_BYTES: u64 = 768 << 10;
/// With this much, the tables are measured at their full size.
const AMPLE_ROOM_BYTES: u64 = 2 << 20;
/// Replies beyond this size go into blocks that are freed once they are sent.
const REPLY_BUFFER_BYTES: u64 = 15 << 10;
/// What a SET takes to send besides its key and value.
const SET_BYTES: u64 = 27;
/// Redis has this many unless it is set otherwise.
const DATABASES: u32 = 16;

/// What to measure a server for.
pub(crate) struct Probe {
    /// The start of every name that is written.
    prefix: Vec<u8>,
    /// From the smallest to the largest.
    items: Vec<ItemSizes>,
    /// How many replies a connection gets at once.
    pipeline: u64,
    populating: Populating,
}

/// The connections that write the data set first.
#[derive(Clone, Copy)]
pub(crate) struct Populating {
    /// Of all connections.
    pub share: f64,
    pub pipeline: u64,
}

impl Probe {
    pub(crate) fn new(prefix: &[u8], items: &[ItemSizes], pipeline: u64, populating: Populating) -> Self {
        Self { prefix: prefix.into(), items: keys::thinned(items), pipeline, populating }
    }

    /// A value is held twice while it is being written, and the allocator rounds it up. Later each client holds one.
    fn room_for_largest_bytes(&self) -> u64 {
        let for_clients = 6 * self.reply_bytes().min(clients::MOST_BUFFERED_BYTES);
        self.items.last().map_or(0, |item| 3 * u64::from(item.bytes())).max(for_clients)
    }

    /// The free memory that a server needs, so that it evicts nothing.
    pub(crate) fn needed_bytes(&self) -> u64 {
        LEAST_ROOM_BYTES + self.room_for_largest_bytes()
    }

    /// If the server lacks [`Self::needed_bytes`], it is made to evict for them.
    pub(crate) async fn measure(&self, site: &ProbeSite) -> AdminResult<ServerModel> {
        let mut meter = Meter::new(connect_to_emptiest(site).await?, &self.prefix, site);
        let mut model = ServerModel::default();
        let measured = self.measure_keys(&mut meter, site, &mut model.assumed).await;
        meter.remove_all().await?;
        let mut redis = measured?;
        let flood = clients::flood(&meter.long_command(), self.flood_bytes());
        let mut admin = meter.into_admin();
        read_settings(&mut admin, &mut redis, &mut model.assumed).await;
        match clients::measure(&mut admin, &site.server, self.reply_bytes(), &flood).await? {
            Some([plain_bytes, populating_bytes]) => {
                let more_bytes = populating_bytes.saturating_sub(plain_bytes) as f64 * self.populating.share;
                redis.client_bytes = plain_bytes + more_bytes as u64;
            }
            None => {
                model.assumed.push("other clients hid what a connection takes, so Redis 7.0's figure is used".into())
            }
        }
        redis.untrimmed_client_bytes = RedisModel::NEW_CLIENT_BYTES - self.reply_bytes().min(REPLY_BUFFER_BYTES);
        redis.idle_bytes = idle::measure(&mut admin, &site.sample, &mut model.assumed).await?;
        model.redis = Some(redis);
        Ok(model)
    }

    async fn measure_keys(
        &self,
        meter: &mut Meter,
        site: &ProbeSite,
        assumed: &mut Vec<String>,
    ) -> AdminResult<RedisModel> {
        meter.check_removal().await?;
        let mut room_bytes = site.sample.free_bytes().unwrap_or(u64::MAX);
        if room_bytes < self.needed_bytes() {
            meter.make_room(self.needed_bytes()).await?;
            room_bytes = self.needed_bytes();
        }
        let spare_bytes = room_bytes - self.room_for_largest_bytes();
        let mut model = RedisModel::default();
        let mut overflow_bytes = 0.0;
        match tables::measure(meter, site, spare_bytes.min(AMPLE_ROOM_BYTES) as f64 / AMPLE_ROOM_BYTES as f64).await? {
            Some(measured) => (model.tables, overflow_bytes) = (measured.cost, measured.present_overflow_bytes),
            None => assumed
                .push("no hash table was empty enough to watch it grow, so each takes 8 to 16 bytes a key".into()),
        }
        model.keys = keys::measure(meter, &self.items, overflow_bytes).await?;
        Ok(model)
    }

    fn flood_bytes(&self) -> u64 {
        let mean_bytes =
            self.items.iter().map(|item| u64::from(item.bytes())).sum::<u64>() / self.items.len().max(1) as u64;
        self.populating.pipeline * (mean_bytes + SET_BYTES)
    }

    /// What decides the size of a connection's buffers: about the most that it gets at once.
    fn reply_bytes(&self) -> u64 {
        let at = |per_mille: usize| {
            self.items.get(self.items.len() * per_mille / 1000).map_or(0, |item| u64::from(item.value_len))
        };
        let (typical, large, largest) = (at(500), at(990), at(999));
        // A buffer follows the largest of the last thousand replies or so. If those vary, it is up to twice as large.
        let buffered =
            if largest > typical { largest * 3 / 2 } else { largest } + typical * self.pipeline.saturating_sub(1);
        large.max(buffered.min(REPLY_BUFFER_BYTES))
    }
}

/// Tables can be watched as they grow only in a database that is empty.
async fn connect_to_emptiest(site: &ProbeSite) -> AdminResult<Admin> {
    let is_empty = |index: &u32| site.sample.databases.iter().all(|database| database.index != *index);
    if !is_empty(&site.server.database())
        && site.tags.is_empty()
        && let Some(spare) = (0..DATABASES).find(is_empty)
        && let Ok(admin) = Admin::connect(&site.server.with_database(spare)).await
    {
        return Ok(admin);
    }
    Admin::connect(&site.server).await
}

async fn read_settings(admin: &mut Admin, model: &mut RedisModel, assumed: &mut Vec<String>) {
    let settings = [
        ("maxmemory-samples", &mut model.samples),
        ("lfu-log-factor", &mut model.lfu_log_factor),
        ("lfu-decay-time", &mut model.lfu_decay_minutes),
    ];
    let mut defaults = Vec::new();
    for (name, field) in settings {
        let told = admin.query::<(HashMap<String, u32>,)>(redis::pipe().cmd("CONFIG").arg("GET").arg(name)).await;
        match told.ok().and_then(|(values,)| values.get(name).copied()) {
            Some(value) => *field = value,
            None => defaults.push(format!("{name} {field}")),
        }
    }
    if !defaults.is_empty() {
        assumed.push(format!("it refuses CONFIG GET, so it is taken to have {}", defaults.join(", ")));
    }
}
