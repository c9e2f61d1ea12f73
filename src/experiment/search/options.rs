//! What to search for.

use crate::error::{Result, require};
use crate::result::Goal;
use crate::units::{Count, Rate, Share, Span};
use crate::workload::Workload;

/// What to search for.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct SearchOptions {
    /// What a load must meet. Only a sweep can do without.
    pub goal: Option<Goal>,
    /// Rates to measure once each, in place of a search.
    pub rates: Vec<Rate>,
    /// Also find the most connections in a closed loop that meet the goal, up to this many.
    pub most_clients: Option<Count>,
    /// Stop when a load that passed is this close to one that failed; 2% if absent.
    pub precision: Option<Share>,
}

impl SearchOptions {
    /// The first rate that is tried, if the workload has none.
    pub const DEFAULT_FIRST_RATE: Rate = Rate(1000.0);
    /// How long a step lasts, if the workload has no length.
    pub const DEFAULT_STEP_DURATION: Span = Span::seconds(2);
    /// What holds without a [`precision`](Self::precision).
    pub const DEFAULT_PRECISION: Share = Share(0.02);

    pub(super) fn precision(&self) -> f64 {
        self.precision.unwrap_or(Self::DEFAULT_PRECISION).0
    }

    /// Refuses options that contradict each other or the workload.
    pub(super) fn check(&self, workload: &Workload) -> Result<()> {
        require!(
            self.goal.is_some() || !self.rates.is_empty(),
            "a search needs a goal; add --slo 'p99<1ms', or --rates for a plain sweep"
        );
        require!(
            self.rates.is_empty() || self.precision.is_none() || self.most_clients.is_some(),
            "--precision is for a search, and --rates makes it a sweep; drop one"
        );
        require!(
            workload.requests.is_none(),
            "at a high rate a count of requests is over too soon to judge; set each step's --duration"
        );
        let climbs = self.rates.is_empty() || self.most_clients.is_some();
        require!(
            !(climbs && self.goal.as_ref().is_some_and(Goal::asks_for_throughput)),
            "throughput is what a search finds; take it out of --slo"
        );
        if let Some(Count(most)) = self.most_clients {
            require!(self.goal.is_some() && most > 0, "--clients needs --slo, and a limit above 0");
            require!(
                workload.phases.is_empty() && workload.hoagie.is_none(),
                "--clients is a closed loop, which phases and Hoagie cannot be; drop it"
            );
        }
        Ok(())
    }
}
