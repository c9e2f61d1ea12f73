//! Runs the steps of a search against the servers.

use std::sync::Arc;
use std::time::Instant;

use super::climb::{Attempt, Climb, Limits, Next};
use super::options::SearchOptions;
use super::verdict::{cause_of_failure, verdict_on};
use crate::engine::{Control, Event, Session, default_threads};
use crate::error::{Error, Result};
use crate::experiment::guard::{self, Task};
use crate::experiment::measure::measure_workload;
use crate::experiment::run::{open, prepare};
use crate::operation::Effect;
use crate::result::{Bound, Goal, RunResult, SCHEMA, Search, Sweep};
use crate::target::Deployment;
use crate::units::{Count, Rate};
use crate::workload::{Plan, Workload};

const LOWEST_RATE: f64 = 50.0;
const HIGHEST_RATE: f64 = 1e9;
/// The share of `--max-rate` that is tried at most. At the ceiling itself, a step would fall behind.
const CEILING_SHARE: f64 = 0.95;

/// What lasts from one step to the next.
struct Searcher<'a> {
    session: Session,
    deployment: &'a Deployment,
    /// The plan that the cache was last prepared for or loaded with.
    latest_plan: Arc<Plan>,
    /// Whether any read of the first step missed. Absent until that step has run.
    began_cold: Option<bool>,
    /// When populating last began.
    prepared_at: Instant,
    goal: Option<&'a Goal>,
    populate: Option<Sweep>,
    steps: Vec<RunResult>,
    next_seed: u64,
}

impl Searcher<'_> {
    /// Makes the cache ready for a step. Most workloads go on with it as the last step left it. It is prepared again
    /// for Hoagie, whose keys depend on the rate, and when deletes or TTLs would leave keys missing.
    fn prepare_for(&mut self, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<()> {
        let workload = &plan.workload;
        let earlier = std::mem::replace(&mut self.latest_plan, Arc::clone(plan));
        let is_prepared = self.began_cold.is_none() && earlier.key_count() == plan.key_count();
        let starts_over = workload.hoagie.is_some() && !is_prepared;
        // A search that began with a cold cache gives each step a cold one.
        if starts_over && !workload.populate && plan.stores_keys() && self.began_cold == Some(true) {
            self.session.remove_written_keys(&earlier, control)?;
        }
        // How much a step writes depends on its rate, unless all keys have been written already.
        if starts_over || !workload.populate || plan.adds_keys() {
            guard::check(&mut self.session, self.deployment, plan, Task::Run, control)?;
        }
        let step_s = plan.workload.limit().end_ns() as f64 / 1e9;
        let would_expire =
            plan.shortest_ttl_s().is_some_and(|ttl_s| self.prepared_at.elapsed().as_secs_f64() + step_s > ttl_s.into());
        let loses_keys = workload.populate && !is_prepared && (plan.has_effect(Effect::Remove) || would_expire);
        if starts_over || loses_keys {
            self.prepared_at = Instant::now();
            self.populate = prepare(&mut self.session, plan, control)?;
        }
        Ok(())
    }

    /// Measures one step with the next seed, and keeps its result.
    fn step(&mut self, workload: &Workload, control: &mut Control<'_>) -> Result<&RunResult> {
        let plan = Arc::new(Plan::new(&Workload { seed: Some(self.next_seed), ..workload.clone() })?);
        self.next_seed = self.next_seed.wrapping_add(1);
        self.prepare_for(&plan, control)?;
        let mut result = measure_workload(&mut self.session, &plan, self.populate.clone(), control)?;
        self.began_cold.get_or_insert(result.traffic.misses > 0);
        if result.interrupted {
            return Err(Error::Interrupted);
        }
        result.goal = self.goal.map(|goal| goal.check(&result.traffic));
        control.emit(Event::Step(&result));
        let step = self.steps.push_mut(result);
        step.failure.clone().map_or(Ok(step), |failure| Err(Error::Failed(failure)))
    }

    /// Whether the server or the generator failed at `failed_load`. If no load failed, the range was the limit.
    fn bound(&self, failed_load: Option<f64>, load_of: fn(&RunResult) -> Option<f64>) -> Option<Bound> {
        let Some(load) = failed_load else { return Some(Bound::Range) };
        self.steps.iter().rfind(|step| load_of(step) == Some(load) && !step.passed()).map(cause_of_failure)
    }

    /// Finds the highest rate that passes. What was measured is in `search` even after an error.
    fn search_rates(
        &mut self,
        workload: &Workload,
        options: &SearchOptions,
        search: &mut Search,
        control: &mut Control<'_>,
    ) -> Result<()> {
        let failed_rate = if options.rates.is_empty() {
            let mut climb = Climb::new(Limits {
                first: workload.rate.unwrap_or(SearchOptions::DEFAULT_FIRST_RATE).0,
                lowest: LOWEST_RATE,
                highest: workload.max_rate.map_or(HIGHEST_RATE, |ceiling| CEILING_SHARE * ceiling.0),
                precision: options.precision(),
            });
            let failed_rate = self.climb_rates(&mut climb, workload, control);
            search.best_rate = climb.highest_passed();
            failed_rate
        } else {
            self.try_each_rate(&options.rates, workload, &mut search.best_rate, control)
        };
        let bound = failed_rate.map(|rate| self.bound(rate, |step| step.settings.rate.map(|rate| rate.0)));
        search.steps = std::mem::take(&mut self.steps);
        search.rate_bound = bound?;
        Ok(())
    }

    /// Returns the lowest rate that failed.
    fn climb_rates(
        &mut self,
        climb: &mut Climb,
        workload: &Workload,
        control: &mut Control<'_>,
    ) -> Result<Option<f64>> {
        loop {
            match climb.next() {
                Next::Try { load, .. } => climb.record(verdict_on(self.step(&at_rate(workload, load), control)?)),
                Next::Stop(ending) => return Ok(ending.failed_load()),
            }
        }
    }

    /// Measures each rate once, and keeps the highest that passes in `best`. Returns the next rate above that.
    fn try_each_rate(
        &mut self,
        rates: &[Rate],
        workload: &Workload,
        best: &mut Option<f64>,
        control: &mut Control<'_>,
    ) -> Result<Option<f64>> {
        for &Rate(rate) in rates {
            if self.step(&at_rate(workload, rate), control)?.passed() {
                *best = Some(best.map_or(rate, |best| best.max(rate)));
            }
        }
        Ok(rates.iter().map(|rate| rate.0).filter(|rate| best.is_none_or(|best| *rate > best)).reduce(f64::min))
    }

    /// Finds the most clients that pass in a closed loop. What was measured is in `search` even after an error.
    fn search_clients(
        &mut self,
        workload: &Workload,
        most: u64,
        precision: f64,
        search: &mut Search,
        control: &mut Control<'_>,
    ) -> Result<()> {
        let mut climb = Climb::new(Limits { first: 1.0, lowest: 1.0, highest: most as f64, precision });
        let failed_clients = self.climb_clients(&mut climb, workload, control);
        let bound = failed_clients.map(|clients| self.bound(clients, |step| Some(step.generator.connections as f64)));
        search.best_clients = climb.highest_passed().map(|clients| clients as u64);
        search.client_steps = std::mem::take(&mut self.steps);
        search.clients_bound = bound?;
        Ok(())
    }

    /// Returns the fewest clients that failed.
    fn climb_clients(
        &mut self,
        climb: &mut Climb,
        workload: &Workload,
        control: &mut Control<'_>,
    ) -> Result<Option<f64>> {
        loop {
            match climb.next() {
                Next::Try { load, attempt } => {
                    let workload = with_clients(workload, Count(load as u64));
                    if attempt == Attempt::First {
                        self.reconnect(&workload, control)?;
                    }
                    climb.record(verdict_on(self.step(&workload, control)?));
                }
                Next::Stop(ending) => return Ok(ending.failed_load()),
            }
        }
    }

    /// Changes to the workload's number of connections. They take memory on the servers, so the guard checks again.
    fn reconnect(&mut self, workload: &Workload, control: &mut Control<'_>) -> Result<()> {
        let plan = Arc::new(Plan::new(workload)?);
        self.session.disconnect();
        guard::check(&mut self.session, self.deployment, &plan, Task::Run, control)?;
        self.session.reconnect(&plan, control)?;
        Ok(())
    }
}

