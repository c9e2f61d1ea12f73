//! Finds the names that a command would write or delete and that hold other people's values.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::evidence::Evidence;
use super::foreign_keys::MOST_NAMES;
use super::host::{Host, Hosts};
use super::ownership::{Candidate, Ownership};
use crate::engine::Control;
use crate::error::{Error, Result, failed};
use crate::format::{plural, printable};
use crate::operation::Argument;
use crate::result::{Concern, Warning};
use crate::target::{Admin, Stored};
use crate::workload::recognize::{OWN_PREFIX, is_own_name};
use crate::workload::{Draws, Op, Plan, Request, Space};

/// The search for collisions stops at this many.
const MOST_COLLISIONS: usize = 100_000;
/// How many of the hottest keys are looked up, at least, when a command does not write or delete the whole data set.
const MOST_UNSWEPT_KEYS: u64 = 1_000_000;
/// The same where a name does not tell which key it is, so that a listing cannot make up for the rest.
const MOST_UNSWEPT_OPAQUE_KEYS: u64 = 100_000_000;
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

/// Keys of one kind whose contents could be anyone's, such as small numbers. They count as skewer's if most keys of
/// that kind clearly are.
#[derive(Default)]
struct Doubts {
    clear: u64,
    doubtful: u64,
    example: Vec<u8>,
}

/// The collisions that have been found so far.
#[derive(Default)]
pub(super) struct Collisions {
    servers: Vec<ServerNames>,
    taken: HashSet<Vec<u8>>,
    /// Names that hold an empty value, which may yet turn out to be skewer's.
    empty: HashSet<Vec<u8>>,
    /// By kind of key, and by the argument that makes the names.
    doubts: BTreeMap<(u8, Vec<u8>), Doubts>,
    /// Whether a server would not show the elements of a key.
    were_elements_refused: bool,
    /// Names of which the server would not say whether they are taken.
    unchecked: u64,
    /// How many keys were looked up, which the servers count as hits and misses.
    pub lookups: u64,
}

fn note(names: &mut HashSet<Vec<u8>>, name: &[u8]) {
    names.extend((names.len() < MOST_COLLISIONS).then(|| name.to_vec()));
}

/// Whether every name that the argument makes has skewer's own prefix in it.
fn has_own_mark(space: &Space, argument: &Argument) -> bool {
    argument.typed.starts_with(OWN_PREFIX) || (argument.holds_key() && space.data.prefix().starts_with(OWN_PREFIX))
}

impl Collisions {
    fn listing(&mut self, hosts: &Hosts, server: usize, accepts_partial: bool) -> &Listing {
        self.servers.resize_with(hosts.all.len(), ServerNames::default);
        let list = || hosts.block_on(Listing::of(&hosts.all[server], accepts_partial));
        self.servers[server].listing.get_or_insert_with(list)
    }

