//! Populating and cleaning.

use std::collections::HashSet;

use crate::support::*;

fn quantiles(sizes: impl Iterator<Item = usize>) -> [f64; 5] {
    let mut sizes: Vec<usize> = sizes.collect();
    sizes.sort_unstable();
    let at = |share: f64| sizes[(sizes.len() as f64 * share) as usize] as f64;
    [sizes.iter().sum::<usize>() as f64 / sizes.len() as f64, at(0.1), at(0.5), at(0.9), at(0.99)]
}

#[test]
fn populating_writes_exactly_the_keys_with_the_reference_sizes() {
    for server in redis_and_memcached() {
        skewer(&format!("populate {} --keys 30011 --threads 3", server.url)).exits(0).says("Populated 30,011 keys");
        assert_eq!((server.counter("curr_items"), server.counter("cmd_set")), (30_011, 30_011));

        let values = server.values(&server.keys());
        assert_eq!(values.len(), 30_011);
        for (measured, expected) in
            quantiles(values.keys().map(String::len)).into_iter().zip([36.22, 24.18, 33.85, 51.0, 76.28])
        {
            assert_near(measured, expected, expected * 0.025);
        }
        for (measured, expected) in
            quantiles(values.values().map(Vec::len)).into_iter().zip([329.07, 23.02, 168.14, 757.33, 2445.9])
        {
            assert_near(measured, expected, expected * 0.05);
        }
        let long_values = values.values().filter(|value| value.len() >= 8);
        assert_eq!(long_values.clone().collect::<HashSet<_>>().len(), long_values.count());

        let reads = run(&format!(
            "{} --keys 30011 --no-populate --mix get --dist sequential -n 30011 -P 16 --verify",
            server.url
        ));
        assert_eq!(
            (reads.count("ops.get.hits"), reads.count("ops.get.misses"), reads.count("verify.checked")),
            (30_011, 0, 30_011)
        );
    }
}

#[test]
fn cleaning_removes_the_data_set_and_nothing_else() {
    for server in redis_and_memcached() {
        skewer(&format!("populate {} --keys 500 --prefix sk:other:", server.url)).exits(0);
        let bystanders: HashSet<String> = server.keys().into_iter().collect();
        assert_eq!(bystanders.len(), 500);
        skewer(&format!("populate {} --keys 2000", server.url)).exits(0);
        skewer(&format!("clean {} --keys 2000", server.url)).exits(0).says("Removed 2,000 of 2,000");
        assert_eq!(server.keys().into_iter().collect::<HashSet<_>>(), bystanders);

        skewer(&format!("populate {} --keys 7 --flush", server.url)).exits(0);
        assert_eq!(server.values(&bystanders.into_iter().collect::<Vec<_>>()).len(), 0);
        assert_eq!(server.values(&server.keys()).len(), 7);
    }
}

#[test]
fn a_cache_too_small_keeps_the_hot_keys() {
    let server = Server::memcached("-m 8");
    let data_set = format!("{} --key-size 20 --value-size 200 --mix get", server.url);
    let result = run(&format!("{data_set} --keys 100k -n 1000"));
    assert_within(result.count("populate.evictions"), 50_000..90_000);
    assert_eq!(result.count("populate.evictions"), server.counter("evictions"));
    assert!(result.warning("unexpected_misses").unwrap().contains("as the server evicted"));
    let hottest = run(&format!("{data_set} --keys 10k --no-populate --dist sequential -n 10k -P 16"));
    assert_eq!((hottest.count("hits"), hottest.count("misses")), (10_000, 0));
}

/// Data that one release has stored must be found, verified and cleaned by every later one.
#[test]
fn the_stored_data_set_of_format_1_is_still_ours() {
    let server = Server::redis("");
    let mut connection = server.redis_connection();
    for line in include_str!("../fixtures/dataset-1.txt").lines() {
        let (key, value) = line.split_once(' ').unwrap();
        let value = base64::Engine::decode(&base64::engine::general_purpose::STANDARD, value).unwrap();
        redis::cmd("SET").arg(key).arg(value).exec(&mut connection).unwrap();
    }
    assert_eq!(server.counter("curr_items"), 75);
    for options in ["--keys 70", "--keys 5 --prefix b: --key-size 3..12 --value-size 20=1,40=1 --compressible 50%"] {
        let result = run(&format!("{} {options} --no-populate --mix get --dist sequential -n 70 --verify", server.url));
        assert_eq!(result.count("verify.checked"), 70);
        skewer(&format!("clean {} {options}", server.url)).exits(0);
    }
    assert_eq!(server.counter("curr_items"), 0);
}
