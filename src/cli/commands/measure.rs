//! What `run` and `replay` share: one measured run, alone or as a shard, and its verdict.

use clap::Args;
use skewer::report::Document;
use skewer::result::RunResult;
use skewer::target::Deployment;
use skewer::workload::Shard;
use skewer::{Control, Event, Rendezvous, Result, Workload};

use crate::cli::exit::{Exit, Outcome, usage};
use crate::cli::goal_args::GoalArgs;
use crate::cli::invocation::reproducing_command;
use crate::cli::output::{Console, LiveArgs, Output, Verbosity, ViewArgs};
use crate::cli::rendezvous_args::RendezvousArgs;
use crate::cli::server_args::ServerArgs;
use crate::cli::setup::Setup;
use crate::cli::shard_args::ShardArgs;
use crate::cli::workload_args::WorkloadArgs;

#[derive(Args)]
pub(crate) struct MeasureArgs {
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
    rendezvous: RendezvousArgs,
}

/// The stable code, in a result's JSON, of the warning that a replay ended at a record that could not be read.
const BAD_TRACE_CODE: &str = "bad_trace";

fn exit_of(result: &RunResult) -> Exit {
    if result.has_warning(BAD_TRACE_CODE) {
        return Exit::Usage;
    }
    Outcome {
        was_interrupted: result.interrupted,
        has_failed: result.failure.is_some(),
        missed_goal: result.missed_goal(),
    }
    .exit()
}

impl MeasureArgs {
    /// The workload and its servers, as the shard that `find_shard` says this process is.
    fn setup(&self, find_shard: fn(&ShardArgs) -> Result<Option<Shard>>, console: &Console) -> Result<Setup> {
        let mut setup = self.servers.setup(&self.workload, Workload::default(), console)?;
        self.workload.check_for_use(&setup.workload)?;
        setup.workload.shard = find_shard(&self.shards)?;
        console.paths.set_shard(setup.workload.shard.as_ref(), self.shards.source());
        Ok(setup)
    }

    /// Calls `run`, in step with the other shards if there is a rendezvous, and shows the result.
    pub(super) fn once(
        &self,
        console: &Console,
        run: impl FnOnce(&Deployment, &Workload, &mut Control<'_>) -> Result<RunResult>,
    ) -> Result<Exit> {
        let goal = self.goal.goal()?;
        let rendezvous_options = self.rendezvous.options()?;
        let has_rendezvous = rendezvous_options.is_some();
        let find_shard = if has_rendezvous { ShardArgs::shard_even_if_alone } else { ShardArgs::shard };
        let Setup { mut workload, deployment, .. } = self.setup(find_shard, console)?;
        // With a rendezvous, shard 0 reports for the whole job and the others keep quiet.
        let is_reporter = !has_rendezvous || workload.shard.as_ref().is_none_or(|shard| shard.index == 0);
        let views = self.views.open(console)?;
        let views = if has_rendezvous { views.without_own_copies() } else { views };
        let live = self
            .live
            .open(if is_reporter { Verbosity::Full } else { Verbosity::Quiet }, console)?
            .with_goal(goal.as_ref());
        let mut control = console.control(|event| {
            if is_reporter || !matches!(event, Event::Status(_)) {
                live.observe(event, console);
            }
        });
        let rendezvous = rendezvous_options
            .map(|options| Rendezvous::join(&options, &deployment, &mut workload, &mut control))
            .transpose()?;
        control = match (&rendezvous, self.rendezvous.start_at) {
            (Some(rendezvous), _) => control.in_step_with(rendezvous),
            (None, Some(time)) => control.start_at(time),
            (None, None) => control,
        };

        let finish = |mut result: RunResult| {
            // A replay uses its seed only for the schedule of --rate.
            let uses_seed = result.trace.is_none() || workload.rate.is_some();
            result.command = Some(reproducing_command(uses_seed.then_some(result.seed)));
            result.goal = goal.as_ref().map(|goal| goal.check(&result.traffic));
            result
        };
        let outcome = run(&deployment, &workload, &mut control).map(finish);
        let result = match rendezvous {
            None => outcome?,
            Some(rendezvous) => {
                // A shard saves its own result before sending it. If all name one file, the merged result then wins.
                let own = outcome.as_ref().ok().filter(|_| !is_reporter);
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
        if self.rendezvous.options()?.is_some() || self.rendezvous.start_at.is_some() {
            return usage("--repeat cannot keep in step with other shards; launch the job several times");
        }
        let goal = self.goal.goal()?;
        let Setup { workload, deployment, .. } = self.setup(ShardArgs::shard, console)?;
        let views = self.views.open(console)?;
        let live = self.live.open(Verbosity::Full, console)?.with_goal(goal.as_ref());
        let mut repeats =
            skewer::repeat(&deployment, &workload, count, &mut console.control(|event| live.observe(event, console)))?;
        repeats.command = Some(reproducing_command(repeats.runs.first().map(|run| run.seed)));
        repeats.runs.iter_mut().for_each(|run| run.goal = goal.as_ref().map(|goal| goal.check(&run.traffic)));
        let exit = Outcome {
            was_interrupted: repeats.interrupted,
            has_failed: repeats.failure.is_some(),
            missed_goal: repeats.runs.iter().any(RunResult::missed_goal),
        }
        .exit();
        views.show(&Document::Repeats(repeats), console).and(live.exports.finish()).map(|()| exit)
    }
}
