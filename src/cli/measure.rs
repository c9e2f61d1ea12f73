//! What `run` and `replay` share: one measured run, alone or as a shard, and its verdict.

use clap::Args;
use skewer::report::Document;
use skewer::result::{Goal, RunResult};
use skewer::target::Deployment;
use skewer::{Control, Event, Rendezvous, Result, Workload};

use super::Exit;
use super::console::Console;
use super::output::Output;
use super::server_args::ServerArgs;
use super::setup::{Setup, usage};
use super::shards::{MeetingArgs, ShardArgs};
use super::views::{Display, LiveArgs, ViewArgs};
use super::workload_args::WorkloadArgs;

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

#[derive(Args)]
pub(super) struct MeasureArgs {
    #[command(flatten)]
    pub workload: WorkloadArgs,
    #[command(flatten)]
    servers: ServerArgs,
    #[command(flatten)]
    goal: GoalArgs,
    #[command(flatten)]
    views: ViewArgs,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    shards: ShardArgs,
    #[command(flatten)]
    meeting: MeetingArgs,
}

/// How a run ends the command.
fn exit_of(result: &RunResult) -> Exit {
    if result.has_warning("bad_trace") {
        Exit::Usage
    } else {
        Exit::after(result.interrupted, result.failure.is_some(), result.missed_goal())
    }
}

impl MeasureArgs {
    fn setup(&self, meets: bool, console: &Console) -> Result<Setup> {
        let mut setup = self.servers.setup(&self.workload, Workload::default())?;
        self.workload.check_for_use(&setup.workload)?;
        setup.workload.shard = self.shards.shard(meets)?;
        console.set_shard(setup.workload.shard.as_ref());
        Ok(setup)
    }

    pub(super) fn once(
        &self,
        console: &Console,
        run: impl FnOnce(&Deployment, &Workload, &mut Control<'_>) -> Result<RunResult>,
    ) -> Result<Exit> {
        let goal = self.goal.goal()?;
        let meeting = self.meeting.rendezvous()?;
        let Setup { mut workload, deployment, .. } = self.setup(meeting.is_some(), console)?;
        let is_spokesman = meeting.is_none() || workload.shard.as_ref().is_none_or(|shard| shard.index == 0);
        let views =
            self.views.open(console).map(|views| if meeting.is_some() { views.without_own_copies() } else { views })?;
        let live = self.live.open(if is_spokesman { Display::Full } else { Display::Quiet }, console)?;
        let mut control = console.control(|event| {
            if is_spokesman || !matches!(event, Event::Status(_)) {
                live.observe(event, console);
            }
        });
        let rendezvous =
            meeting.map(|options| Rendezvous::join(&options, &deployment, &mut workload, &mut control)).transpose()?;
        control = match (&rendezvous, self.meeting.start_at) {
            (Some(rendezvous), _) => control.in_step_with(rendezvous),
            (None, Some(time)) => control.start_at(time),
            (None, None) => control,
        };

        let finish = |mut result: RunResult| {
            result.command = Some(super::reproducing_command(
                (result.trace.is_none() || workload.rate.is_some()).then_some(result.seed),
            ));
            result.goal = goal.as_ref().map(|goal| goal.check(&result.traffic));
            result
        };
        let outcome = run(&deployment, &workload, &mut control).map(finish);
        let result = match rendezvous {
            None => outcome?,
            Some(rendezvous) => {
                // Saved before it is handed in, so that where all shards name one file, the merged result comes last.
                let own = outcome.as_ref().ok().filter(|_| !is_spokesman);
                let saved =
                    own.map_or(Ok(()), |own| views.save(&Document::Run(own.clone().into()), console, Output::is_file));
                // A launcher ends the whole job when one process fails, so only shard 0 gives the verdict.
                let Some(merged) = rendezvous.gather(outcome)? else {
                    return saved.and(live.exports.finish()).map(|()| Exit::Done);
                };
                finish(merged)
            }
        };
        let exit = exit_of(&result);
        views.show(&Document::Run(result.into()), console).and(live.exports.finish()).map(|()| exit)
    }

    pub(super) fn repeatedly(&self, count: usize, console: &Console) -> Result<Exit> {
        if self.meeting.rendezvous()?.is_some() || self.meeting.start_at.is_some() {
            return usage("--repeat cannot keep in step with other shards; launch the job several times");
        }
        let goal = self.goal.goal()?;
        let Setup { workload, deployment, .. } = self.setup(false, console)?;
        let views = self.views.open(console)?;
        let live = self.live.open(Display::Full, console)?;
        let mut repeats =
            skewer::repeat(&deployment, &workload, count, &mut console.control(|event| live.observe(event, console)))?;
        repeats.command = Some(super::reproducing_command(repeats.runs.first().map(|run| run.seed)));
        repeats.runs.iter_mut().for_each(|run| run.goal = goal.as_ref().map(|goal| goal.check(&run.traffic)));
        let exit = Exit::after(
            repeats.interrupted,
            repeats.failure.is_some(),
            repeats.runs.iter().any(RunResult::missed_goal),
        );
        views.show(&Document::Repeats(repeats), console).and(live.exports.finish()).map(|()| exit)
    }
}
