//! The goal that a result must meet.

use clap::Args;
use skewer::Result;
use skewer::result::Goal;

#[derive(Args)]
pub(super) struct GoalArgs {
    /// A goal such as 'p99<1ms,hit_ratio>90%,errors<1%'; repeatable. Missing it exits with 3
    #[arg(long, value_name = "CONDITIONS", help_heading = "Goal")]
    slo: Vec<String>,
}

impl GoalArgs {
    pub(super) fn goal(&self) -> Result<Option<Goal>> {
        (!self.slo.is_empty()).then(|| self.slo.join(",").parse()).transpose()
    }
}
