//! The model against the reference table, and the simulators against plain implementations and known results.

use super::access::Access;
use super::cache::{Cache, CacheConfig};
use super::lru_stack::LruStack;
use super::size::{Capacity, Footprint, Unit};
use super::stream_model::StreamModel;
use super::*;
use crate::operation::Effect;
use crate::units::{ByteSize, Count};
use crate::workload::{Workload, hash};

fn predicted(toml: &str, change: impl FnOnce(&mut PredictOptions)) -> Prediction {
    let mut options = PredictOptions::default();
    change(&mut options);
    predict(&Workload { seed: Some(1), ..toml::from_str(toml).unwrap() }, &options).unwrap()
}

#[track_caller]
fn assert_curve(prediction: &Prediction, expected: &[f64], tolerance: f64) {
    let found: Vec<f64> = prediction.curve.iter().map(|point| point.miss_ratio).collect();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance),
        "{found:?}"
    );
}

#[test]
fn model_and_simulation_match_the_reference_table() {
    for (method, expected, tolerance) in
        [(Method::Model, [0.5106, 0.2750, 0.0867], 0.0002), (Method::Simulation, [0.5103, 0.2748, 0.0867], 0.001)]
    {
        let prediction = predicted("", |options| {
            options.method = Some(method);
            options.cache_items = [1000, 10_000, 50_000].map(Count).into();
        });
        assert_curve(&prediction, &expected, tolerance);
    }
}

#[test]
fn the_model_gives_the_cold_cache_table_and_uniform_sizes() {
    for (dist, distinct, hit_ratio) in
        [("uniform", 77_687.0, 0.7769), ("zipf:0.99", 32_886.0, 0.8616), ("pareto:0.54", 3616.0, 0.9850)]
    {
        let model = StreamModel::of_workload(
            &crate::workload::Plan::new(&toml::from_str(&format!("dist = '{dist}'")).unwrap()).unwrap(),
        );
        let progress = model.at(150_000.0);
        assert!(
            (progress.keys - distinct).abs() < 2.0 && (1.0 - progress.new_key - hit_ratio).abs() < 1e-4,
            "{progress:?}"
        );
    }
    assert_curve(
        &predicted("keys = 10\ndist = 'uniform'", |options| options.cache_items = vec![Count(1), Count(5)]),
        &[0.9, 0.5],
        1e-6,
    );
    let far_apart = predicted("keys = 100", |options| {
        options.policies = vec![Policy::Fifo];
        options.cache_items = vec![Count(5), Count(9000)];
    });
    assert_eq!(far_apart.goal[0].items, None);
    let uniform = predicted("keys = 1e9\ndist = 'uniform'\nkey_size = 20\nvalue_size = 80", |options| {
        options.cache_bytes = vec![ByteSize(25_000_000_000)]
    });
    assert_curve(&uniform, &[0.75], 1e-6);
    assert!(uniform.goal[0].items.unwrap().abs_diff(950_000_000) < 100);
}

#[test]
fn frequencies_follow_the_papers_special_case() {
    // Eq. 14: if every key appears d times, p(t) = (1 − t/T)^(d−1).
    let halfway = StreamModel::of_frequencies(&[(4, Footprint { items: 1000.0, bytes: 0.0 })].into(), 4000).at(2000.0);
    assert!((halfway.new_key - 0.125).abs() < 1e-9 && (halfway.keys - 937.5).abs() < 1e-9);
}

#[test]
fn simulated_servers_match_the_measured_table() {
    let data_set = "keys = '200k'\nkey_size = 8\nvalue_size = 200\nmix = 'get'\nconnections = 1\npopulate = false\nrequests = '1M'";
    // LFU keeps improving for minutes, and the table does not say how long it ran. A live test covers it.
    for (policy, rate, hit_ratio) in [
        (Policy::RedisLru, 215_000, 0.7366),
        (Policy::RedisLru, 14_500, 0.7584),
        (Policy::RedisRandom, 217_000, 0.7238),
        (Policy::Memcached, 121_000, 0.7886),
    ] {
        let prediction = predicted(&format!("{data_set}\nrate = {rate}"), |options| {
            options.policies = vec![policy];
            options.cache_bytes = vec![ByteSize(8 << 20)];
        });
        assert_curve(&prediction, &[1.0 - hit_ratio], 0.01);
        let held = if policy == Policy::Memcached { 27_592 } else { 24_869 };
        assert!(prediction.curve[0].items.abs_diff(held) < 500, "{policy}: {}", prediction.curve[0].items);
    }
}

