//! Draws a combination of options that the manual allows.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::case::{Case, Facts, Layout, Length, Options, Target, WORKLOAD_FILE};

const SEED: u64 = 1_000_000;

/// No case is long enough to go once through this many keys.
const HUGE: u64 = 10_000_000;
const KEY_COUNTS: [u64; 10] = [1, 2, 3, 10, 100, 300, 1000, HUGE, 1_000_000_000, 1_000_000_000_000];
const RANDOM_DISTRIBUTIONS: [&str; 8] = [
    "uniform",
    "zipf:0.99",
    "zipf:0",
    "zipf:1.5",
    "zipf:theta=0.27",
    "pareto:0.54",
    "hotspot:20%,80%",
    "hotspot:5%,95%",
];
const CRAWLS: [&str; 3] =
    ["crawl:zipf=1.5,degree=10,bfs", "crawl:binomial,degree=3,random", "crawl:zipf=2,degree=2,independent"];

pub fn case(number: u64) -> Case {
    let random = Xoshiro256PlusPlus::seed_from_u64(SEED + number);
    Draft { random, options: Options::default(), facts: Facts::default() }.case()
}

/// A case that is being drawn.
struct Draft {
    random: Xoshiro256PlusPlus,
    options: Options,
    facts: Facts,
}

impl Draft {
    fn case(mut self) -> Case {
        let target = self.target();
        self.facts.is_open_loop = self.chance(0.6);
        self.facts.is_hoagie = self.facts.is_open_loop && self.chance(0.25);
        self.facts.is_starved = self.chance(0.04);
        // Above a few thousand requests a second, each worker would take a whole core.
        let rate = self.pick(&[500, 1000, 2000]);
        let phases_ms = self.traffic(rate);
        self.data_set();
        self.shards();
        let has_ceiling = self.ceiling();
        self.stores_and_checks(has_ceiling);

        // Shards run one after another, and a closed loop at full speed keeps the machine busy, so both get less time.
        let is_flat_out = !self.facts.is_open_loop && !has_ceiling;
        let time_ms = if is_flat_out { 30 } else { self.pick(&[120, 200]) / self.options.shards.len() as u64 };
        let length = match phases_ms {
            Some(phases_ms) if self.chance(0.4) => Length::Phases(phases_ms),
            _ if self.facts.is_starved || self.chance(0.5) => Length::Milliseconds(time_ms),
            _ if is_flat_out => Length::Requests(self.pick(&[1, 7, 128, 129, 1000, 2500])),
            // Each part of a multi-get, and each of its fills, counts towards the ceiling.
            _ if has_ceiling => Length::Requests(1 + time_ms / 2 / self.facts.mget_keys.unwrap_or(1)),
            _ => Length::Requests(rate * time_ms / 1000),
        };
        let warmup_ms = if self.chance(0.35) { time_ms / 3 } else { 0 };

        let connections = self.pick(&[1, 1, 2, 3, 8]);
        let threads = self.pick(&[1, 2, 2, 3]).min(connections);
        self.options.sending.push(format!("-c {connections} --threads {threads}"));
        self.maybe_sending("-P", &["1", "2", "16", "100"]);
        self.maybe_sending("--interval", &["10ms", "50ms"]);
        self.maybe_sending("--on-outage", &["wait", "fail"]);
        self.maybe_sending("--reconnect-every", &["20", "100"]);
        if !self.options.file().is_empty() {
            self.options.stream.push(format!("--workload {WORKLOAD_FILE}"));
        }
        Case { target, length, warmup_ms, threads, connections, options: self.options, facts: self.facts }
    }

    /// Returns whether there is a `--max-rate`. One below an open loop's rate leaves requests unsent.
    fn ceiling(&mut self) -> bool {
        let likelihood = if self.facts.is_open_loop { 0.3 } else { 0.5 };
        let rates = if self.facts.is_starved {
            ["0.000001", if self.options.shards.len() > 1 { "1k" } else { "0.01" }]
        } else if self.chance(likelihood) {
            if self.facts.is_open_loop { ["400", "1k"] } else { ["700", "3k"] }
        } else {
            return false;
        };
        let rate = self.pick(&rates);
        self.options.sending.push(format!("--max-rate {rate}"));
        true
    }