fn at_rate(workload: &Workload, rate: f64) -> Workload {
    let mut workload = workload.clone();
    workload.set_rate(Rate(rate));
    workload
}

fn with_clients(workload: &Workload, connections: Count) -> Workload {
    let threads = workload.threads.map(|threads| threads.min(connections));
    Workload { rate: None, connections, threads, ..workload.clone() }
}

/// Populates and warms up once, then finds the highest open-loop rate that meets the goal.
///
/// The workload's rate is the first to be tried, and its duration that of each step: two seconds if it has none.
///
/// # Errors
/// If anything goes wrong before the first step. A later failure ends the search, and is in [`Search::failure`].
pub fn search(
    deployment: &Deployment,
    workload: &Workload,
    options: &SearchOptions,
    control: &mut Control<'_>,
) -> Result<Search> {
    options.check(workload)?;
    let mut workload = workload.seeded();
    workload.duration =
        workload.duration.or((!workload.has_own_length()).then_some(SearchOptions::DEFAULT_STEP_DURATION));
    // The threads are started once, so there must be enough for the highest rate.
    workload.threads = workload.threads.or(Some(Count(default_threads().min(workload.connections.0).max(1))));
    let plan_at = |workload: &Workload, Rate(rate)| Plan::new(&at_rate(workload, rate)).map(Arc::new);
    options.rates.iter().try_for_each(|rate| plan_at(&workload, *rate).map(drop))?;
    let plan = plan_at(
        &workload,
        options.rates.first().copied().or(workload.rate).unwrap_or(SearchOptions::DEFAULT_FIRST_RATE),
    )?;

    let (mut session, plan) = open(deployment, &plan, Task::Run, control)?;
    workload.context = plan.workload.context.clone();
    if let Some(highest) = options.rates.iter().map(|rate| rate.0).reduce(f64::max) {
        guard::check(&mut session, deployment, &plan_at(&workload, Rate(highest))?, Task::Run, control)?;
    }
    let prepared_at = Instant::now();
    let populate = prepare(&mut session, &plan, control)?;
    let mut searcher = Searcher {
        session,
        deployment,
        began_cold: None,
        prepared_at,
        goal: options.goal.as_ref(),
        populate,
        steps: Vec::new(),
        next_seed: plan.seed,
        latest_plan: plan,
    };
    let mut search = Search { schema: SCHEMA, goal: options.goal.as_ref().map(Goal::to_string), ..Search::default() };
    let outcome =
        searcher.search_rates(&workload, options, &mut search, control).and_then(|()| match options.most_clients {
            Some(Count(most)) => searcher.search_clients(&workload, most, options.precision(), &mut search, control),
            None => Ok(()),
        });
    match outcome {
        Err(error) if search.steps.is_empty() => return Err(error),
        Err(Error::Interrupted) => search.interrupted = true,
        outcome => search.failure = outcome.err().map(|error| error.to_string()),
    }
    Ok(search)
}