#[test]
fn policies_rank_as_theory_says_for_independent_draws() {
    let policies = [Policy::Lfu, Policy::S3Fifo, Policy::Lru, Policy::RandomAdmissionLru, Policy::Fifo, Policy::Random];
    let prediction = predicted("keys = '200k'\nrequests = '1M'", |options| {
        options.policies = policies.into();
        options.cache_items = vec![Count(24_869)];
    });
    let [lfu, s3_fifo, lru, admitting, fifo, random] =
        std::array::from_fn(|index| 1.0 - prediction.curve[index].miss_ratio);
    assert!((lru - 0.7618).abs() < 0.002 && (random - 0.7275).abs() < 0.002 && (fifo - random).abs() < 0.002);
    assert!(lfu.min(s3_fifo) > admitting && admitting > lru + 0.005, "{lfu} {s3_fifo} {admitting}");
}

#[test]
fn ttls_and_deletes_cause_the_misses_that_they_must() {
    // A key read every 0.1 s on average misses once in each 1.1 s.
    let expiring = predicted(
        "keys = 100\ndist = 'uniform'\nmix = 'get'\nrate = 1000\narrivals = 'poisson'\nttl = '1s'\nrequests = '200k'",
        |options| options.cache_items = vec![Count(100)],
    );
    assert_curve(&expiring, &[1.0 / 11.0], 0.003);
    assert_eq!(expiring.simulated_because.as_deref(), Some("the model does not hold for TTLs"));
    // A read misses if the key's last request was a delete.
    assert_curve(
        &predicted("keys = 100\nmix = 'get=4,delete=1'\nrequests = '200k'", |options| {
            options.cache_items = vec![Count(100)]
        }),
        &[0.2],
        0.004,
    );
}

fn random_accesses(count: u64, keys: u64) -> Vec<Access> {
    let access = |index| {
        let id = hash::below(hash::at(1, index), 1 + hash::below(hash::at(2, index), keys));
        let effect = [Effect::Read, Effect::Read, Effect::Read, Effect::Write, Effect::Remove]
            [(hash::at(3, index) % 5) as usize];
        Access {
            time_ns: 0,
            key: Access::key_of(0, id),
            key_size: 1,
            value_size: (id % 50) as u32,
            ttl_s: 0,
            effect,
            node: 0,
        }
    };
    (0..count).map(access).collect()
}

fn cache(policy: Policy, unit: Unit, amount: u64) -> Box<dyn Cache> {
    CacheConfig {
        policy,
        capacity: Capacity { unit, amount },
        shift: 0,
        connections: 0,
        overhead_bytes: 0,
        fills_misses: true,
        has_redis_commands: policy.is_redis(),
        seed: 1,
    }
    .build(&Default::default())
}

/// An access at this second, of a key of 10 bytes.
fn access(time_s: u64, effect: Effect, id: u64, value_size: u32, ttl_s: u32) -> Access {
    Access {
        time_ns: time_s * 1_000_000_000,
        key: Access::key_of(0, id),
        key_size: 10,
        value_size,
        ttl_s,
        effect,
        node: 0,
    }
}

/// The reads, misses, items and bytes of a cache of 8MB after these accesses.
fn figures_after(policy: Policy, accesses: &[Access]) -> [u64; 4] {
    let mut cache = cache(policy, Unit::Bytes, 8 << 20);
    cache.play(accesses);
    let stats = cache.stats();
    [stats.reads, stats.misses, stats.items, stats.bytes]
}