    /// Populating and fills wait for the ceiling too, so a starved run has neither.
    fn stores_and_checks(&mut self, has_ceiling: bool) {
        let most_keys = if has_ceiling { 100 } else { 2000 };
        self.facts.populates = !self.facts.is_starved && self.facts.keys <= most_keys && self.chance(0.6);
        self.facts.fills = !self.facts.is_starved && self.chance(0.4);
        self.facts.verifies = self.chance(0.4);
        self.options.sending.extend((!self.facts.populates).then(|| "--no-populate".into()));
        self.options.stream.extend(self.facts.fills.then(|| "--fill-on-miss".into()));
        self.options.sending.extend(self.facts.verifies.then(|| "--verify".into()));
        if self.facts.fills && self.chance(0.3) {
            self.options.sending.push("--miss-penalty 3ms".into());
        }
    }

    fn target(&mut self) -> Target {
        let protocol = self.pick(&["resp2", "resp2", "resp3", "resp3", "text", "meta", "binary"]);
        let is_redis = protocol.starts_with("resp");
        let single = Layout::Single(self.pick(&[0, 1, 2]));
        let layout = self.pick(&[single, single, Layout::Pool, if is_redis { Layout::Cluster } else { single }]);
        self.options.sending.push(format!("--protocol {protocol}"));
        if layout == Layout::Pool {
            self.maybe_sending("--hash", &["fnv1a_64"]);
        }
        Target { is_redis, layout }
    }

    fn data_set(&mut self) {
        self.maybe_stream("--key-size", &["1", "24", "8..120"]);
        self.maybe_stream("--value-size", &["1", "32", "1..4KiB"]);
        self.maybe_stream("--ttl", &["1h", "1h..60d"]);
    }

    /// Draws the keys, the mix and the schedule. Returns the length of the phases, if there are any.
    fn traffic(&mut self, rate: u64) -> Option<u64> {
        let seed: u32 = self.random.random();
        self.options.stream.push(format!("--seed {seed}"));
        if self.facts.is_hoagie {
            self.hoagie();
        } else if self.chance(0.25) {
            self.key_spaces();
        } else {
            let fields = self.key_space("sk:");
            self.options.stream.extend(fields.iter().map(|(name, value)| format!("--{name} {value}")));
        }
        let has_phases = self.facts.is_open_loop && !self.facts.is_hoagie && self.chance(0.4);
        let phases_ms = has_phases.then(|| self.phases(rate));
        if self.facts.is_open_loop {
            self.options.stream.push(format!("--rate {rate}"));
            self.maybe_stream("--arrivals", &["poisson", "fixed", "gpd:0.4"]);
        }
        // As a flag, the mix would replace those of the key spaces and the phases.
        let mix = self.mix();
        if self.options.file_tables.is_empty() {
            self.options.stream.push(format!("--mix {mix}"));
        } else {
            self.options.file_fields.push(format!("mix = '{mix}'"));
        }
        self.options.stream.extend(self.facts.mget_keys.map(|keys| format!("--mget-keys {keys}")));
        phases_ms
    }

    /// Names and values, which serve both as flags and as fields of a file.
    fn key_space(&mut self, prefix: &str) -> Vec<(&'static str, String)> {
        let mut keys = self.pick(&KEY_COUNTS);
        let mut fields = Vec::new();
        if self.chance(0.65) {
            fields = self.random_distribution();
        } else if self.chance(0.3) {
            keys = self.pick(&[20, 100, 1000]);
            fields.push(("dist", self.pick(&CRAWLS).into()));
            self.facts.has_set_order = true;
        } else {
            fields.push(("dist", "sequential".into()));
            self.facts.has_set_order = true;
            self.facts.endless_sequences.extend((keys >= HUGE).then(|| prefix.into()));
        }
        self.facts.keys += keys;
        fields.push(("keys", keys.to_string()));
        fields
    }

    fn random_distribution(&mut self) -> Vec<(&'static str, String)> {
        let mut fields = vec![("dist", self.pick(&RANDOM_DISTRIBUTIONS).into())];
        if self.chance(0.3) {
            fields.push(("walk", self.pick(&["0.01", "0.0625", "1.0"]).into()));
        }
        fields
    }

