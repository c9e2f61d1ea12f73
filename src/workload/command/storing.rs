//! `--populate-with`: makes the operations that store and remove a key.

use super::facts::KnownCommands;
use super::placeholders::MOST_ITEM_COUNTERS;
use super::steps::steps_of;
use crate::error::{Result, require};
use crate::operation::{
    Argument, CommandFacts, DELETE, Effect, Finding, Keys, Miss, Operation, Origin, Place, SET, Step, StepCommand,
    Template, When,
};
use crate::workload::Space;

/// The steps that store one key of a space.
pub(crate) struct Storing {
    /// Each is one command, or a whole transaction.
    parts: Vec<Vec<Step>>,
    has_ttls: bool,
}

fn templates_of(steps: &[Step]) -> impl Iterator<Item = &Template> {
    steps.iter().filter_map(Step::template)
}

fn deletion(name: &Argument, finding: Finding) -> Step {
    let facts = CommandFacts { keys: vec![1], removes: true, ..CommandFacts::default() };
    Step::new(StepCommand::Template(Template::new(vec![Argument::text(b"DEL"), name.clone()], facts)), finding)
}

fn item_operation(name: &'static str, effect: Effect, steps: Vec<Step>) -> Operation {
    Operation { stores_item: true, ..Operation::new(name.into(), effect, steps.into()) }
}

/// The operation that removes the key of this name. It hits if the key was there.
pub(crate) fn removal(name: &Argument) -> Operation {
    let step = match name.is_key() {
        true => Step::of(&DELETE, Finding::Key),
        false => deletion(name, Finding::KeyUnless(Miss::Number(0))),
    };
    item_operation("delete", Effect::Remove, vec![step])
}

impl Storing {
    pub(crate) fn new(space: &Space, known: &KnownCommands) -> Result<Self> {
        let templates: Vec<&str> = space.populate_with.iter().map(String::as_str).collect();
        let (steps, numbering) = steps_of(&templates, "--populate-with", false, known)?;
        require!(
            u64::from(numbering.counters) <= MOST_ITEM_COUNTERS,
            "--populate-with can hold {{int:next}} at most {MOST_ITEM_COUNTERS} times"
        );
        let created = templates_of(&steps).flat_map(Template::created_keys).count();
        require!(steps.len() + 2 * created < u8::MAX.into(), "--populate-with writes too many keys at once; use fewer");
        require!(
            steps.iter().all(|step| step.place != Place::Watch),
            "populating has no use for WATCH; remove it from --populate-with"
        );
        let mut parts: Vec<Vec<Step>> = Vec::new();
        for step in steps {
            let step = Step { when: When::AtOnce, finding: Finding::Nothing, ..step };
            match parts.last_mut().filter(|_| !matches!(step.place, Place::Outside | Place::Begin)) {
                Some(transaction) => transaction.push(step),
                None => parts.push(vec![step]),
            }
        }
        Ok(Self { parts, has_ttls: space.data.has_ttls() })
    }

    pub(crate) fn templates(&self) -> impl Iterator<Item = &Template> {
        self.parts.iter().flat_map(|part| templates_of(part))
    }

    /// Each part with the steps that skewer adds. As with SET, a key is replaced and not added to, and gets its TTL.
    fn completed_parts(&self, is_empty: bool) -> Vec<Vec<Step>> {
        let mut completed = Vec::new();
        for (index, part) in self.parts.iter().enumerate() {
            let mut created: Vec<&Argument> = Vec::new();
            for name in templates_of(part).flat_map(Template::created_keys) {
                created.extend((!created.iter().any(|known| known.is_same_as(name))).then_some(name));
            }
            let is_among = |name: &Argument, parts: &[Vec<Step>], keys: fn(&Template) -> Vec<&Argument>| {
                parts.iter().flat_map(|part| templates_of(part)).flat_map(keys).any(|other| other.is_same_as(name))
            };
            // A name that all keys share holds what the others have added.
            let is_first_use = |name: &&&Argument| {
                name.follows_from_key() && !is_among(name, &self.parts[..index], |template| template.keys().collect())
            };
            let is_last_write = |name: &&&Argument| {
                !is_among(name, &self.parts[index + 1..], |template| template.created_keys().collect())
            };
            let deletions =
                created.iter().filter(|_| !is_empty).filter(is_first_use).map(|name| deletion(name, Finding::Nothing));
            let expiries = created.iter().filter(|_| self.has_ttls).filter(is_last_write);
            let expiries = expiries.map(|name| Step::new(StepCommand::Expire((*name).clone()), Finding::Nothing));
            completed.push(deletions.chain(part.iter().cloned()).chain(expiries).collect());
        }
        completed
    }

    /// The operations of populating, each of which is sent for every key before the next. With `are_keys_apart`,
    /// there is one for each change of key. With `is_empty`, nothing is removed first.
    pub(crate) fn populating(&self, are_keys_apart: bool, is_empty: bool) -> Vec<Operation> {
        let mut groups: Vec<Vec<Step>> = Vec::new();
        for part in self.completed_parts(is_empty) {
            let first_key = |steps: &[Step]| templates_of(steps).flat_map(Template::keys).next().cloned();
            let can_join = |group: &&mut Vec<Step>| {
                !are_keys_apart
                    || first_key(group).zip(first_key(&part)).is_none_or(|(one, other)| one.is_same_as(&other))
            };
            match groups.last_mut().filter(can_join) {
                Some(group) => group.extend(part),
                None => groups.push(part),
            }
        }
        if groups.is_empty() {
            groups.push(vec![Step::of(&SET, Finding::Nothing)]);
        }
        groups.into_iter().map(|steps| item_operation("populate", Effect::Write, steps)).collect()
    }

    pub(crate) fn fill_and_insert(&self) -> [Operation; 2] {
        let mut fill = self.populating(false, false).remove(0);
        fill.name = "fill".into();
        fill.origin = Origin::Upkeep;
        // A new key needs no DEL, unless an earlier run has inserted it, and left something that would grow.
        let is_repeatable =
            |template: &Template| ["SET", "HSET", "HMSET", "SADD", "ZADD"].contains(&template.verb().as_str());
        let mut insert = self.populating(false, self.templates().all(is_repeatable)).remove(0);
        insert.name = "insert".into();
        insert.keys = Keys::New;
        [fill, insert]
    }
}