#[test]
fn each_effect_does_to_a_missing_and_a_present_key_what_servers_do() {
    // The bytes that are held after a request with a value of 5: on an empty memcached, on an empty Redis, and where
    // the key has a value of 100.
    for (effect, on_memcached, on_redis, if_present) in [
        (Effect::Add, 15, 15, 110),
        (Effect::Replace, 0, 0, 15),
        (Effect::Append, 0, 15, 115),
        (Effect::Increment, 0, 11, 110),
        (Effect::Touch, 0, 0, 110),
        (Effect::CompareAndSwap, 15, 15, 15),
    ] {
        let reads = u64::from(effect == Effect::CompareAndSwap);
        let request = access(0, effect, 1, 5, 60);
        for (policy, bytes) in
            [(Policy::Lru, on_memcached), (Policy::Memcached, on_memcached), (Policy::RedisLru, on_redis)]
        {
            assert_eq!(figures_after(policy, &[request]), [reads, reads, bytes.min(1), bytes], "{effect:?} {policy}");
            let after_write = figures_after(policy, &[access(0, Effect::Write, 1, 100, 0), request]);
            assert_eq!(after_write, [reads, 0, 1, if_present], "{effect:?} {policy}");
        }
    }
}

#[test]
fn each_effect_keeps_or_sets_the_ttl() {
    // A key is stored for 10 s, gets the request at 5 s, and is read at 12 s.
    for (effect, ttl_s, misses_on_memcached, misses_on_redis) in [
        (Effect::Add, 60, 1, 1),
        (Effect::Append, 60, 1, 1),
        (Effect::Increment, 60, 1, 1),
        (Effect::Replace, 60, 0, 0),
        (Effect::CompareAndSwap, 60, 0, 0),
        (Effect::Touch, 60, 0, 0),
        (Effect::Touch, 6, 1, 1),
        (Effect::Touch, 0, 0, 1),
    ] {
        let accesses =
            [access(0, Effect::Write, 1, 5, 10), access(5, effect, 1, 5, ttl_s), access(12, Effect::Read, 1, 5, 0)];
        let misses =
            [Policy::Memcached, Policy::Lru, Policy::RedisLru].map(|policy| figures_after(policy, &accesses)[1]);
        assert_eq!(misses, [misses_on_memcached, misses_on_memcached, misses_on_redis], "{effect:?} {ttl_s}");
    }
    for effect in [Effect::Append, Effect::Increment] {
        let created = [access(0, effect, 1, 5, 10), access(12, Effect::Read, 1, 5, 0)];
        assert_eq!(figures_after(Policy::RedisLru, &created)[1], 0, "{effect:?}");
    }
}

#[test]
fn an_append_pushes_other_keys_out_and_keeps_its_place_in_a_queue() {
    // Three keys of 30 bytes fit in 100, until the first grows to 50. LRU then drops the second, and FIFO the first.
    let writes = [1, 2, 3].map(|id| access(0, Effect::Write, id, 20, 0));
    let accesses = [&writes[..], &[access(0, Effect::Append, 1, 20, 0)]].concat();
    for (policy, bytes) in [(Policy::Lru, 80), (Policy::Fifo, 60), (Policy::S3Fifo, 60)] {
        let mut cache = cache(policy, Unit::Bytes, 100);
        cache.play(&accesses);
        assert_eq!((cache.stats().items, cache.stats().bytes), (2, bytes), "{policy}");
    }
    // memcached refuses to grow a value beyond a page.
    let too_large = [access(0, Effect::Write, 1, 600_000, 0), access(0, Effect::Append, 1, 600_000, 0)];
    assert_eq!(figures_after(Policy::Memcached, &too_large), [0, 0, 1, 600_010]);

    // The stack is then key 1 (50 bytes) over key 3 (30), and a touch of an unknown key adds nothing.
    let mut stack = LruStack::new(Unit::Bytes, usize::MAX);
    stack.play(&accesses);
    stack.play(&[access(0, Effect::Touch, 4, 20, 0), access(0, Effect::CompareAndSwap, 3, 20, 0)]);
    assert_eq!((stack.working_set(), stack.reads, stack.miss_ratio(79), stack.miss_ratio(80)), (110, 1, 1.0, 0.0));
}

