//! Statistical tests of whole streams.

use std::sync::Arc;

use super::*;

fn workload(toml: &str) -> Workload {
    Workload { seed: Some(1), ..toml::from_str(toml).unwrap() }
}

fn requests(toml: &str) -> Vec<Request> {
    workload(toml).requests().unwrap().collect()
}

fn share(requests: &[Request], test: impl Fn(&Request) -> bool) -> f64 {
    requests.iter().filter(|request| test(request)).count() as f64 / requests.len() as f64
}

#[test]
fn the_walk_bunches_requests_and_keeps_frequencies() {
    for (walk, expected_repeats) in [(0.0625, 0.46), (0.0, 0.136)] {
        let all = requests(&format!("keys = 1000\ndist = 'pareto:0.54'\nwalk = {walk}\nrequests = '1M'"));
        let repeats = all.windows(2).filter(|pair| pair[0].key == pair[1].key).count() as f64 / 1e6;
        assert!((repeats - expected_repeats).abs() < 0.01, "{repeats}");
        assert!((share(&all, |request| request.key == 0) - 0.3199).abs() < 0.01);
        let coldest = share(&all, |request| request.key == 999);
        assert!(coldest > 0.0 && coldest < 1e-4, "{coldest}");
    }
}

#[test]
fn zipf_draws_pass_a_goodness_of_fit_test() {
    let mut counts = vec![0.0; 10_000];
    requests("keys = 10000\nrequests = '2M'").iter().for_each(|request| counts[request.key as usize] += 1.0);
    let weights: Vec<f64> = (1..=10_000).map(|rank| f64::from(rank).powf(-0.99)).collect();
    let per_weight = 2e6 / weights.iter().sum::<f64>();
    let chi_squared: f64 =
        counts.iter().zip(&weights).map(|(count, w)| (count - w * per_weight).powi(2) / (w * per_weight)).sum();
    // 9,999 degrees of freedom have a standard deviation of 141.
    assert!((chi_squared - 9999.0).abs() < 500.0, "{chi_squared}");
}

#[test]
fn hotspot_sequential_and_the_mix_do_what_they_say() {
    let all = requests("dist = 'hotspot:1%,90%'\nmix = 'get=7,set=2,delete=1'\nrequests = '100k'");
    assert!((share(&all, |request| request.key < 1000) - 0.9).abs() < 0.005);
    assert!((share(&all, |request| request.op == Op::Set) - 0.2).abs() < 0.005);
    let keys: Vec<u64> = requests("dist = 'sequential'\nkeys = 3\nrequests = 5").iter().map(|r| r.key).collect();
    assert_eq!(keys, [0, 1, 2, 0, 1]);
}

#[test]
fn a_fixed_order_goes_on_after_a_multi_get_and_after_the_warm_up() {
    let sequential = "dist = 'sequential'\nkeys = '1G'\nmix = 'get=1,mget=1'\nrequests = 1000";
    let keys: Vec<u64> = requests(sequential).iter().map(|request| request.key).collect();
    assert!(keys.len() > 4000 && keys.iter().copied().eq(0..keys.len() as u64));

    let warmed = "dist = 'sequential'\nrate = 100\narrivals = 'fixed'\nwarmup = '2s'\nrequests = 2";
    assert_eq!(requests(warmed).iter().map(|request| request.key).collect::<Vec<_>>(), [200, 201]);

    let mut of_shards: Vec<u64> = shard_requests(sequential, 3, false).concat().iter().map(|r| r.key).collect();
    of_shards.sort_unstable();
    of_shards.dedup();
    assert_eq!(of_shards.len(), keys.len(), "no shard asks for a key twice");
}

#[test]
fn the_seed_decides_the_stream() {
    let draw =
        |seed| Workload { seed: Some(seed), ..workload("requests = 100") }.requests().unwrap().collect::<Vec<_>>();
    assert_eq!(draw(5), draw(5));
    assert_ne!(draw(5), draw(6));
}

#[test]
fn workers_that_take_turns_send_the_one_stream() {
    let toml = "rate = '10k'\nrequests = 3000\n[[space]]\nname = 'a'\nwalk = 0.01\n\
                [[space]]\nname = 'b'\ndist = 'sequential'\n[[space]]\nname = 'c'";
    take_turns(toml);
    take_turns("requests = 3000");
    take_turns("requests = 3000\ndist = 'sequential'\nmix = 'get=2,mget=1'");
    take_turns("requests = 3000\nwalk = 0.1");
    take_turns("requests = 3000\n[hoagie]\nhour = '10ms'\nretire = true");
}

fn take_turns(toml: &str) {
    let plan = Arc::new(Plan::new(&workload(toml)).unwrap());
    let mut workers: Vec<Stream> = (0..3).map(|_| Stream::measured(&plan)).collect();
    let mut together = Vec::new();
    for index in 0..3000 {
        let worker = &mut workers[index as usize % 3];
        worker.skip(index - worker.index(), plan.limit);
        worker.draw_within(plan.limit, &mut together);
    }
    assert_eq!(together, requests(toml));
}

