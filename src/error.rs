//! The one error type.

/// Why something could not be done. Every message names the cause and, where there is one, the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option or an input file is wrong.
    #[error("{0}")]
    Usage(String),
    /// The input was fine, but a server or the system let us down.
    #[error("{0}")]
    Failed(String),
    /// A stop was requested before there was anything to report.
    #[error("interrupted before anything was measured")]
    Interrupted,
}

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! usage {
    ($($format:tt)*) => { $crate::Error::Usage(format!($($format)*)) };
}

macro_rules! failed {
    ($($format:tt)*) => { $crate::Error::Failed(format!($($format)*)) };
}

/// Returns a usage error unless the condition holds.
macro_rules! require {
    ($condition:expr, $($format:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Usage(format!($($format)*)));
        }
    };
}

pub(crate) use {failed, require, usage};

/// The candidate that `typed` is most likely a misspelling of.
pub(crate) fn closest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    candidates
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&typed, candidate), candidate))
        .filter(|(similarity, _)| *similarity > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// The error for a name that is not among `known`.
pub(crate) fn unknown(what: &str, typed: &str, known: &[&str]) -> Error {
    let hint = closest(typed, known.iter().copied()).map_or(String::new(), |name| format!(" (did you mean '{name}'?)"));
    usage!("unknown {what} '{typed}'{hint}; choose from {}", known.join(", "))
}