    fn key_spaces(&mut self) {
        for index in 0..self.pick(&[1, 2, 2, 3]) {
            let weight = self.pick(&[1, 1, 5]);
            let mut lines = vec![format!("[[space]]\nname = 'space{index}'\nweight = {weight}")];
            for (name, value) in self.key_space(&format!("sk:space{index}:")) {
                lines.push(if name == "dist" { format!("dist = '{value}'") } else { format!("{name} = {value}") });
            }
            lines.extend(self.chance(0.4).then(|| format!("mix = '{}'", self.mix())));
            lines.extend(self.chance(0.3).then(|| "value_size = 200".into()));
            self.options.file_tables.extend(lines);
        }
    }

    fn hoagie(&mut self) {
        let fields = self.random_distribution();
        let hour = self.pick(&["5ms", "20ms", "50ms"]);
        let retires = self.chance(0.6);
        self.options.stream.extend(fields.iter().map(|(name, value)| format!("--{name} {value}")));
        self.options.stream.push(format!("--hour {hour}"));
        self.options.stream.extend(retires.then(|| "--retire".into()));
        // With the published shares, such short hours inherit no keys.
        if self.chance(0.6) {
            self.options.file_tables.push("[hoagie]\nunique = 0.6\ninclusion = [0.5, 0.3, 0.2]".into());
        }
    }

    /// Returns their length in milliseconds.
    fn phases(&mut self, rate: u64) -> u64 {
        self.options.file_fields.push(format!("rate = {rate}"));
        let mut total_ms = 0;
        for index in 0..self.pick(&[1, 2, 3]) {
            let duration_ms = self.pick(&[20, 35, 50]);
            let mut lines = vec![format!("[[phase]]\nname = 'phase{index}'\nduration = '{duration_ms}ms'")];
            let rates = ["", "rate = '2x'", "rate = 800", "rate = 0\nramp_to = '1x'", "ramp_to = 0", "swing = '50%'"];
            let is_pause = index == 1 && self.chance(0.2);
            lines.push(if is_pause { "rate = 0" } else { self.pick(&rates) }.into());
            lines.push(self.pick(&["", "", "hot_shift = '50%'", "hot_shift_to = '30%'"]).into());
            lines.extend(self.chance(0.4).then(|| format!("mix = '{}'", self.mix())));
            self.options.file_tables.extend(lines.into_iter().filter(|line| !line.is_empty()));
            total_ms += duration_ms;
        }
        // Keys that move can come round again at any time.
        if self.options.file().contains("hot_shift") {
            self.facts.endless_sequences.clear();
        }
        total_ms
    }

    fn mix(&mut self) -> String {
        let mut weights = Vec::new();
        for (op, likelihood) in [("get", 0.8), ("set", 0.6), ("delete", 0.4), ("mget", 0.3)] {
            if self.chance(likelihood) {
                weights.push(format!("{op}={}", self.pick(&[1, 3, 10])));
            }
        }
        let mix = if weights.is_empty() { "get".into() } else { weights.join(",") };
        if mix.contains("mget") {
            self.facts.mget_keys = Some(self.pick(&[1, 2, 5, 12]));
        }
        mix
    }

    fn shards(&mut self) {
        let count = self.pick(&[1, 1, 1, 1, 1, 2, 2, 3, 4]);
        if count == 1 {
            self.options.shards.push(String::new());
            return;
        }
        let mut sharing = String::new();
        if self.facts.is_starved || self.chance(0.4) {
            let mut weights: Vec<&str> = (0..count).map(|_| self.pick(&["1", "1.5", "3"])).collect();
            if self.facts.is_starved {
                weights[0] = "0.000001";
            }
            sharing += &format!(" --weights {}", weights.join(","));
        }
        self.facts.is_replicated = self.chance(0.3);
        if self.facts.is_replicated {
            sharing += " --replicated";
        }
        self.options.shards.extend((0..count).map(|index| format!("--shard {index}/{count}{sharing}")));
    }

    /// Half of the time, leaves the option at its default.
    fn maybe(&mut self, flag: &str, values: &[&str]) -> Option<String> {
        self.chance(0.5).then(|| format!("{flag} {}", self.pick(values)))
    }

    fn maybe_stream(&mut self, flag: &str, values: &[&str]) {
        let option = self.maybe(flag, values);
        self.options.stream.extend(option);
    }

    fn maybe_sending(&mut self, flag: &str, values: &[&str]) {
        let option = self.maybe(flag, values);
        self.options.sending.extend(option);
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.random_range(0..choices.len())]
    }
}
