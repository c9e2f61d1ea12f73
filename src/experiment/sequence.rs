//! Makes several runs one after another, and keeps what was measured when a later one fails.

use crate::engine::{Control, Event};
use crate::error::{Error, Result};
use crate::result::RunResult;

/// Runs made one after another, until the first that fails or is stopped.
#[derive(Default)]
pub(super) struct Sequence {
    pub runs: Vec<RunResult>,
    pub interrupted: bool,
    pub failure: Option<String>,
}

impl Sequence {
    /// Calls `run` with the index of each label. Fails only if the first run cannot start, since until then there is
    /// nothing to keep.
    pub(super) fn run(
        labels: &[String],
        control: &mut Control<'_>,
        mut run: impl FnMut(usize, &mut Control<'_>) -> Result<RunResult>,
    ) -> Result<Self> {
        let mut sequence = Self::default();
        for (index, label) in labels.iter().enumerate() {
            control.emit(Event::Status(&format!("running {} of {}: {label}", index + 1, labels.len())));
            let failure = match run(index, control) {
                Ok(result) => {
                    sequence.runs.push_mut(RunResult { label: Some(label.clone()), ..result }).failure.clone()
                }
                Err(error) if index == 0 => return Err(error),
                Err(Error::Interrupted) => None,
                Err(error) => Some(error.to_string()),
            };
            sequence.failure = failure.map(|failure| format!("{label}: {failure}"));
            sequence.interrupted = control.is_stopped();
            if sequence.interrupted || sequence.failure.is_some() {
                break;
            }
        }
        Ok(sequence)
    }
}
