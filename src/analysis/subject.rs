//! What a prediction is about, and how a workload plays that part.

use std::sync::Arc;

use super::Prediction;
use super::access::{Access, Action};
use super::model::StreamModel;
use super::player::Player;
use crate::error::{Result, require};
use crate::result::Warning;
use crate::workload::{Limit, Model, Op, Stream, Workload};

/// The clock of a closed loop, where TTLs or a real server need one.
const ASSUMED_RATE: f64 = 100_000.0;
/// Bounds on a warm-up that the workload leaves open.
const WARMUP_REQUESTS: (f64, f64) = (500_000.0, 20e6);
const FEWEST_COUNTED_REQUESTS: f64 = 2e6;
/// Real servers keep time in seconds, and need some to settle.
const SETTLING_S: f64 = 10.0;

/// Caches that watch a stream.
pub(super) trait Audience {
    fn play(&mut self, accesses: &[Access]);
    /// What came before was warm-up.
    fn start_counting(&mut self);
}

pub(super) trait Subject {
    /// What the stream has that the model does not cover.
    fn doubt_about_model(&self) -> Option<&'static str>;
    fn model(&mut self) -> Result<&StreamModel>;
    /// Distinct keys, and their bytes.
    fn working_set(&mut self) -> Result<(f64, f64)>;
    fn has_ttls(&mut self) -> Result<bool>;
    fn connections_and_seed(&self) -> (u64, u64);
    /// Plays the stream for caches of up to `largest_items`, and returns the number of reads counted.
    fn play(&mut self, largest_items: f64, audience: &mut impl Audience) -> Result<u64>;
    fn describe(&self, prediction: &mut Prediction);
}

/// Passes accesses on, and counts the reads among them.
pub(super) fn counting_reads<'a>(audience: &'a mut impl Audience, reads: &'a mut u64) -> impl FnMut(&[Access]) + 'a {
    |accesses| {
        *reads += accesses.iter().filter(|access| access.action == Action::Read).count() as u64;
        audience.play(accesses);
    }
}

pub(super) struct WorkloadSubject {
    model: Arc<Model>,
    stream_model: StreamModel,
    has_real_server: bool,
    played: u64,
    warnings: Vec<Warning>,
}

impl WorkloadSubject {
    pub(super) fn new(workload: &Workload, has_real_server: bool) -> Result<Self> {
        let model = Arc::new(Model::new(workload)?);
        require!(model.commands.is_empty(), "what a custom command does to a cache is unknown; drop --command");
        require!(
            model.draws(Op::Get) || model.draws(Op::MultiGet),
            "the mix has no reads, so it has no miss ratio; add get to --mix"
        );
        Ok(Self {
            stream_model: StreamModel::of_workload(&model),
            model,
            has_real_server,
            played: 0,
            warnings: Vec::new(),
        })
    }

    fn rate(&self) -> f64 {
        Stream::warmup(&self.model).rate().unwrap_or(ASSUMED_RATE)
    }

    /// Long enough for the largest cache to turn over, and for the longest TTL to run out.
    fn warmup_requests(&mut self, largest_items: f64) -> f64 {
        let most_items = largest_items.min(0.9 * self.model.key_count() as f64);
        let turnover = self.stream_model.first(|_, progress| progress.keys >= most_items || progress.new_key < 0.002);
        let for_clocks = f64::from(self.model.longest_ttl_s()).max(if self.has_real_server { SETTLING_S } else { 0.0 })
            * self.rate();
        if turnover.max(for_clocks) > WARMUP_REQUESTS.1 {
            let message = "The warm-up was cut short of what the largest cache or the longest TTL needs, so those may \
                           not have reached their steady state. Give a longer --warmup.";
            self.warnings.push(Warning::new("warmup_too_short", message));
        }
        (3.0 * turnover).max(1.5 * for_clocks).clamp(WARMUP_REQUESTS.0, WARMUP_REQUESTS.1)
    }
}

impl Subject for WorkloadSubject {
    fn doubt_about_model(&self) -> Option<&'static str> {
        let Model { spaces, workload, .. } = &*self.model;
        let doubts = [
            (spaces.iter().any(|space| space.walk.is_some()), "the walk"),
            (spaces.iter().any(|space| !space.dist.is_random()), "keys in a set order"),
            (!workload.phases.is_empty(), "phases"),
            (self.model.draws(Op::Delete), "deletes"),
            (self.model.longest_ttl_s() > 0, "TTLs"),
        ];
        doubts.into_iter().find(|(applies, _)| *applies).map(|(_, doubt)| doubt)
    }

    fn model(&mut self) -> Result<&StreamModel> {
        Ok(&self.stream_model)
    }

    fn working_set(&mut self) -> Result<(f64, f64)> {
        let all = self.stream_model.at(self.stream_model.horizon());
        let keys = self.model.key_count() as f64;
        Ok((keys, keys * all.bytes / all.keys))
    }

    fn has_ttls(&mut self) -> Result<bool> {
        Ok(self.model.longest_ttl_s() > 0)
    }

    fn connections_and_seed(&self) -> (u64, u64) {
        (self.model.workload.connections.0, self.model.seed)
    }

    fn play(&mut self, largest_items: f64, audience: &mut impl Audience) -> Result<u64> {
        let model = Arc::clone(&self.model);
        let workload = &model.workload;
        if !model.is_open_loop() && (self.has_real_server || self.has_ttls()?) {
            let message = format!(
                "TTLs and real servers depend on the rate, which was taken to be {ASSUMED_RATE}/s. Give yours with --rate."
            );
            self.warnings.push(Warning::new("rate_assumed", message));
        }
        let warmup = match workload.warmup.ns() {
            0 => self.warmup_requests(largest_items),
            warmup_ns => warmup_ns as f64 / 1e9 * self.rate(),
        };
        let says_how_long = workload.requests.is_some() || workload.duration.is_some() || !workload.phases.is_empty();
        let counted =
            if says_how_long { model.limit } else { Limit::Requests(FEWEST_COUNTED_REQUESTS.max(warmup / 2.0) as u64) };

        let (mut player, mut reads) = (Player::new(&model, ASSUMED_RATE), 0);
        if workload.populate {
            // memcached gives each slab class a page, and so can hold far more than a small limit says.
            let keys = (2.0 * largest_items).max(200_000.0).min(5.0 * WARMUP_REQUESTS.1);
            player.populate(keys as u64, &mut |accesses| audience.play(accesses));
        }
        player.play(Limit::Requests(warmup as u64), &mut |accesses| audience.play(accesses));
        audience.start_counting();
        player.begin_measuring();
        player.play(counted, &mut counting_reads(audience, &mut reads));
        self.played = player.played;
        Ok(reads)
    }

    fn describe(&self, prediction: &mut Prediction) {
        prediction.settings = Some(Workload { fill_on_miss: true, ..self.model.workload.clone() });
        (prediction.steady_state, prediction.simulated_requests) = (true, self.played);
        prediction.warnings.extend(self.warnings.iter().cloned());
    }
}
