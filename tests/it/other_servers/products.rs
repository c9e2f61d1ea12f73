//! Each product's name and figures.

use super::imitations::*;
use crate::support::*;

const READS: &str = "--no-populate --mix get --rate 1000 --arrivals fixed -n 500 --interval 100ms -c 2";

/// A server whose every GET hits. `info` gets the number of GETs and of INFOs so far.
fn with_info(info: impl Fn(u64, u64) -> String + Send + 'static) -> String {
    let (mut gets, mut infos) = (0, 0);
    resp_server(move |words| match words {
        ["PING"] => "+PONG\r\n".into(),
        ["GET", _] => {
            gets += 1;
            bulk("v")
        }
        ["INFO", sections @ ..] => {
            infos += u64::from(sections.is_empty());
            bulk(&info(gets, infos))
        }
        _ => "-ERR unknown command\r\n".into(),
    })
}

#[test]
fn dragonflys_processor_time_has_no_leading_zeros() {
    let url = with_info(|gets, _| {
        let micros = 1_098_415 + 10 * gets;
        format!(
            "redis_version:7.4.0\r\ndragonfly_version:df-v1.39.0\r\nkeyspace_hits:{}\r\nkeyspace_misses:0\r\n\
             used_cpu_sys:0.5\r\nused_cpu_user:{}.{}\r\n",
            600_000 + gets,
            micros / 1_000_000,
            micros % 1_000_000
        )
    });
    let result = run(&format!("{url} {READS}"));
    assert_eq!((result.count("server.hits"), result.count("server.cpu_us")), (500, 5000));
    assert_eq!(result.at("target.software"), "Dragonfly 1.39.0");
    assert!(!result.warns("statistics_partial"));
}

#[test]
fn one_odd_field_spoils_no_other() {
    let url = with_info(|gets, infos| {
        format!(
            "redis_version:7.2.0\r\nkeyspace_hits:{}\r\nkeyspace_misses:nan\r\nevicted_keys:{}\r\nexpired_keys:{}\r\n\
             used_cpu_sys:-1\r\nused_cpu_user:1\r\n# Keyspace\r\ndb0:keys=many\r\n",
            600_000 + gets,
            1000 - infos,
            if (100..300).contains(&gets) { "-".into() } else { gets.to_string() }
        )
    });
    let result = run(&format!("{url} {READS}"));
    assert_eq!((result.count("server.hits"), result.count("server.expirations")), (500, 500));
    for field in ["misses", "evictions", "cpu_us", "keys"] {
        assert!(result.at(&format!("server.{field}")).is_null(), "{field}");
    }
    assert!(!result.warns("statistics_partial"));
}

#[test]
fn what_garnet_does_not_tell_is_unknown() {
    let url = with_info(|_, _| {
        "# Server\r\ngarnet_version:1.0.81\r\nredis_version:7.4.3\r\n# Memory\r\nused_memory:5000\r\n# Stats\r\n\
         total_net_input_bytes:0\r\ntotal_net_output_bytes:0\r\n# Keyspace\r\n# Commandstats\r\n"
            .into()
    });
    let finished = start_run(&format!("{url} {READS}")).finish().exits(0).says("limit unknown");
    let result = finished.result();
    assert_eq!(result.at("target.software"), "Garnet 1.0.81");
    for path in ["server.gets", "server.sets", "server.keys", "server.bytes_in", "keys_before", "predicted_hit_ratio"] {
        assert!(result.at(path).is_null(), "{path}");
    }
    assert!(!finished.stderr.contains("no limit"));
}

#[test]
fn local_valkey_is_valkey() {
    let valkey = Release::Valkey9.program();
    let path = format!("{}:{}", std::env::var("PATH").unwrap(), valkey.parent().unwrap().display());
    let result =
        start(command("run local:valkey --keys 10 -n 10 --json -").env("PATH", path)).finish().exits(0).result();
    assert!(result.at("target.software").as_str().unwrap().starts_with("Valkey 9."));

    let only_redis = Release::Redis8.program();
    start(command("run local:valkey").env("PATH", only_redis.parent().unwrap()))
        .finish()
        .exits(1)
        .says("valkey-server");
}