    /// Looks up those of a trace's names that could belong to someone else.
    pub(super) fn check<'a>(&mut self, hosts: &Hosts, ownership: &Ownership, names: impl Iterator<Item = &'a [u8]>) {
        self.check_candidates(hosts, ownership, names.map(|name| Candidate { name, origin: None }));
    }

    fn check_candidates<'a>(
        &mut self,
        hosts: &Hosts,
        ownership: &Ownership,
        candidates: impl Iterator<Item = Candidate<'a>>,
    ) {
        let routed =
            hosts.route(candidates.filter(|candidate| !is_own_name(candidate.name)), |candidate| candidate.name);
        for (server, mut candidates) in routed.into_iter().enumerate().filter(|(_, own)| !own.is_empty()) {
            let listing = self.listing(hosts, server, false);
            let are_all_there = listing.is_complete;
            candidates.retain(|candidate| !are_all_there || listing.names.contains(candidate.name));
            let names: Vec<&[u8]> = candidates.iter().map(|candidate| candidate.name).collect();
            let mut unexplained = Vec::new();
            for (candidate, stored) in candidates.iter().zip(self.look_up(hosts, server, &names)) {
                match stored {
                    Some(Stored { is_unreadable: true, .. }) if !are_all_there => self.unchecked += 1,
                    Some(stored) if ownership.wrote_candidate(candidate, &stored) => {
                        self.count(ownership, candidate, Evidence::Proof)
                    }
                    Some(stored) if ownership.may_have_altered(candidate, &stored) => {
                        self.count(ownership, candidate, Evidence::Possible)
                    }
                    Some(Stored { len: Some(0), .. }) => note(&mut self.empty, candidate.name),
                    Some(_) => unexplained.push(candidate),
                    None => {}
                }
            }
            self.check_elements(hosts, server, ownership, &unexplained);
        }
    }

    /// For keys that hold none of the data set's own values, but may hold what the user's commands write.
    fn check_elements(&mut self, hosts: &Hosts, server: usize, ownership: &Ownership, candidates: &[&Candidate<'_>]) {
        let names: Vec<&[u8]> = candidates.iter().map(|candidate| candidate.name).collect();
        let admin = self.servers[server].admin.as_mut().filter(|_| ownership.has_templates());
        let was_asked = admin.is_some();
        let found = admin.and_then(|admin| hosts.block_on(admin.elements(&names)).ok()).unwrap_or_default();
        for (index, candidate) in candidates.iter().enumerate() {
            let elements = found.get(index).and_then(Option::as_ref);
            self.were_elements_refused |= was_asked && elements.is_none();
            self.count(
                ownership,
                candidate,
                elements.map_or(Evidence::Foreign, |elements| ownership.weigh(candidate, elements)),
            );
        }
    }

    fn count(&mut self, ownership: &Ownership, candidate: &Candidate<'_>, evidence: Evidence) {
        if evidence == Evidence::Foreign {
            return note(&mut self.taken, candidate.name);
        }
        let Some((request, argument)) = candidate.origin else { return };
        let doubts = self.doubts.entry((ownership.kind_of(&request), argument.typed.clone())).or_default();
        if evidence == Evidence::Possible {
            doubts.doubtful += 1;
            candidate.name.clone_into(&mut doubts.example);
        } else {
            doubts.clear += 1;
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

    /// Checks the names that `arguments` make of each space's keys.
    pub(super) fn check_data_set(
        &mut self,
        hosts: &Hosts,
        ownership: &Ownership,
        plan: &Plan,
        arguments: &[Vec<Argument>],
        sweeps: bool,
        control: &Control<'_>,
    ) -> Result<()> {
        let mut per_key: Vec<Vec<&Argument>> = Vec::new();
        for ((index, space), arguments) in (0..).zip(plan.spaces.iter()).zip(arguments) {
            let (fixed, others): (Vec<_>, _) = arguments.iter().partition(|argument| argument.is_fixed());
            let request = Request::new(Op::Get, index, 0);
            let candidates = fixed
                .into_iter()
                .map(|argument| Candidate { name: &argument.typed, origin: Some((request, argument)) });
            self.check_candidates(hosts, ownership, candidates);
            per_key.push(others.into_iter().filter(|argument| !has_own_mark(space, argument)).collect());
        }
        if per_key.iter().all(Vec::is_empty) {
            return Ok(());
        }
        let is_reversible = |(space, arguments): (&Space, &Vec<&Argument>)| {
            arguments.iter().all(|argument| argument.is_key() && space.data.has_reversible_names())
        };
        let are_reversible = plan.spaces.iter().zip(&per_key).all(is_reversible);
        let most_unswept = if are_reversible { MOST_UNSWEPT_KEYS } else { MOST_UNSWEPT_OPAQUE_KEYS };
        let keys_to_check = if sweeps { plan.swept_keys() } else { most_unswept };
        let mut is_fully_checked = true;
        for server in 0..hosts.all.len() {
            let listing = self.listing(hosts, server, keys_to_check < plan.swept_keys());
            is_fully_checked &= listing.is_complete && (are_reversible || listing.names.is_empty());
            let named = |name: &Vec<u8>| {
                let request = ownership.request_named(name)?;
                let argument = per_key[usize::from(request.space)].iter().find(|argument| argument.is_key())?;
                Some((name.clone(), request, *argument))
            };
            let names: Vec<_> = listing.names.iter().filter_map(named).collect();
            self.check_rendered(hosts, ownership, &names);
        }

        // Where a listing does not settle it, the data set's own names are gone through.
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
            let mut names = Vec::new();
            for request in requests.drain(..) {
                let is_plain = plan.data(&request).has_unrecognizable_name(request.key);
                for argument in per_key[usize::from(request.space)].iter().filter(|own| is_plain || !own.holds_key()) {
                    let name = Draws::of_item(plan, &request, &plan.key_name(&request)).rendered(argument);
                    names.push((name, request, *argument));
                }
            }
            self.check_rendered(hosts, ownership, &names);
        }
        Ok(())
    }

    fn check_rendered(&mut self, hosts: &Hosts, ownership: &Ownership, names: &[(Vec<u8>, Request, &Argument)]) {
        let candidates =
            names.iter().map(|(name, request, argument)| Candidate { name, origin: Some((*request, *argument)) });
        self.check_candidates(hosts, ownership, candidates);
    }

    pub(super) fn has_seen_enough(&self) -> bool {
        self.taken.len() >= MOST_COLLISIONS
    }

    /// Fails if any name is taken. `remedy` says how to get names of skewer's own.
    pub(super) fn refuse(&self, ownership: &Ownership, remedy: &str) -> Result<()> {
        let empty = self.empty.iter().filter(|name| !ownership.stores_empty_value(name));
        let names = self.taken.iter().chain(empty);
        let doubts = self.doubts.values().filter(|doubts| doubts.doubtful > doubts.clear);
        let doubtful: u64 = doubts.clone().map(|doubts| doubts.doubtful).sum();
        let Some(example) = names.clone().min().or(doubts.map(|doubts| &doubts.example).min()) else { return Ok(()) };
        let at_least = if self.has_seen_enough() { "at least " } else { "" };
        let example = printable(&String::from_utf8_lossy(&example[..example.len().min(100)]));
        let (keys, whose) = match names.count() as u64 {
            0 => (doubtful, "cannot tell from other people's"),
            keys if self.were_elements_refused => (keys, "cannot look into, for lack of permission or for their type"),
            keys => (keys, "did not write"),
        };
        Err(failed!(
            "this would overwrite or delete {at_least}{} that skewer {whose}, such as '{example}'. They are \
             untouched; {remedy}, or give --allow-data-loss",
            plural(keys, "key")
        ))
    }

    pub(super) fn warning(&self) -> Option<Warning> {
        (self.unchecked > 0).then(|| Concern::KeysUnchecked { keys: self.unchecked }.into())
    }
}
