//! Refuses, before anything is written, commands that cannot work on these servers or on this data set.

use crate::engine::Session;
use crate::error::{Result, usage};
use crate::format::printable;
use crate::operation::{Argument, Operation, Template};
use crate::result::Concern;
use crate::target::Routes;
use crate::workload::{Draws, Op, Plan, Request, hash};

/// Keys that can fall apart do so in one of this many requests, all but certainly.
const SAMPLED_REQUESTS: u64 = 500;

/// Two keys of one request of the operation that belong to different servers or slots.
fn keys_apart<'a>(operation: &'a Operation, plan: &Plan, space: u8, routes: &Routes) -> Option<[&'a Argument; 2]> {
    let mut keys = operation.templates().flat_map(Template::keys);
    let first = keys.next()?;
    let is_apart = |other: &&Argument| {
        (0..SAMPLED_REQUESTS).any(|number| {
            let id = hash::below(hash::at(0, number), plan.keys_of(space));
            let request = Request { number, ..Request::new(Op::Get, space, id) };
            let name = plan.key_name(&request);
            let route = |key| routes.route(&Draws::new(plan, &request, &name, &[]).rendered(key), false, 0);
            route(first) != route(other)
        })
    };
    keys.find(is_apart).map(|other| [first, other])
}

/// Fails if a request would have keys on several servers or slots. `is_run` says that there is traffic.
pub(super) fn check_routes(session: &Session, plan: &Plan, is_run: bool, populates: bool) -> Result<()> {
    if !session.are_keys_apart() || !plan.has_templates() || plan.workload.unchecked_commands {
        return Ok(());
    }
    let (routes, _) = session.topology().routes();
    let passes = if populates { plan.populating_passes(true, true)? } else { Vec::new() };
    for (index, space) in (0..).zip(plan.spaces.iter()) {
        let fill = plan.workload.fill_on_miss.then_some(space.fill);
        let of_traffic = space.drawn_ops().chain(fill).filter(|_| is_run).map(|op| plan.operation(op));
        for operation in of_traffic.chain(passes.iter().filter_map(|pass| pass.plan.pass_operation(index))) {
            let Some(keys) = keys_apart(operation, plan, index, &routes) else { continue };
            let [one, other] = keys.map(|key| printable(&String::from_utf8_lossy(&key.typed)));
            let source = if operation.stores_item { ", from --populate-with," } else { "" };
            let (place, remedy) = match *routes {
                Routes::Cluster { .. } => {
                    ("slots of the cluster", "give them one hash tag, as in {{key}}:a and {{key}}:b")
                }
                _ => ("servers of the pool", "use one server"),
            };
            return Err(usage!(
                "the keys '{one}' and '{other}' of '{}'{source} can be on different {place}, and one request goes to \
                 one; {remedy}, or make them separate commands",
                operation.name
            ));
        }
    }
    Ok(())
}

/// Fails if the whole mix would get WRONGTYPE from what is to be populated, and warns if a part of it would.
pub(super) fn check_types(session: &mut Session, plan: &Plan) -> Result<()> {
    let (conflicts, is_whole_mix) = plan.type_conflicts()?;
    match conflicts.into_iter().next() {
        Some(conflict) if is_whole_mix => return Err(usage!("{}", Concern::describe_wrong_type(&conflict))),
        Some(conflict) => session.add_notice(Concern::WrongType(conflict).into()),
        None => {}
    }
    Ok(())
}
