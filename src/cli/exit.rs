//! How a command ends, and the exit code for each way.

use skewer::{Error, Result};

/// The exit codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    GoalMissed = 3,
    Interrupted = 130,
}

impl Exit {
    pub(super) fn of_error(error: &Error) -> Self {
        match error {
            Error::Usage(_) => Self::Usage,
            Error::Interrupted => Self::Interrupted,
            _ => Self::Failed,
        }
    }
}

/// What went wrong in a command that still has a result to show.
pub(super) struct Outcome {
    pub was_interrupted: bool,
    pub has_failed: bool,
    pub missed_goal: bool,
}

impl Outcome {
    /// The first of the three that applies.
    pub(super) fn exit(self) -> Exit {
        if self.was_interrupted {
            Exit::Interrupted
        } else if self.has_failed {
            Exit::Failed
        } else if self.missed_goal {
            Exit::GoalMissed
        } else {
            Exit::Done
        }
    }
}

/// The error for a wrong option or input, which ends the command with [`Exit::Usage`].
pub(super) fn usage<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Usage(message.into()))
}
