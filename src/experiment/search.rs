//! The highest load that meets a goal: the SoAR and Socialites ratings.

use std::sync::Arc;
use std::time::Instant;

use super::guard::{self, Task};
use super::run::{open, prepare};
use crate::engine::{Control, Event, Session, default_threads};
use crate::error::{Error, Result, require};
use crate::operation::Effect;
use crate::result::{Bound, Check, Code, Goal, RunResult, SCHEMA, Search, Sweep};
use crate::target::Deployment;
use crate::units::{Count, Rate, Share, Span};
use crate::workload::{Plan, Workload};

const FIRST_RATE: f64 = 1000.0;
const LOWEST_RATE: f64 = 50.0;
const HIGHEST_RATE: f64 = 1e9;
const STEP_DURATION: Span = Span::seconds(2);
/// A figure within this share of its bound is borderline.
const MARGIN: f64 = 0.25;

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

impl RunResult {
    /// Whether it sent the load that was asked for, and met its goal.
    pub fn passed(&self) -> bool {
        !self.missed_goal() && !self.is_incomplete() && !self.warns_of(Code::RateNotReached)
    }

    /// One stall can fail any step, so only a step that fell behind has clearly failed.
    fn is_clear_cut(&self) -> bool {
        let mut checks = self.goal.iter().flatten();
        match self.passed() {
            true => checks.all(|check| {
                check
                    .measured
                    .is_some_and(|measured| measured == 0.0 || (measured - check.bound).abs() > MARGIN * check.bound)
            }),
            false => self.scheduled_rate().is_some_and(|due| self.traffic.throughput < 0.85 * due),
        }
    }

    fn bound(&self) -> Bound {
        // Waiting to be sent is the server's doing when a shallow pipeline is full.
        let was_late = self.settings.pipeline.is_none() && self.warns_of(Code::SendLag);
        let was_too_slow =
            self.warns_of(Code::RateNotReached) || self.goal.iter().flatten().any(Check::missed_on_speed);
        if was_too_slow && (self.is_generator_bound() || was_late) { Bound::Generator } else { Bound::Server }
    }
}

/// The highest load from `low` to `high` that passes, and the lowest found to fail. It doubles or quarters from
/// `first` until it has both, then bisects over whole numbers.
fn climb(
    first: f64,
    (low, high): (f64, f64),
    precision: f64,
    mut passes: impl FnMut(f64) -> Result<bool>,
    found: &mut (Option<f64>, Option<f64>),
) -> Result<()> {
    let mut load = first.min(high);
    loop {
        *if passes(load)? { &mut found.0 } else { &mut found.1 } = Some(load);
        load = match *found {
            (Some(good), None) if good < high => (good * 2.0).min(high),
            (None, Some(bad)) if bad > low => (bad / 4.0).round().max(low),
            (Some(good), Some(bad)) if bad > good * (1.0 + precision) && bad - good >= 2.0 => {
                good.midpoint(bad).round()
            }
            _ => return Ok(()),
        };
    }
}

struct Searcher<'a> {
    session: Session,
    deployment: &'a Deployment,
    /// The plan that the cache was last prepared for or loaded with.
    latest: Arc<Plan>,
    /// Whether a step has been run, and if so, whether the first one missed.
    began_cold: Option<bool>,
    /// When populating last began.
    prepared: Instant,
    goal: Option<&'a Goal>,
    populate: Option<Sweep>,
    steps: Vec<RunResult>,
    next_seed: u64,
}

