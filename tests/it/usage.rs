//! Bad input: one clear message, the right exit code, and no load.

use crate::support::*;

#[test]
fn bad_options_are_refused_before_any_load() {
    let [redis, memcached] = redis_and_memcached();
    let cases = [
        (&redis, "-c 0", "--connections must be from 1"),
        (&redis, "--keys 10x", "'10x' is not a count"),
        (&redis, "--keys 0", "--keys must be from 1"),
        (&redis, "--rate 0", "--rate must be"),
        (&redis, "--duration 10", "write a number and a unit"),
        (&redis, "--dist zpif", "did you mean 'zipf'"),
        (&redis, "--dist zipf:-1", "exponent must be 0 or more"),
        (&redis, "--dist uniform --dist zipf", "more than once"),
        (&redis, "--dist sequential --walk 0.1", "needs a random distribution"),
        (&redis, "--mix get=0", "needs a weight above 0"),
        (&redis, "--mix gte=1", "choose from get, set"),
        (&redis, "--value-size 9..1", "runs backwards"),
        (&redis, "--value-size 1gb", "the limit is 512MiB"),
        (&redis, "--arrivals gpd:1 --rate 5", "gaps have no mean"),
        (&redis, "--arrivals fixed", "add --rate"),
        (&redis, "--memory 8mb", "configure a throwaway server"),
        (&redis, "--protocol meta", "all Redis"),
        (&memcached, "--read-from replicas", "needs a Redis Cluster"),
        (&redis, "--command 'x=SUBSCRIBE a'", "changes the state of a connection"),
        (&redis, "--json /no/such/folder/result.json", "cannot write --json"),
        (&redis, "--tls-ca /no/such.pem", "cannot read --tls-ca"),
        (&memcached, "--key-size 251", "too long for memcached"),
        (&memcached, "--prefix 'a b'", "cannot hold spaces"),
        (&memcached, "--command 'INCR {key}'", "custom commands need Redis"),
    ];
    for (server, options, words) in cases {
        let finished = skewer(&format!("run {} {options}", server.url)).exits(2).says(words);
        assert_eq!(
            (finished.stderr.lines().filter(|line| line.starts_with("error:")).count(), finished.stdout.as_str()),
            (1, ""),
            "{options}"
        );
    }
    for server in [redis, memcached] {
        assert_eq!(["cmd_set", "cmd_get", "cmd_delete"].map(|name| server.counter(name)), [0; 3]);
    }
}

#[test]
fn a_missing_or_mistaken_server_fails_the_run() {
    let [redis, memcached] = redis_and_memcached();
    skewer(&format!("run redis://127.0.0.1:{}", free_port())).exits(1).says("that the server is running");
    skewer(&format!("run redis://127.0.0.1:{}", memcached.port)).exits(1).says("if it is memcached, use memcached://");
    skewer(&format!("run memcached://127.0.0.1:{}", redis.port)).exits(1).says("if it is redis, use redis://");
    start(command("run local:memcached").env("PATH", "")).finish().exits(1).says("not on PATH");
}

#[test]
fn an_option_that_a_command_has_no_use_for_is_named() {
    skewer("populate local:builtin --keys 5 --seed 1").exits(0).says("--seed has no effect on this populate");
    skewer("populate local:builtin --keys 5").exits(0).never_says("has no effect");
}
