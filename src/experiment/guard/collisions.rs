//! Finds the names that a command would write or delete and that hold other people's values.

use foldhash::HashSet;

use super::survey::MOST_NAMES;
use super::{Guard, Host};
use crate::engine::Control;
use crate::error::{Error, Result, failed};
use crate::format::{count, printable};
use crate::target::{Admin, Stored};
use crate::workload::recognize::{OWN_PREFIX, is_own_name};
use crate::workload::{Model, Op};

/// Having found this many, it stops counting.
const MOST_COLLISIONS: usize = 100_000;
/// Of a data set that is not swept, at least the hottest this many keys are checked by name.
const MOST_UNSWEPT_KEYS: u64 = 1_000_000;
const NAMES_AT_ONCE: usize = 4096;

/// The names on a server that are not plainly skewer's.
#[derive(Default)]
struct Listing {
    names: HashSet<Vec<u8>>,
    is_complete: bool,
}

impl Listing {
    async fn of(host: &Host, is_partial_one_of_use: bool) -> Self {
        let mut listing = Self::default();
        // A proxy would list the keys of one of its servers, if any.
        let Some(keys) = host.sample.as_ref().and_then(|sample| sample.figures.keys) else { return listing };
        if keys == 0 || host.with_statistics().is_none() {
            listing.is_complete = true;
        } else if keys < MOST_NAMES || is_partial_one_of_use {
            let keep = |name: &[u8]| {
                listing.names.extend((!is_own_name(name)).then(|| name.to_vec()));
                true
            };
            let outcome = host.server.list_keys(host.server.database(), MOST_NAMES, keep).await;
            listing.is_complete = outcome == Ok(true);
        }
        listing
    }
}

/// What is known of one server's names.
#[derive(Default)]
struct Contents {
    /// Made when first needed. A complete one spares the lookup of every name that is not in it.
    listing: Option<Listing>,
    admin: Option<Admin>,
    /// One that does not answer lookups is treated as one without statistics: the command goes ahead.
    is_unreadable: bool,
}

/// The collisions that have been found so far.
#[derive(Default)]
pub(super) struct Collisions {
    contents: Vec<Contents>,
    taken: HashSet<Vec<u8>>,
    /// Names that hold an empty value, which may yet turn out to be skewer's.
    empty: HashSet<Vec<u8>>,
    /// How many keys were looked up, which the servers count as hits and misses.
    pub lookups: u64,
}

impl Collisions {
    fn listing(&mut self, guard: &Guard, server: usize, is_partial_one_of_use: bool) -> &Listing {
        self.contents.resize_with(guard.hosts.len(), Contents::default);
        let list = || guard.runtime.block_on(Listing::of(&guard.hosts[server], is_partial_one_of_use));
        self.contents[server].listing.get_or_insert_with(list)
    }

    /// Looks up those of the names that could be another's.
    pub(super) fn check<'a>(&mut self, guard: &Guard, names: impl Iterator<Item = &'a [u8]>) {
        let (routes, _) = guard.topology.routes();
        let mut routed = vec![Vec::new(); guard.hosts.len()];
        for name in names.filter(|name| !is_own_name(name)) {
            // A node that joined the cluster since has not been looked at.
            routed.get_mut(routes.route(name, false, 0).0).into_iter().for_each(|names| names.push(name));
        }
        for (server, mut names) in routed.into_iter().enumerate().filter(|(_, names)| !names.is_empty()) {
            let listing = self.listing(guard, server, false);
            names.retain(|name| !listing.is_complete || listing.names.contains(*name));
            for (name, stored) in names.iter().zip(self.look_up(guard, server, &names)) {
                let collisions = match stored {
                    Some(Stored { len: Some(0), .. }) => &mut self.empty,
                    Some(stored) if !guard.ownership.wrote(name, &stored) => &mut self.taken,
                    _ => continue,
                };
                collisions.extend((collisions.len() < MOST_COLLISIONS).then(|| name.to_vec()));
            }
        }
    }

    fn look_up(&mut self, guard: &Guard, server: usize, names: &[&[u8]]) -> Vec<Option<Stored>> {
        let contents = &mut self.contents[server];
        if names.is_empty() || contents.is_unreadable {
            return Vec::new();
        }
        self.lookups += names.len() as u64;
        let mut attempt = async || {
            let mut admin = match contents.admin.take() {
                Some(admin) => admin,
                None => Admin::connect(&guard.hosts[server].server).await?,
            };
            admin.look_up(names).await.inspect(|_| contents.admin = Some(admin))
        };
        // The server may have closed a connection that was idle.
        let outcome = guard.runtime.block_on(attempt()).or_else(|_| guard.runtime.block_on(attempt()));
        contents.is_unreadable = outcome.is_err();
        outcome.unwrap_or_default()
    }

    pub(super) fn has_seen_enough(&self) -> bool {
        self.taken.len() >= MOST_COLLISIONS
    }

    /// Fails if any name is taken. `remedy` says how to get names of skewer's own.
    pub(super) fn refuse(&self, guard: &Guard, remedy: &str) -> Result<()> {
        let empty = self.empty.iter().filter(|_| !guard.ownership.stores_empty_values);
        let names = self.taken.iter().chain(empty);
        let Some(example) = names.clone().min() else { return Ok(()) };
        let how_many = match names.count() {
            1 => "1 key".to_owned(),
            keys if self.has_seen_enough() => format!("at least {} keys", count(keys as u64)),
            keys => format!("{} keys", count(keys as u64)),
        };
        let example = printable(&String::from_utf8_lossy(&example[..example.len().min(100)]));
        Err(failed!(
            "this would overwrite or delete {how_many} that skewer did not write, such as '{example}'. They are \
             untouched; {remedy}, or give --allow-data-loss"
        ))
    }
}

/// Fails if a key of the data set has the name of another's. Only short names under a prefix of the user's can.
pub(super) fn check_data_set(guard: &Guard, model: &Model, sweeps: bool, control: &Control<'_>) -> Result<()> {
    if model.spaces.iter().all(|space| space.data.prefix().starts_with(OWN_PREFIX)) {
        return Ok(());
    }
    let keys_to_check = if sweeps { model.swept_keys() } else { MOST_UNSWEPT_KEYS };
    let mut collisions = Collisions::default();
    let mut is_settled = true;
    for server in 0..guard.hosts.len() {
        let listing = collisions.listing(guard, server, keys_to_check < model.swept_keys());
        is_settled &= listing.is_complete;
        let in_data_set = listing.names.iter().filter(|name| guard.ownership.seed_in_data_set(name).is_some());
        let names: Vec<Vec<u8>> = in_data_set.cloned().collect();
        collisions.check(guard, names.iter().map(Vec::as_slice));
    }

    // On a server that is too large to list, or will not, the data set's own names are looked up.
    let mut block = if sweeps { 0 } else { model.sweep_block_before_last(keys_to_check) };
    let mut requests = Vec::new();
    while !is_settled && !collisions.has_seen_enough() {
        if control.is_stopped() {
            return Err(Error::Interrupted);
        }
        while requests.len() < NAMES_AT_ONCE && !is_settled {
            is_settled = !model.sweep_block(block, Op::Set, &mut requests);
            block += 1;
        }
        let plain = requests.drain(..).filter(|request| model.data(request).has_plain_name(request.key));
        let names: Vec<Vec<u8>> = plain.map(|request| model.key_name(&request)).collect();
        collisions.check(guard, names.iter().map(Vec::as_slice));
    }
    collisions.refuse(guard, "use another --prefix")
}
