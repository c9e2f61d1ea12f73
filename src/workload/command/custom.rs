//! `--command`: makes an operation of the user's steps.

use super::facts::KnownCommands;
use super::steps::steps_of;
use crate::error::{Result, require};
use crate::operation::{DataType, Effect, Finding, Keys, Op, Operation, Place, Reading, Step, StepCommand, Template};

/// Whether a SET of the request's key would turn this step's miss into a hit.
fn is_filled_by_set(step: &Step) -> bool {
    step.template().is_some_and(|template| {
        let is_of_key = template.keys().next().is_some_and(|key| key.is_key());
        is_of_key && template.facts.data_type.is_none_or(|own| own == DataType::String)
    })
}

/// What the rest of the workload says about its commands.
#[derive(Clone, Copy)]
pub(crate) struct CommandOptions {
    /// Whether keys are stored by `--populate-with`.
    pub has_own_storing: bool,
    pub is_unchecked: bool,
    /// Whether MULTI is a request of its own, so that a reply may be just QUEUED.
    pub may_be_queued: bool,
    pub is_inline: bool,
}

/// Comes with how many `{int:next}` it has.
pub(crate) fn custom_operation(
    name: &str,
    templates: &[&str],
    CommandOptions { has_own_storing, is_unchecked, may_be_queued, is_inline }: CommandOptions,
    known: &KnownCommands,
) -> Result<(Operation, u64)> {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "_-.".contains(c);
    require!(
        !name.is_empty() && name.chars().all(is_plain),
        "a command's name takes lower-case letters, digits, '_', '-' and '.', as in --command 'hget=HGET h:{{key}} f'"
    );
    // The mix could not name the first, and the report would add skewer's own requests to the second.
    let is_reserved = |operation: &Operation| {
        operation.other_names.contains(&name) || (operation.is_upkeep() && operation.name == name)
    };
    require!(
        !Op::all_built_in().any(|(_, operation)| is_reserved(operation)),
        "'{name}' is a built-in operation; give the command another name, as in --command 'my-{name}=…'"
    );
    let (mut steps, numbering) = steps_of(templates, &format!("the command '{name}'"), is_unchecked, known)?;
    for step in &mut steps {
        if may_be_queued {
            step.finding = Finding::Nothing;
        }
        if let StepCommand::Template(template) = &mut step.command
            && is_inline
        {
            require!(
                template.make_inline(),
                "--inline needs commands of plain words, without placeholders or quotes; change '{name}'"
            );
        }
    }
    let reads = || steps.iter().filter(|step| matches!(step.finding, Finding::KeyUnless(_)));
    let is_read_only = |step: &Step| step.template().is_some_and(|template| template.facts.is_read_only);
    let only_frames = |step: &Step| matches!(step.place, Place::Begin | Place::Commit | Place::Discard);
    let reading = Reading {
        counts_in_hit_ratio: reads().next().is_some(),
        is_read_only: steps.iter().all(|step| is_read_only(step) || only_frames(step)),
        is_filled: reads().any(|step| has_own_storing || is_filled_by_set(step)),
    };
    let may_block = steps.iter().filter_map(Step::template).any(|template: &Template| template.facts.may_block);
    let keys = if numbering.new_keys == 0 { Keys::One } else { Keys::WithFurther(numbering.new_keys) };
    let operation = Operation::new(name.to_owned().into(), Effect::Unknown, steps.into());
    Ok((Operation { keys, reading, may_block, ..operation }, numbering.counters.into()))
}