impl Searcher<'_> {
    /// Most workloads go on with the cache as the last step left it. Hoagie's day begins again, with keys that
    /// depend on the rate, and deletes and TTLs use up a data set. Those need the cache as `run` would find it.
    fn prepare_for(&mut self, plan: &Arc<Plan>, control: &mut Control<'_>) -> Result<()> {
        let workload = &plan.workload;
        let earlier = std::mem::replace(&mut self.latest, Arc::clone(plan));
        let is_prepared = self.began_cold.is_none() && earlier.key_count() == plan.key_count();
        let starts_over = workload.hoagie.is_some() && !is_prepared;
        if starts_over && !workload.populate && plan.stores_keys() && self.began_cold == Some(true) {
            self.session.undo(&earlier, control)?;
        }
        // How much a step writes depends on its rate, unless all keys have been written already.
        if starts_over || !workload.populate {
            guard::check(&mut self.session, self.deployment, plan, Task::Run, control)?;
        }
        let step_s = plan.workload.limit().end_ns() as f64 / 1e9;
        let would_expire =
            plan.shortest_ttl_s().is_some_and(|ttl_s| self.prepared.elapsed().as_secs_f64() + step_s > ttl_s.into());
        let loses_keys = workload.populate && !is_prepared && (plan.has_effect(Effect::Remove) || would_expire);
        if starts_over || loses_keys {
            self.prepared = Instant::now();
            self.populate = prepare(&mut self.session, plan, control)?;
        }
        Ok(())
    }

    fn step(&mut self, workload: &Workload, control: &mut Control<'_>) -> Result<&RunResult> {
        let plan = Arc::new(Plan::new(&Workload { seed: Some(self.next_seed), ..workload.clone() })?);
        self.next_seed = self.next_seed.wrapping_add(1);
        self.prepare_for(&plan, control)?;
        let mut result = super::measure::measure_workload(&mut self.session, &plan, self.populate.clone(), control)?;
        self.began_cold.get_or_insert(result.traffic.misses > 0);
        if result.interrupted {
            return Err(Error::Interrupted);
        }
        result.goal = self.goal.map(|goal| goal.check(&result.traffic));
        control.emit(Event::Step(&result));
        let step = self.steps.push_mut(result);
        step.failure.clone().map_or(Ok(step), |failure| Err(Error::Failed(failure)))
    }

    /// One run if it is clear-cut, and otherwise the best of three.
    fn passes(&mut self, workload: &Workload, control: &mut Control<'_>) -> Result<bool> {
        let first = self.step(workload, control)?;
        let passed = first.passed();
        if first.is_clear_cut() || self.step(workload, control)?.passed() == passed {
            return Ok(passed);
        }
        Ok(self.step(workload, control)?.passed())
    }

    fn bound(&self, failing_load: Option<f64>, load_of: fn(&RunResult) -> Option<f64>) -> Option<Bound> {
        let Some(load) = failing_load else { return Some(Bound::Range) };
        self.steps.iter().rfind(|step| load_of(step) == Some(load) && !step.passed()).map(RunResult::bound)
    }

    fn search_rates(
        &mut self,
        workload: &Workload,
        options: &SearchOptions,
        search: &mut Search,
        control: &mut Control<'_>,
    ) -> Result<()> {
        let mut found = (None, None);
        let outcome = if options.rates.is_empty() {
            // The ceiling itself would make a step at that rate fall behind.
            let highest = workload.max_rate.map_or(HIGHEST_RATE, |ceiling| 0.95 * ceiling.0);
            let first = workload.rate.map_or(FIRST_RATE, |rate| rate.0);
            climb(
                first,
                (LOWEST_RATE, highest),
                options.precision(),
                |rate| self.passes(&at_rate(workload, rate), control),
                &mut found,
            )
        } else {
            options.rates.iter().try_for_each(|Rate(rate)| {
                let passed = self.step(&at_rate(workload, *rate), control)?.passed();
                found.0 = found.0.into_iter().chain(passed.then_some(*rate)).reduce(f64::max);
                found.1 = options.rates.iter().map(|rate| rate.0).filter(|rate| Some(*rate) > found.0).reduce(f64::min);
                Ok(())
            })
        };
        search.rate_bound =
            self.bound(found.1, |step| step.settings.rate.map(|rate| rate.0)).filter(|_| outcome.is_ok());
        search.best_rate = found.0;
        search.steps = std::mem::take(&mut self.steps);
        outcome
    }

    fn search_clients(
        &mut self,
        workload: &Workload,
        most: u64,
        precision: f64,
        search: &mut Search,
        control: &mut Control<'_>,
    ) -> Result<()> {
        let mut found = (None, None);
        let passes = |clients: f64| {
            let connections = Count(clients as u64);
            let threads = workload.threads.map(|threads| threads.min(connections));
            let workload = Workload { rate: None, connections, threads, ..workload.clone() };
            let plan = Arc::new(Plan::new(&workload)?);
            self.session.disconnect();
            guard::check(&mut self.session, self.deployment, &plan, Task::Run, control)?;
            self.session.reconnect(&plan, control)?;
            self.passes(&workload, control)
        };
        let outcome = climb(1.0, (1.0, most as f64), precision, passes, &mut found);
        search.clients_bound =
            self.bound(found.1, |step| Some(step.generator.connections as f64)).filter(|_| outcome.is_ok());
        search.best_clients = found.0.map(|clients| clients as u64);
        search.client_steps = std::mem::take(&mut self.steps);
        outcome
    }
}

fn at_rate(workload: &Workload, rate: f64) -> Workload {
    let mut workload = workload.clone();
    workload.set_rate(Rate(rate));
    workload
}

impl SearchOptions {
    fn precision(&self) -> f64 {
        self.precision.map_or(0.02, |share| share.0)
    }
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
    require!(
        options.goal.is_some() || !options.rates.is_empty(),
        "a search needs a goal; add --slo 'p99<1ms', or --rates for a plain sweep"
    );
    require!(
        options.rates.is_empty() || options.precision.is_none() || options.most_clients.is_some(),
        "--precision is for a search, and --rates makes it a sweep; drop one"
    );
    require!(
        workload.requests.is_none(),
        "at a high rate a count of requests is over too soon to judge; set each step's --duration"
    );
    let climbs = options.rates.is_empty() || options.most_clients.is_some();
    require!(
        !(climbs && options.goal.as_ref().is_some_and(Goal::asks_for_throughput)),
        "throughput is what a search finds; take it out of --slo"
    );
    if let Some(Count(most)) = options.most_clients {
        require!(options.goal.is_some() && most > 0, "--clients needs --slo, and a limit above 0");
        require!(
            workload.phases.is_empty() && workload.hoagie.is_none(),
            "--clients is a closed loop, which phases and Hoagie cannot be; drop it"
        );
    }
    let mut workload = workload.seeded();
    workload.duration = workload.duration.or((!workload.has_own_length()).then_some(STEP_DURATION));
    // The threads are started once, and must do for the highest rate.
    workload.threads = workload.threads.or(Some(Count(default_threads().min(workload.connections.0).max(1))));
    let plan_at = |Rate(rate)| Plan::new(&at_rate(&workload, rate)).map(Arc::new);
    options.rates.iter().try_for_each(|rate| plan_at(*rate).map(drop))?;
    let plan = plan_at(options.rates.first().copied().or(workload.rate).unwrap_or(Rate(FIRST_RATE)))?;

    let mut session = open(deployment, &plan, Task::Run, control)?;
    if let Some(highest) = options.rates.iter().map(|rate| rate.0).reduce(f64::max) {
        guard::check(&mut session, deployment, &plan_at(Rate(highest))?, Task::Run, control)?;
    }
    let prepared = Instant::now();
    let populate = prepare(&mut session, &plan, control)?;
    let mut searcher = Searcher {
        session,
        deployment,
        began_cold: None,
        prepared,
        goal: options.goal.as_ref(),
        populate,
        steps: Vec::new(),
        next_seed: plan.seed,
        latest: plan,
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