#[test]
fn phases_change_rate_mix_and_hot_keys() {
    let all = requests(
        "rate = 1000\narrivals = 'fixed'\ndist = 'zipf:3'\n\
         [[phase]]\nname = 'ramp'\nduration = '10s'\nrate = 0\nramp_to = '2x'\n\
         [[phase]]\nname = 'spike'\nduration = '1s'\nrate = '5k'\nmix = 'set'\nhot_shift = '50%'\n\
         [[phase]]\nname = 'day'\nduration = '4s'\nswing = 1",
    );
    let between = |from_s: u64, to_s: u64| {
        all.iter().filter(move |request| (from_s..to_s).contains(&(request.due_ns / 1_000_000_000)))
    };
    // The trough quarter of 1 − cos holds 1 − 2/π of a mean second's requests.
    for (from_s, to_s, expected) in [(0, 5, 2500), (5, 10, 7500), (10, 11, 5000), (11, 12, 363), (11, 15, 4000)] {
        assert!(between(from_s, to_s).count().abs_diff(expected) <= 2, "{from_s}..{to_s}");
    }
    assert!(
        between(10, 11).skip(1).all(|request| (request.op, request.phase) == (Op::Set, 1) && request.key >= 50_000)
    );
}

const SMALL_HOAGIE: &str =
    "rate = 20000\nmix = 'get'\ndist = 'uniform'\nduration = '6s'\n[hoagie]\nhour = '100ms'\nunique = 0.05";

#[test]
fn hoagie_follows_its_hourly_gaps_and_stays_within_its_database() {
    let day: Vec<Request> = requests("[hoagie]\nhour = '1s'");
    let in_hour = |hour| day.iter().filter(move |request| request.due_ns / 1_000_000_000 == hour);
    for (hour, scale_us, shape) in [(0, 16.2868, 0.155280), (8, 20.2050, 0.201637), (17, 14.9533, 0.098510)] {
        assert!((in_hour(hour).count() as f64 / ((1.0 - shape) / scale_us * 1e6) - 1.0).abs() < 0.02);
    }
    assert!(in_hour(0).all(|request| request.key < 10_736) && in_hour(0).any(|request| request.key > 10_700));
    assert!(in_hour(1).filter(|request| request.key == 10_736).count() > 4000, "the first new key is the hottest");

    let plan = Plan::new(&workload(SMALL_HOAGIE)).unwrap();
    assert_eq!(requests(SMALL_HOAGIE).iter().map(|request| request.key + 1).max(), Some(plan.key_count()));
}

#[test]
fn a_retired_key_is_never_asked_for_again_and_the_rest_stay_few() {
    let mut retired = std::collections::HashSet::new();
    let mut asked = std::collections::HashSet::new();
    for request in requests(&format!("{SMALL_HOAGIE}\nretire = true")) {
        assert!(!retired.contains(&request.key), "{request:?}");
        if request.op == Op::Retire { &mut retired } else { &mut asked }.insert(request.key);
    }
    assert!(asked.len() > 5000 && asked.difference(&retired).count() < 200);
}

#[test]
fn every_preset_loads_and_survives_being_written_again() {
    for (name, text) in PRESETS {
        let preset = Workload::load(name).unwrap();
        assert!(text.contains("# Source: ") && text.contains("# Approximates: ") && preset.description.is_some());
        assert_eq!(preset.requests().unwrap().take(100).count(), 100);
        assert_eq!(Workload::from_toml(&preset.to_toml()), Ok(preset));
    }
}

#[test]
fn a_misspelt_field_gets_its_line_and_a_suggestion() {
    let error = |text| Workload::from_toml(text).unwrap_err().to_string();
    assert_eq!(
        error("keys = 5\r\n\r\n[[phase]]\r\nname = 'a'\r\nduraton = '1s'"),
        "line 5: unknown field `duraton`; did you mean `duration`?"
    );
    assert!(error("\nkeys = '10x'").starts_with("line 2: '10x' is not a count"));
    assert_eq!(
        Workload::from_toml("mix = { get = 9, set = 1 }\nkey-size = 20"),
        Workload::from_toml("mix = 'get=9,set=1'\nkey_size = '20'")
    );
}

fn shard_requests(toml: &str, count: u16, replicated: bool) -> Vec<Vec<Request>> {
    let of_shard = |index| {
        let shard = Shard {
            replicated,
            weights: (1..=count).map(f64::from).collect(),
            ..format!("{index}/{count}").parse().unwrap()
        };
        Workload { shard: Some(shard), ..workload(toml) }.requests().unwrap().collect()
    };
    (0..count).map(of_shard).collect()
}

