//! Finds the names that a command would write or delete and that hold other people's values.

use foldhash::HashSet;

use super::foreign_keys::MOST_NAMES;
use super::host::{Host, Hosts};
use super::ownership::Ownership;
use crate::engine::Control;
use crate::error::{Error, Result, failed};
use crate::format::{plural, printable};
use crate::result::{Concern, Warning};
use crate::target::{Admin, Stored};
use crate::workload::recognize::{OWN_PREFIX, is_own_name};
use crate::workload::{Op, Plan};

/// The search for collisions stops at this many.
const MOST_COLLISIONS: usize = 100_000;
/// How many of the hottest keys are looked up, at least, when a command does not write or delete the whole data set.
const MOST_UNSWEPT_KEYS: u64 = 1_000_000;
const NAMES_AT_ONCE: usize = 4096;

/// The names on a server that are not plainly skewer's.
#[derive(Default)]
struct Listing {
    names: HashSet<Vec<u8>>,
    is_complete: bool,
}

impl Listing {
    async fn of(host: &Host, accepts_partial: bool) -> Self {
        let mut listing = Self::default();
        // A proxy would list the keys of one of its servers, if any.
        let Some(keys) = host.sample.as_ref().and_then(|sample| sample.figures.keys) else { return listing };
        if keys == 0 || host.with_statistics().is_none() {
            listing.is_complete = true;
        } else if keys < MOST_NAMES || accepts_partial {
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
struct ServerNames {
    /// Made when first needed. If it is complete, only the names in it have to be looked up.
    listing: Option<Listing>,
    admin: Option<Admin>,
    has_failed: bool,
}

/// The collisions that have been found so far.
#[derive(Default)]
pub(super) struct Collisions {
    servers: Vec<ServerNames>,
    taken: HashSet<Vec<u8>>,
    /// Names that hold an empty value, which may yet turn out to be skewer's.
    empty: HashSet<Vec<u8>>,
    /// Names of which the server would not say whether they are taken.
    unchecked: u64,
    /// How many keys were looked up, which the servers count as hits and misses.
    pub lookups: u64,
}

impl Collisions {
    fn listing(&mut self, hosts: &Hosts, server: usize, accepts_partial: bool) -> &Listing {
        self.servers.resize_with(hosts.all.len(), ServerNames::default);
        let list = || hosts.block_on(Listing::of(&hosts.all[server], accepts_partial));
        self.servers[server].listing.get_or_insert_with(list)
    }

    /// Looks up the names that could belong to someone else.
    pub(super) fn check<'a>(&mut self, hosts: &Hosts, ownership: &Ownership, names: impl Iterator<Item = &'a [u8]>) {
        let routed = hosts.route(names.filter(|name| !is_own_name(name)), |name| name);
        for (server, mut names) in routed.into_iter().enumerate().filter(|(_, names)| !names.is_empty()) {
            let listing = self.listing(hosts, server, false);
            let are_all_there = listing.is_complete;
            names.retain(|name| !are_all_there || listing.names.contains(*name));
            for (name, stored) in names.iter().zip(self.look_up(hosts, server, &names)) {
                let collisions = match stored {
                    Some(Stored { is_unreadable: true, .. }) if !are_all_there => {
                        self.unchecked += 1;
                        continue;
                    }
                    Some(Stored { len: Some(0), .. }) => &mut self.empty,
                    Some(stored) if !ownership.wrote(name, &stored) => &mut self.taken,
                    _ => continue,
                };
                collisions.extend((collisions.len() < MOST_COLLISIONS).then(|| name.to_vec()));
            }
        }
    }

    fn look_up(&mut self, hosts: &Hosts, server: usize, names: &[&[u8]]) -> Vec<Option<Stored>> {
        let state = &mut self.servers[server];
        if !names.is_empty() && !state.has_failed {
            self.lookups += names.len() as u64;
            let mut attempt = async || {
                let mut admin = match state.admin.take() {
                    Some(admin) => admin,
                    None => Admin::connect(&hosts.all[server].server).await?,
                };
                admin.look_up(names).await.inspect(|_| state.admin = Some(admin))
            };
            // The server may have closed a connection that was idle.
            match hosts.block_on(attempt()).or_else(|_| hosts.block_on(attempt())) {
                Ok(found) => return found,
                Err(_) => state.has_failed = true,
            }
        }
        vec![Some(Stored::unreadable()); names.len()]
    }

    /// Checks the names of a data set. Only short names under a custom prefix can collide: the others carry skewer's
    /// own mark.
    pub(super) fn check_data_set(
        &mut self,
        hosts: &Hosts,
        ownership: &Ownership,
        plan: &Plan,
        sweeps: bool,
        control: &Control<'_>,
    ) -> Result<()> {
        if plan.spaces.iter().all(|space| space.data.prefix().starts_with(OWN_PREFIX)) {
            return Ok(());
        }
        let keys_to_check = if sweeps { plan.swept_keys() } else { MOST_UNSWEPT_KEYS };
        let mut is_fully_checked = true;
        for server in 0..hosts.all.len() {
            let listing = self.listing(hosts, server, keys_to_check < plan.swept_keys());
            is_fully_checked &= listing.is_complete;
            let names: Vec<Vec<u8>> =
                listing.names.iter().filter(|name| ownership.is_in_data_set(name)).cloned().collect();
            self.check(hosts, ownership, names.iter().map(Vec::as_slice));
        }

        // On a server that is too large to list or refuses to, the data set's own names are looked up.
        let mut block = if sweeps { 0 } else { plan.sweep_block_before_last(keys_to_check) };
        let mut requests = Vec::new();
        while !is_fully_checked && !self.has_seen_enough() {
            if control.is_stopped() {
                return Err(Error::Interrupted);
            }
            while requests.len() < NAMES_AT_ONCE && !is_fully_checked {
                is_fully_checked = !plan.sweep_block(block, Op::Set, &mut requests);
                block += 1;
            }
            let plain = requests.drain(..).filter(|request| plan.data(request).has_unrecognizable_name(request.key));
            let names: Vec<Vec<u8>> = plain.map(|request| plan.key_name(&request)).collect();
            self.check(hosts, ownership, names.iter().map(Vec::as_slice));
        }
        Ok(())
    }

    pub(super) fn has_seen_enough(&self) -> bool {
        self.taken.len() >= MOST_COLLISIONS
    }

    /// Fails if any name is taken. `remedy` says how to get names of skewer's own.
    pub(super) fn refuse(&self, ownership: &Ownership, remedy: &str) -> Result<()> {
        let names = self.taken.iter().chain(self.empty.iter().filter(|name| !ownership.stores_empty_value(name)));
        let Some(example) = names.clone().min() else { return Ok(()) };
        let at_least = if self.has_seen_enough() { "at least " } else { "" };
        let example = printable(&String::from_utf8_lossy(&example[..example.len().min(100)]));
        Err(failed!(
            "this would overwrite or delete {at_least}{} that skewer did not write, such as '{example}'. They are \
             untouched; {remedy}, or give --allow-data-loss",
            plural(names.count() as u64, "key")
        ))
    }

    pub(super) fn warning(&self) -> Option<Warning> {
        (self.unchecked > 0).then(|| Concern::KeysUnchecked { keys: self.unchecked }.into())
    }
}
