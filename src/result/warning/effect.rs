//! The text of warnings that explain one another. Only the one at the root gives advice.

use super::message::list;
use super::{Code, Concern, Warning};
use crate::format::{count, micros, plural, rate};

impl Concern {
    /// The warning, which another explains. Advice of its own would be wrong.
    pub(in crate::result) fn as_following_from(&self, cause: Code) -> Warning {
        let cause = <&str>::from(cause);
        let message = format!("As a result of the warning `{cause}`, {}.", self.as_effect());
        Warning { message, cause: Some(cause.into()), ..self.clone().into() }
    }

    /// The warning, with a line about those that it explains.
    pub(in crate::result) fn as_leading_to<'a>(&self, effects: impl Iterator<Item = &'a Self>) -> Warning {
        let mut warning = Warning::from(self.clone());
        let effects: Vec<String> = effects.map(Self::as_effect).collect();
        if !effects.is_empty() {
            warning.message += &format!(" What followed: {}.", effects.join("; "));
        }
        warning
    }

    /// What happened, in a clause and without advice.
    fn as_effect(&self) -> String {
        match self {
            Self::ConnectionsMissing(missing) => {
                format!("{} could not be opened again", plural(missing.iter().map(|(_, own)| own).sum(), "connection"))
            }
            Self::SlowServer { passed_over } => format!(
                "the totals lean towards the other servers, as requests were left unsent: {}",
                list(passed_over, |address, requests| format!("{} for {address}", count(*requests)))
            ),
            Self::Unanswered { timeouts: 0, lost: 0, unsent: 0, upkeep } => {
                format!("{} fills or retirements were not done", count(*upkeep))
            }
            Self::Unanswered { timeouts, lost, unsent, .. } => {
                format!("{} got no reply", plural(timeouts + lost + unsent, "request"))
            }
            Self::ErrorReplies { total, commonest_kind, .. } => {
                format!("{} failed with errors such as {commonest_kind}", plural(*total, "request"))
            }
            Self::RateNotReached { sent_per_s, due_per_s, .. } => {
                format!("{} of the {} requests/s that were due were sent", rate(*sent_per_s), rate(*due_per_s))
            }
            Self::SendLag { lag_us, .. } => format!("requests waited {} to be sent at p99", micros(*lag_us)),
            Self::UnexpectedMisses { misses, .. } => format!("{} missed", plural(*misses, "read")),
            Self::ReadsFromPrimaries { from_primaries, .. } => {
                format!("primaries served {}", plural(*from_primaries, "read"))
            }
            Self::ServerCountsDiffer(_) => "the servers' counts differ from skewer's".into(),
            Self::StatisticsUnavailable(servers) => {
                format!("no statistics came from {}", list(servers, |address, _| address.into()))
            }
            Self::StatisticsPartial(_) => "the servers' own figures miss part of the run".into(),
            // `causes.rs` gives no other a cause.
            other => other.message(),
        }
    }
}