#[test]
fn the_model_holds_for_add_and_cas_and_updates_are_simulated() {
    let of_mix = |mix: &str| {
        let toml = format!("keys = 100\ndist = 'uniform'\nvalue_size = 8\nrequests = '100k'\nmix = '{mix}'");
        predicted(&toml, |options| options.cache_items = vec![Count(25)])
    };
    // Whatever the order of the keys, a quarter of them are held.
    let modelled = of_mix("cas=1,add=1");
    assert_curve(&modelled, &[0.75], 1e-6);
    assert_eq!(modelled.simulated_because, None);
    for (op, feature) in [("replace", "replaces"), ("append", "appends"), ("incr", "increments"), ("touch", "touches")]
    {
        let simulated = of_mix(&format!("get=1,{op}=1"));
        assert_curve(&simulated, &[0.75], 0.01);
        assert_eq!(simulated.simulated_because, Some(format!("the model does not hold for {feature}")));
    }
    assert_eq!(of_mix("get=9,insert=1").simulated_because.as_deref(), Some("the model does not hold for inserts"));
}

/// The slow and obvious way: (key, uses), in order of last use or of entry.
fn plain_misses(policy: Policy, capacity: usize, accesses: &[Access]) -> u64 {
    let mut held = Vec::<(u64, u32)>::new();
    let mut misses = 0;
    for access in accesses {
        match (held.iter().position(|(key, _)| *key == access.key), access.effect) {
            (place, Effect::Remove) => drop(place.map(|place| held.remove(place))),
            (Some(_), _) if policy == Policy::Fifo => {}
            (Some(place), _) => {
                let (key, uses) = held.remove(place);
                held.push((key, uses + u32::from(policy == Policy::Lfu)));
            }
            (None, effect) => {
                misses += u64::from(effect == Effect::Read);
                if held.len() == capacity {
                    held.remove((0..capacity).min_by_key(|place| held[*place].1).unwrap());
                }
                held.push((access.key, 0));
            }
        }
    }
    misses
}

#[test]
fn caches_and_the_stack_agree_exactly_with_plain_implementations() {
    let accesses = random_accesses(30_000, 300);
    let mut stack = LruStack::new(Unit::Items, usize::MAX);
    stack.play(&accesses);
    for capacity in [1, 7, 100, 400] {
        for policy in [Policy::Lru, Policy::Fifo, Policy::Lfu] {
            let mut cache = cache(policy, Unit::Items, capacity);
            cache.play(&accesses);
            assert_eq!(cache.stats().misses, plain_misses(policy, capacity as usize, &accesses), "{policy} {capacity}");
        }
        let misses = (stack.miss_ratio(capacity) * stack.reads as f64).round() as u64;
        assert_eq!(misses, plain_misses(Policy::Lru, capacity as usize, &accesses));
    }
}

#[test]
fn a_sampled_stack_stays_close_to_the_whole_cache() {
    let accesses = random_accesses(600_000, 80_000);
    for (unit, amount) in [(Unit::Items, 20_000), (Unit::Bytes, 500_000)] {
        let mut whole = cache(Policy::Lru, unit, amount);
        let mut stack = LruStack::new(unit, 10_000);
        whole.play(&accesses);
        stack.play(&accesses);
        let exact = whole.stats().misses as f64 / whole.stats().reads as f64;
        assert!(
            stack.shift >= 2 && (stack.miss_ratio(amount) - exact).abs() < 0.01,
            "{} {exact}",
            stack.miss_ratio(amount)
        );
    }
}

#[test]
fn named_sizes_are_simulated_whole_and_a_sample_is_owned_up_to() {
    for is_named in [true, false] {
        let prediction = predicted("walk = 0.0625\nrequests = '20k'\nwarmup = '100ms'", |options| {
            options.policies = vec![Policy::Lfu];
            options.cache_items = (1..=16).filter(|_| is_named).map(|step| Count(step * 5000)).collect();
        });
        assert_eq!(prediction.curve.iter().all(|point| point.sampled == 1.0), is_named);
        assert_eq!(prediction.warnings.iter().any(|warning| warning.code == "keys_sampled"), !is_named);
    }
}

