//! A workload as the source of a prediction's accesses.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::crawl;
use super::document::Prediction;
use super::options::PredictOptions;
use super::sizing::PlayedLengths;
use super::source::{AccessSink, AccessSource, Window, counting_reads};
use crate::analysis::access::only_updates;
use crate::analysis::access_stream::AccessStream;
use crate::analysis::item_sample::sample_items;
use crate::analysis::nodes::{Nodes, Router};
use crate::analysis::size::Footprint;
use crate::analysis::stream_model::{Frequencies, StreamModel};
use crate::error::{Error, Result, require};
use crate::operation::{Effect, Op};
use crate::result::{Concern, FewSamples, Warning};
use crate::target::ItemSizes;
use crate::workload::{Crawled, Limit, Plan, SizeBy, Space, Stream, Workload};

/// Bounds on the warm-up, where the workload gives none.
const FEWEST_WARMUP_REQUESTS: f64 = 500_000.0;
const MOST_WARMUP_REQUESTS: f64 = 20e6;
const FEWEST_COUNTED_REQUESTS: f64 = 2e6;
const FEWEST_TRUSTED_READS: u64 = 10_000;
/// Real servers keep time in seconds, and need some to settle.
const SETTLING_S: f64 = 10.0;

struct Lengths {
    most_populated: Option<u64>,
    warmup: u64,
    counted: Limit,
}

pub(super) struct WorkloadSource {
    plan: Arc<Plan>,
    stream_model: StreamModel,
    sample: Vec<ItemSizes>,
    has_real_server: bool,
    router: Option<Router>,
    stop: Arc<AtomicBool>,
    played: u64,
    warnings: Vec<Warning>,
}

impl WorkloadSource {
    pub(super) fn new(workload: &Workload, stop: Arc<AtomicBool>) -> Result<Self> {
        let plan = Arc::new(Plan::new(&Workload { shard: None, ..workload.clone() })?);
        plan.check_without_server()?;
        require!(
            !plan.has_templates(),
            "what a custom command does to a cache is unknown; use a workload without --command and --populate-with"
        );
        let has_reads = plan.has_effect(Effect::Read) || plan.has_effect(Effect::CompareAndSwap);
        require!(has_reads, "the mix has no reads, so it has no miss ratio; add get to --mix");
        let mut source = Self {
            stream_model: StreamModel::of_workload(&plan),
            sample: sample_items(&plan),
            plan,
            has_real_server: false,
            router: None,
            stop,
            played: 0,
            warnings: Vec::new(),
        };
        if let Some(crawled) = source.crawled() {
            let data = &source.plan.spaces[0].data;
            let mut frequencies = Frequencies::new();
            for (id, (in_degree, _)) in (0..).zip(&crawled.degrees).filter(|(_, (in_degree, _))| *in_degree > 0) {
                let Footprint { items, bytes } = frequencies.entry((*in_degree).into()).or_default();
                *items += 1.0;
                *bytes += data.item_bytes(id) as f64;
            }
            source.stream_model = StreamModel::of_frequencies(&frequencies, crawled.links.len() as u64);
        }
        Ok(source)
    }

    /// The crawl, if the workload is just one whole crawl.
    fn crawled(&self) -> Option<&Crawled> {
        let [space] = &self.plan.spaces[..] else { return None };
        space.crawled.as_ref().filter(|crawled| self.plan.limit == Limit::Requests(crawled.links.len() as u64))
    }

    /// A crawl and a moving working set keep meeting new keys, so they are played whole, from an empty cache. So is
    /// the gap model, as its trace would be, unless it is to start warm.
    fn has_steady_state(&self) -> bool {
        let Plan { workload, spaces, gap_model, .. } = &*self.plan;
        let starts_cold = gap_model.is_some() && !workload.populate && workload.warmup.ns() == 0;
        workload.hoagie.is_none() && spaces.iter().all(|space| space.crawled.is_none()) && !starts_cold
    }

    fn ops_in_mixes(&self) -> impl Iterator<Item = Op> {
        self.plan.spaces.iter().flat_map(Space::drawn_ops)
    }

    fn rate(&self) -> f64 {
        Stream::warmup(&self.plan).rate().unwrap_or(PredictOptions::ASSUMED_RATE)
    }

