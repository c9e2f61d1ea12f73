//! Finds out how many keys earlier runs have inserted, so that `clean` can remove them.

use super::host::Hosts;
use crate::engine::{Control, Session};
use crate::error::{Error, Result, failed};
use crate::workload::{Draws, Op, Plan, Request};

/// Inserted keys have consecutive ids, so this many absent ones in a row mark their end.
const GAP_KEYS: u64 = 4096;

/// For each key space, how far beyond its data set the last of its keys is. It looks on from `least`.
pub(in crate::experiment) fn count_inserted(
    session: &Session,
    plan: &Plan,
    least: &[u64],
    control: &Control<'_>,
) -> Result<Vec<u64>> {
    let hosts = Hosts::new(session.topology())?;
    let mut counts = vec![0; plan.spaces.len()];
    for (index, space) in (0..).zip(plan.spaces.iter()).filter(|(index, _)| plan.new_key_share((*index).into()) > 0.0) {
        let names = plan.names_of(index)?;
        let Some(argument) = names.populated.iter().find(|name| name.follows_from_key()) else { continue };
        let named = |id: u64| {
            let request = Request::new(Op::Get, index, id);
            (Draws::of_item(plan, &request, &plan.key_name(&request)).rendered(argument), id)
        };
        let mut end = space.keys + least[usize::from(index)];
        loop {
            if control.is_stopped() {
                return Err(Error::Interrupted);
            }
            let start = end;
            for (host, keys) in
                hosts.all.iter().zip(hosts.route((start..start + GAP_KEYS).map(named), |(name, _)| name))
            {
                // Looking keys up shows in a server's counters.
                if host.sample.as_ref().is_some_and(|sample| sample.figures.keys == Some(0)) {
                    continue;
                }
                let names: Vec<&[u8]> = keys.iter().map(|(name, _)| &name[..]).collect();
                let found = hosts.block_on(host.look_up(&names));
                let found =
                    found.map_err(|why| failed!("cannot look for inserted keys: {why}; raise --keys to cover them"))?;
                let there =
                    keys.iter().zip(found).filter(|(_, stored)| stored.as_ref().is_some_and(|own| !own.is_unreadable));
                end = there.fold(end, |end, ((_, id), _)| end.max(id + 1));
            }
            if end == start {
                break;
            }
        }
        counts[usize::from(index)] = end - space.keys;
    }
    Ok(counts)
}