#[test]
fn shards_share_no_key_and_send_exactly_the_total() {
    let spaces = "[[space]]\nname = 'a'\nkeys = 2\n[[space]]\nname = 'b'\nweight = 5";
    let filtered = [
        "walk = 0.01",
        "dist = 'sequential'",
        "keys = 500\ndist = 'crawl'",
        "[hoagie]\nhour = '20ms'\nretire = true",
        "[[phase]]\nname = 'a'\nduration = '1s'\nrate = 9000\nhot_shift_to = 1",
    ];
    for toml in
        ["dist = 'uniform'", "dist = 'pareto'", "dist = 'hotspot'", "mix = 'mget'", "mix = 'mget'\nwalk = 0.1", spaces]
            .into_iter()
            .chain(filtered)
    {
        let whole = format!("requests = 20011\n{toml}");
        let shards = shard_requests(&whole, 3, false);
        let mut owners = std::collections::HashMap::new();
        for (index, request) in
            shards.iter().enumerate().flat_map(|(index, shard)| shard.iter().map(move |request| (index, request)))
        {
            assert_eq!(*owners.entry((request.space, request.key)).or_insert(index), index, "{toml}");
        }
        let sorted = |mut all: Vec<Request>| {
            all.sort_by_key(|request| (request.due_ns, request.key, request.op.index()));
            all
        };
        let together = sorted(shards.concat());
        let alone = sorted(requests(&whole));
        assert_eq!(together.len(), alone.len(), "{toml}");
        assert!(!filtered.contains(&toml) || together == alone, "{toml}");
        assert!(
            (share(&together, |request| request.space == 0) - share(&alone, |request| request.space == 0)).abs() < 0.01
        );
    }
}

#[test]
fn replicated_shards_draw_different_requests_from_all_keys_at_their_share_of_the_rate() {
    let shards = shard_requests("rate = 3000\narrivals = 'fixed'\nduration = '1s'", 2, true);
    assert_eq!((shards[0].len(), shards[1].len()), (1000, 2000));
    assert!(shards.iter().all(|shard| shard.iter().any(|request| request.key == 0)));
    assert!(shards[0].iter().zip(&shards[1]).filter(|(a, b)| a.key == b.key).count() < 50);
}

#[test]
fn workers_that_share_their_draws_send_the_same_stream_however_far_apart_they_are() {
    let spaces =
        "[[space]]\nname='a'\nwalk=0.1\n[[space]]\nname='b'\ndist='sequential'\n[[space]]\nname='c'\nwalk=0.01";
    let phases = "[[phase]]\nname='a'\nduration='3ms'\n[[phase]]\nname='b'\nduration='1ms'\nrate='2x'\nhot_shift=0.5";
    let hoagie = "[hoagie]\nhour='100ms'\nretire=true";
    for settings in ["walk=0.1", "rate='50k'\nwalk=0.1\nmix='get,mget'"]
        .map(String::from)
        .into_iter()
        .chain([spaces, phases, hoagie].map(|tables| format!("rate='50k'\n{tables}")))
    {
        let plan =
            Arc::new(Plan::new(&Workload::from_toml(&format!("seed=1\nrequests='90k'\n{settings}")).unwrap()).unwrap());
        let shared = Stream::measured(&plan).draws_to_share(3);
        assert!(shared.is_some());
        // The first worker is done before the others begin, so the blocks that they need first are gone.
        for worker in 0..3 {
            let [alone, sharing] = [None, shared.clone()].map(|shared| {
                let mut stream = Stream::measured(&plan).sharing(shared);
                let mut requests = Vec::new();
                for index in (7 * worker..89_000).step_by(21) {
                    stream.skip(index - stream.index(), plan.limit);
                    stream.draw_many(7, plan.limit, &mut requests);
                }
                let due =
                    stream.due_counter().map(|mut counter| counter.count_before(stream.latest_due_ns() + 9_000_000));
                stream.skip_approximately(100);
                stream.draw_many(7, plan.limit, &mut requests);
                (requests, due)
            });
            assert!(alone.0.len() > 29_000 && alone == sharing, "{settings}");
        }
    }
}

#[test]
fn workers_that_count_a_backlog_together_agree_with_the_schedule() {
    let plan = Arc::new(Plan::new(&Workload::from_toml("seed=1\nrate='50k'").unwrap()).unwrap());
    let mut drawn = Vec::new();
    Stream::measured(&plan).draw_many(10_000, plan.limit, &mut drawn);
    let shared = SharedDueCounter::default();
    // A time that comes again, one that was passed over, and a worker that is ahead of the counter.
    for (time_ms, index) in [(20, 0), (60, 5), (20, 700), (40, 9), (150, 6000), (60, 0)] {
        let mut stream = Stream::measured(&plan);
        stream.skip(index, plan.limit);
        let time_ns = time_ms * 1_000_000;
        let due = drawn.iter().filter(|request| request.due_ns < time_ns).count() as u64;
        assert_eq!(shared.count_before(time_ns, index, || stream.due_counter()), due);
    }
}