    /// The requests that it takes for a cache to turn over once, and for its clocks and the longest TTL to run out.
    fn settling_requests(&self, items: f64) -> (f64, f64) {
        let most_items = items.min(0.9 * self.plan.key_count() as f64);
        let turnover = self.stream_model.first(|_, progress| progress.keys >= most_items || progress.new_key < 0.002);
        let clocks_s = f64::from(self.plan.longest_ttl_s()).max(if self.has_real_server { SETTLING_S } else { 0.0 });
        (turnover, clocks_s * self.rate())
    }

    /// Whether the warm-up is left to skewer.
    fn chooses_warmup(&self) -> bool {
        self.plan.workload.warmup.ns() == 0 && self.has_steady_state() && self.plan.gap_model.is_none()
    }

    /// How much to play for caches of up to this many items.
    fn lengths(&self, items: f64) -> Lengths {
        let workload = &self.plan.workload;
        let warmup = if self.chooses_warmup() {
            let (turnover, for_clocks) = self.settling_requests(items);
            (3.0 * turnover).max(1.5 * for_clocks).clamp(FEWEST_WARMUP_REQUESTS, MOST_WARMUP_REQUESTS)
        } else {
            workload.warmup.ns() as f64 / 1e9 * self.rate()
        };
        // memcached gives each slab class a page, and so can hold far more than a small limit says.
        let most_populated = (2.0 * items).clamp(200_000.0, 5.0 * MOST_WARMUP_REQUESTS) as u64;
        let is_stored = workload.populate || self.plan.spaces.iter().any(|space| space.has_existing_keys);
        Lengths {
            most_populated: (is_stored && self.has_steady_state()).then_some(most_populated),
            warmup: warmup as u64,
            counted: if workload.has_own_length() {
                self.plan.limit
            } else {
                Limit::Requests(FEWEST_COUNTED_REQUESTS.max(warmup / 2.0) as u64)
            },
        }
    }

    fn populated(&self, lengths: &Lengths) -> u64 {
        lengths.most_populated.unwrap_or(0).min(self.plan.key_count())
    }
}

