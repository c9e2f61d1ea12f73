//! The warnings that a page shows, of one run or several.

use crate::result::{Code, RunResult, Warning};

/// The messages of those that no other warning explains.
pub(super) fn root_messages(warnings: &[Warning]) -> Vec<String> {
    warnings.iter().filter(|warning| warning.cause.is_none()).map(|warning| warning.message.clone()).collect()
}

/// The runs that have a warning of one code.
struct Group<'a> {
    first_run: String,
    /// As the first run has it.
    warning: &'a Warning,
    more_runs: usize,
}

/// Each warning once, with the name of the first run that has it and the number of others.
pub(super) fn warnings_of<'a>(
    runs: impl Iterator<Item = (String, &'a RunResult)>,
    skipped_codes: &[Code],
) -> Vec<String> {
    let mut groups: Vec<Group<'_>> = Vec::new();
    for (name, run) in runs {
        for warning in run.root_warnings().filter(|warning| !skipped_codes.iter().any(|code| warning.is(*code))) {
            // Each run that left keys behind needs its own command to remove them.
            let can_be_grouped = !warning.is(Code::KeysLeftBehind);
            match groups.iter_mut().find(|group| can_be_grouped && group.warning.code == warning.code) {
                Some(group) => group.more_runs += 1,
                None => groups.push(Group { first_run: name.clone(), warning, more_runs: 0 }),
            }
        }
    }
    let describe = |Group { first_run, warning, more_runs }| match more_runs {
        0 => format!("{first_run}: {}", warning.message),
        _ => format!("{first_run} (and {more_runs} more): {}", warning.message),
    };
    groups.into_iter().map(describe).collect()
}