#[test]
fn the_crawl_models_match_the_simulated_crawl() {
    for graph in [
        "binomial,bfs",
        "binomial,random",
        "zipf,bfs",
        "zipf,random",
        "zipf,bfs,independent",
        "zipf,random,independent",
    ] {
        let toml = format!("keys = '30k'\nmix = 'get'\ndist = 'crawl:{graph}'");
        let modelled = predicted(&toml, |options| options.cache_items = vec![Count(3000)]);
        assert_eq!((modelled.crawl.len(), modelled.curve[0].method), (10, Method::Model));
        for point in &modelled.crawl {
            let gaps = [point.seen - point.simulated_seen as f64, point.frontier - point.simulated_frontier as f64];
            assert!(gaps.iter().all(|gap| gap.abs() < 900.0), "{graph}: {point:?}");
            assert!((point.seen_in_degree / point.simulated_seen_in_degree - 1.0).abs() < 0.02, "{graph}: {point:?}");
        }
        let simulated = predicted(&toml, |options| {
            options.cache_items = vec![Count(3000)];
            options.method = Some(Method::Simulation);
        });
        assert_curve(&simulated, &[modelled.curve[0].miss_ratio], 0.005);
    }
}

#[test]
fn s3_fifo_misses_exactly_as_often_as_in_libcachesim() {
    let misses = |ids: &[u64], capacity| {
        let mut cache = cache(Policy::S3Fifo, Unit::Items, capacity);
        cache.play(&ids.iter().map(|id| access(0, Effect::Read, *id, 1, 0)).collect::<Vec<_>>());
        cache.stats().misses
    };
    // The figures are those of libCacheSim 0.3.5: for a loop, and for one mixed with skewed keys.
    assert_eq!(misses(&(0..5000).map(|i| i % 500).collect::<Vec<_>>(), 400), 2618);
    let mixed: Vec<u64> =
        (0..20_000).map(|i| if i % 2 == 0 { i / 2 % 700 } else { 1000 + i * i % 997 * (i % 13) / 13 }).collect();
    assert_eq!([50, 333, 800, 1200].map(|capacity| misses(&mixed, capacity)), [18_067, 13_710, 10_645, 3014]);
}

#[test]
fn volatile_policies_evict_only_keys_with_a_ttl_and_then_refuse_writes() {
    let writes = |ids: std::ops::Range<u64>, ttl_s| ids.map(move |id| access(0, Effect::Write, id, 1000, ttl_s));
    let reads = |ids: std::ops::Range<u64>| ids.map(|id| access(1, Effect::Read, id, 1000, 0));
    for policy in
        [Policy::RedisVolatileLru, Policy::RedisVolatileLfu, Policy::RedisVolatileRandom, Policy::RedisVolatileTtl]
    {
        // 8MB hold about 6,700 of these keys.
        let mixed: Vec<_> = writes(0..3000, 0).chain(writes(3000..50_000, 60)).chain(reads(0..3000)).collect();
        assert_eq!(figures_after(policy, &mixed)[1], 0, "{policy}");
        let lasting: Vec<_> = writes(0..50_000, 0).chain(reads(0..6000)).collect();
        let [_, misses, items, _] = figures_after(policy, &lasting);
        assert!(misses == 0 && items < 7000, "{policy}");
    }
}

#[test]
fn a_small_cache_beside_a_large_one_gets_the_figure_that_it_gets_alone() {
    let workload = "keys = '1M'\ndist = 'zipf:0.9'\nvalue_size = 8";
    let at = |sizes: &[u64]| {
        predicted(workload, |options| {
            options.policies = vec![Policy::Fifo];
            options.cache_items = sizes.iter().copied().map(Count).collect();
        })
    };
    let (alone, beside) = (at(&[5000]), at(&[5000, 300_000]));
    assert!(beside.simulated_requests > alone.simulated_requests);
    assert!((alone.curve[0].miss_ratio - beside.curve[0].miss_ratio).abs() < 0.002);
}

#[test]
fn redis_lfu_pays_for_sampling_neighbouring_buckets() {
    let workload = "keys = '200k'\nkey_size = 16\nvalue_size = 200\nmix = 'get'\nrate = '40k'\nconnections = 4\n\
                    warmup = '6s'\nduration = '5s'";
    let prediction = predicted(workload, |options| {
        options.policies = vec![Policy::RedisLfu];
        options.cache_bytes = vec![ByteSize(16 << 20)];
    });
    // Redis 7.0.15 missed 16.28% of this stream. An even draw of victims gives 15.48%.
    assert_curve(&prediction, &[0.1628], 0.003);
}