impl AccessSource for WorkloadSource {
    fn unmodelled_feature(&self) -> Option<&'static str> {
        let Plan { spaces, workload, .. } = &*self.plan;
        let features = [
            (self.plan.gap_model.is_some(), "the gap model"),
            (spaces.iter().any(|space| space.walk.is_some()), "the walk"),
            (workload.hoagie.is_some(), "a moving working set"),
            (self.crawled().is_none() && spaces.iter().any(|space| !space.dist.is_random()), "keys in a fixed order"),
            (spaces.iter().any(|space| !space.dist.has_hottest_first()), "keys that are not in order of popularity"),
            (workload.size_by != SizeBy::Key, "sizes that do not stay with their keys"),
            (!workload.phases.is_empty(), "phases"),
            (self.plan.has_effect(Effect::Remove), "deletes"),
            (self.plan.has_inserts(), "inserts"),
            (self.plan.has_effect(Effect::Replace), "replaces"),
            (self.plan.has_effect(Effect::Append), "appends"),
            (self.plan.has_effect(Effect::Increment), "increments"),
            (self.plan.has_effect(Effect::Touch), "touches"),
            (self.plan.longest_ttl_s() > 0, "TTLs"),
        ];
        features.into_iter().find(|(applies, _)| *applies).map(|(_, feature)| feature)
    }

    fn model(&self) -> &StreamModel {
        &self.stream_model
    }

    fn working_set(&self) -> Footprint {
        let all = self.stream_model.at(self.stream_model.horizon());
        let keys = self.plan.key_count() as f64;
        Footprint { items: keys, bytes: keys * all.bytes / all.keys }
    }

    fn sample(&self) -> &[ItemSizes] {
        &self.sample
    }

    fn has_ttls(&self) -> bool {
        self.plan.longest_ttl_s() > 0
    }

    fn has_updates(&self) -> bool {
        self.ops_in_mixes().any(|op| only_updates(self.plan.operation(op).effect))
    }

    fn connections(&self) -> u64 {
        self.plan.workload.connections.0
    }

    fn seed(&self) -> u64 {
        self.plan.seed
    }

    fn follow(&mut self, nodes: &Nodes) {
        self.has_real_server = true;
        self.router = nodes.router();
    }

    fn played_lengths(&self, largest_items: f64) -> PlayedLengths {
        let lengths = self.lengths(largest_items);
        PlayedLengths {
            rate: (!self.plan.is_open_loop()).then_some(PredictOptions::ASSUMED_RATE),
            warmup_s: self.chooses_warmup().then(|| lengths.warmup as f64 / self.rate()),
            requests: (!self.plan.workload.has_own_length()).then(|| lengths.counted.most_requests()),
        }
    }

    fn window(&self, items: f64, largest_items: f64) -> Window {
        let (own, all) = (self.lengths(items), self.lengths(largest_items));
        let is_even = self.plan.workload.phases.is_empty() && !self.plan.adds_keys();
        match own.counted {
            Limit::Requests(counted) if is_even && own.warmup < all.warmup && !self.plan.workload.has_own_length() => {
                Window { skipped: self.populated(&all) + all.warmup - own.warmup, counted }
            }
            _ => Window::WHOLE,
        }
    }

    fn expected_accesses(&self, largest_items: f64) -> Option<u64> {
        let lengths = self.lengths(largest_items);
        let counted = match lengths.counted {
            Limit::Requests(requests) => requests,
            Limit::DurationNs(ns) => (ns as f64 / 1e9 * self.rate()) as u64,
        };
        (self.plan.widest_request() == 1).then(|| (self.populated(&lengths) + lengths.warmup).saturating_add(counted))
    }

    fn play(&mut self, largest_items: f64, sink: &mut dyn AccessSink) -> Result<u64> {
        let plan = Arc::clone(&self.plan);
        if !plan.is_open_loop() && (self.has_real_server || self.has_ttls()) {
            self.warnings.push(Concern::RateAssumed { rate: PredictOptions::ASSUMED_RATE }.into());
        }
        let (turnover, for_clocks) = self.settling_requests(largest_items);
        if self.chooses_warmup() && turnover.max(for_clocks) > MOST_WARMUP_REQUESTS {
            self.warnings.push(Concern::WarmupTooShort.into());
        }
        let Lengths { most_populated, warmup, counted } = self.lengths(largest_items);

        let mut stream = AccessStream::new(&plan, PredictOptions::ASSUMED_RATE).with_even_gaps();
        stream.router.clone_from(&self.router);
        stream.stop = Arc::clone(&self.stop);
        let mut reads = 0;
        if let Some(keys) = most_populated {
            stream.populate(keys, &mut |accesses| sink.play(accesses));
        }
        stream.play(Limit::Requests(warmup), &mut |accesses| sink.play(accesses));
        sink.start_counting();
        stream.begin_measuring();
        stream.play(counted, &mut counting_reads(sink, &mut reads));
        if stream.is_stopped() {
            return Err(Error::Interrupted);
        }
        self.played = self.played.max(stream.played);
        if reads < FEWEST_TRUSTED_READS {
            self.warnings.push(Concern::FewSamples(FewSamples::Simulated { reads }).into());
        }
        Ok(reads)
    }

    fn describe(&self, prediction: &mut Prediction) {
        prediction.settings = Some(Workload { fill_on_miss: true, ..self.plan.workload.clone() });
        prediction.steady_state = self.has_steady_state();
        prediction.simulated_requests = self.played;
        prediction.crawl = self.crawled().map(crawl::points).unwrap_or_default();
        let Workload { requests, duration, warmup, .. } = self.plan.workload;
        if self.played == 0 && self.has_steady_state() && (requests.is_some() || duration.is_some() || warmup.ns() > 0)
        {
            prediction.warnings.push(Concern::LengthUnused.into());
        }
    }

    fn take_warnings(&mut self) -> Vec<Warning> {
        // Each pass gives its own.
        let mut warnings: Vec<Warning> = Vec::new();
        for warning in self.warnings.drain(..) {
            warnings.extend(warnings.iter().all(|known| known.code != warning.code).then_some(warning));
        }
        warnings
    }
}
