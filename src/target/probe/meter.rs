//! Writes and removes keys, and tells what memory that took or freed.
//!
//! Each reading is a transaction that begins and ends with INFO, so other clients cannot disturb it. It sends no GET,
//! SET or DEL, since people compare the server's counts of those with a run's.

use std::time::Duration;

use rand::RngExt;
use redis::{Cmd, Value};

use super::subject::{ItemSizes, ProbeSite};
use crate::target::Admin;
use crate::target::admin::{AdminResult, to_message};
use crate::target::statistics::StatFields;

/// Long enough for any probe, and short enough that keys go soon if skewer is killed.
const TTL_S: u32 = 600;
/// No name of a data set has it after the prefix.
const MARK: u8 = b'~';
const CHARACTERS: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// Enough to tell all keys of a probe apart.
const DIGITS: u32 = 4;
const FILLER_BYTES: u32 = 16 << 10;
/// Of this many keys, at least one nearly always has its buckets to itself.
pub(super) const SINGLE_KEYS: usize = 12;

type Name = Vec<u8>;

pub(super) struct Meter {
    admin: Admin,
    prefix: Vec<u8>,
    /// In a cluster, it keeps the keys in one slot.
    pub tag: Vec<u8>,
    next_number: u64,
    /// Each batch's keys are added at the end, and removed from there.
    held: Vec<Name>,
    /// Whether it keeps a copy of each command's list of arguments, for replicas or its log.
    propagates: bool,
}

pub(super) async fn info(admin: &mut Admin, section: &str) -> AdminResult<String> {
    let (text,): (Vec<u8>,) = admin.query(redis::pipe().cmd("INFO").arg(section)).await?;
    Ok(String::from_utf8_lossy(&text).into_owned())
}

pub(super) fn used_bytes(info: &str) -> AdminResult<i64> {
    let used = StatFields::of_info(info).number("used_memory").and_then(|bytes| bytes.try_into().ok());
    used.ok_or_else(|| "it does not tell its used_memory".into())
}

fn expire(name: &[u8]) -> Cmd {
    redis::cmd("EXPIRE").arg(name).arg(TTL_S).clone()
}

impl Meter {
    pub(super) fn new(admin: Admin, prefix: &[u8], site: &ProbeSite) -> Self {
        Self {
            admin,
            prefix: prefix.into(),
            tag: site.tags.first().cloned().unwrap_or_default(),
            next_number: rand::rng().random::<u32>().into(),
            held: Vec::new(),
            propagates: site.sample.propagates_writes,
        }
    }

    pub(super) fn into_admin(self) -> Admin {
        self.admin
    }

    /// A name is longer than asked for if it needs to be.
    pub(super) fn name_len(&self, wanted: u32) -> u32 {
        wanted.max((self.prefix.len() + self.tag.len()) as u32 + 1 + DIGITS)
    }

    fn new_name(&mut self, wanted_len: u32) -> Name {
        self.next_number += 1;
        let mut name = [&self.prefix[..], &[MARK], &self.tag].concat();
        name.extend((0..DIGITS).map(|place| CHARACTERS[(self.next_number / 62u64.pow(place) % 62) as usize]));
        name.resize(self.name_len(wanted_len) as usize, b'.');
        name
    }

    /// The commands' replies, and by how much they made the used memory grow.
    async fn watch(&mut self, commands: Vec<Cmd>) -> AdminResult<(Vec<Value>, i64)> {
        let mut transaction = redis::pipe();
        transaction.atomic();
        // The first write of a transaction can allocate a list of what to propagate.
        if let Some(name) =
            self.held.first().filter(|name| self.propagates && name[self.prefix.len() + 1..].starts_with(&self.tag))
        {
            transaction.cmd("APPEND").arg(name).arg("").ignore();
        }
        transaction.cmd("INFO").arg("memory");
        for command in commands {
            transaction.add_command(command);
        }
        let mut replies: Vec<Value> = self.admin.query(transaction.cmd("INFO").arg("memory")).await?;
        let used = |reply: Option<Value>| {
            used_bytes(&redis::from_redis_value::<String>(reply.unwrap_or(Value::Nil)).map_err(to_message)?)
        };
        let after = used(replies.pop())?;
        let before = used((!replies.is_empty()).then(|| replies.remove(0)))?;
        Ok((replies, after - before))
    }

    /// Writes new keys, and returns by how much the memory grew. That leaves out the values, which came before.
    pub(super) async fn write(&mut self, items: &[ItemSizes], have_ttls: bool) -> AdminResult<i64> {
        let names: Vec<Name> = items.iter().map(|item| self.new_name(item.key_len)).collect();
        let mut store = redis::cmd("MSETNX");
        for (name, item) in names.iter().zip(items) {
            store.arg(name).arg(vec![if item.is_number { b'1' } else { b'x' }; item.value_len as usize]);
        }
        let stored = self.watch(vec![store]).await;
        if stored.as_ref().is_ok_and(|(replies, _)| replies[..] != [Value::Int(1)]) {
            return Err("a name that it tried is taken".into());
        }
        // After an error they may be there all the same.
        self.held.extend(names.iter().cloned());
        let mut grown = stored?.1;
        if have_ttls {
            grown += self.watch(names.iter().map(|name| expire(name)).collect()).await?.1;
        }
        Ok(grown)
    }

    /// Removes the newest keys, and returns the memory that this freed. It is unknown if any had been evicted.
    pub(super) async fn remove(&mut self, count: usize) -> AdminResult<Option<f64>> {
        let kept = self.held.len().saturating_sub(count);
        let (replies, grown) = self.watch(vec![redis::cmd("UNLINK").arg(&self.held[kept..]).clone()]).await?;
        self.held.truncate(kept);
        let copy_bytes = if self.propagates { crate::target::jemalloc_bytes(8 * (count as u32 + 1)) } else { 0 };
        Ok((replies[..] == [Value::Int(count as i64)]).then(|| (i64::from(copy_bytes) - grown) as f64))
    }

    /// The same for the oldest.
    pub(super) async fn remove_oldest(&mut self, count: usize) -> AdminResult<Option<f64>> {
        let count = count.min(self.held.len());
        self.held.rotate_left(count);
        self.remove(count).await
    }

    /// The least that such a key takes, which is without any overflow in the tables. It is infinite if none showed.
    pub(super) async fn least_bytes(&mut self, item: ItemSizes, has_ttl: bool) -> AdminResult<f64> {
        self.write(&[item; SINGLE_KEYS], has_ttl).await?;
        let mut least = f64::INFINITY;
        for _ in 0..SINGLE_KEYS {
            least = least.min(self.remove(1).await?.filter(|freed| *freed > 0.0).unwrap_or(least));
        }
        Ok(least)
    }

    /// Has a full server evict this much, by writing it and removing it again.
    pub(super) async fn make_room(&mut self, bytes: u64) -> AdminResult<()> {
        let filler = [ItemSizes { key_len: 0, value_len: FILLER_BYTES, is_number: false }];
        // Some of them may be evicted for the others.
        for _ in 0..3 * bytes.div_ceil(2 * u64::from(FILLER_BYTES)) {
            self.write(&filler, false).await?;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
        self.remove_all().await
    }

    /// Tries a new connection if this one has failed.
    pub(super) async fn remove_all(&mut self) -> AdminResult<()> {
        let held = std::mem::take(&mut self.held);
        let mut removals = redis::pipe();
        let start_len = self.prefix.len() + 1 + self.tag.len();
        let in_one_slot = |a: &Name, b: &Name| a[..start_len] == b[..start_len];
        for names in held.chunk_by(in_one_slot).flat_map(|names| names.chunks(256)) {
            removals.cmd("UNLINK").arg(names);
        }
        if held.is_empty() || self.admin.query::<()>(&removals).await.is_ok() {
            return Ok(());
        }
        Admin::ask(&self.admin.server, async |admin| admin.query::<()>(&removals).await).await.map_err(|why| {
            let prefix = String::from_utf8_lossy(&self.prefix);
            format!("{why}, so keys that match '{prefix}{}*' may be left", char::from(MARK))
        })
    }

    /// A command that changes nothing, and is like a SET in that it is long and its reply is short.
    pub(super) fn long_command(&mut self) -> Cmd {
        expire(&self.new_name(100))
    }

    /// Whether it may remove keys, which is worth knowing before any is written.
    pub(super) async fn check_removal(&mut self) -> AdminResult<()> {
        let name = self.new_name(64);
        self.watch(vec![redis::cmd("UNLINK").arg(&name).clone(), expire(&name)]).await.map(drop)
    }
}
