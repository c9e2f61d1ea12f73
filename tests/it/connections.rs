//! Passwords, databases, Unix sockets, IPv6 and names.

use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

const SHORT: &str = "--keys 100 -n 300 -c 3 --verify";

#[test]
fn redis_passwords_users_and_databases_work_and_no_password_is_shown() {
    let mut server = Server::redis("--requirepass s3cret --user reader on '>s3cret2' '~*' +get +set");
    let address = format!("127.0.0.1:{}", server.port);
    let attempts = [
        (format!("redis://:s3cret@{address}/3"), "", 0, "all ok"),
        (format!("redis://{address} --protocol resp3"), "s3cret", 0, "all ok"),
        (format!("redis://reader:s3cret2@{address}"), "", 0, "statistics unavailable"),
        (format!("{address} --user reader"), "s3cret2", 0, "statistics unavailable"),
        (format!("redis://:s3cret-not@{address}"), "", 1, "refused the user name or password"),
        (format!("redis://{address}"), "", 1, "needs a password"),
        (format!("redis://:s3cret@{address}/99"), "", 1, "refused SELECT"),
        (format!("--keys redis://:s3cret@{address}"), "", 2, "is not a count"),
    ];
    for (target, password, code, words) in attempts {
        let finished =
            start(command(&format!("run {target} {SHORT} --json -")).env("SKEWER_PASSWORD", password)).finish();
        let finished = finished.exits(code).says(words);
        assert!(!format!("{finished:?}").contains("s3cret"), "{finished:?}");
    }
    server.url = format!("redis://:s3cret@{address}/3");
    assert_eq!(server.counter("curr_items"), 100);
}

#[test]
fn memcached_authenticates_by_text_and_by_sasl() {
    let by_text = Server::start("memcached", &memcached_line("-Y users"), |_, folder, _| {
        std::fs::write(folder.path().join("users"), "me:s3cret\n").unwrap();
    });
    let by_sasl = Server::start("memcached", &memcached_line("-S"), |command, folder, _| {
        let at = shown(folder.path());
        std::fs::write(folder.path().join("memcached.conf"), format!("mech_list: plain\nsasldb_path: {at}/db\n"))
            .unwrap();
        let add_user = format!("echo s3cret | PATH=$PATH:/usr/sbin saslpasswd2 -p -c -f {at}/db -u test me");
        assert!(
            Command::new("sh").args(["-c", &add_user]).status().unwrap().success(),
            "scripts/test installs sasl2-bin"
        );
        command.env("SASL_CONF_PATH", folder.path());
    });
    for (server, user, protocol) in
        [(&by_text, "me", "text"), (&by_text, "me", "meta"), (&by_sasl, "me%40test", "binary")]
    {
        let target = |credentials: &str| {
            format!("memcached://{credentials}127.0.0.1:{} --protocol {protocol} {SHORT}", server.port)
        };
        let result = run(&target(&format!("{user}:s3cret@")));
        assert_eq!(result.count("server.hits"), result.count("ops.get.count"));
        skewer(&format!("run {}", target(&format!("{user}:wrong@"))))
            .exits(1)
            .says("refused the user name or password");
        skewer(&format!("run {}", target(""))).exits(1).says("needs a password");
    }

    let open = Server::memcached("");
    skewer(&format!("run memcached://me:s3cret@127.0.0.1:{}", open.port)).exits(1).says("takes no password");
    assert_eq!(open.counter("curr_items"), 0);
}

#[test]
fn unix_sockets_ipv6_names_and_bare_addresses_all_connect() {
    let folder = TempDir::new().unwrap();
    let at = shown(folder.path());
    let redis = Server::redis(&format!("--unixsocket {at}/redis --bind 127.0.0.1 ::1"));
    let memcached = Server::memcached("");
    let _on_socket =
        Process::spawn(Command::new("memcached").args(["-u", "root", "-s"]).arg(folder.path().join("memcached")));
    wait_until("the socket is there", || folder.path().join("memcached").exists());
    for (target, protocol) in [
        (format!("redis+unix://{at}/redis"), "resp2"),
        (format!("valkey://[::1]:{}", redis.port), "resp2"),
        (format!("localhost:{}", redis.port), "resp2"),
        (format!("localhost:{}", memcached.port), "text"),
        (format!("memcached+unix://{at}/memcached"), "text"),
    ] {
        let result = run(&format!("{target} {SHORT}"));
        assert_eq!((result.at("target.protocol").as_str(), result.count("server.keys")), (Some(protocol), 100));
    }
}

#[test]
fn a_limit_on_connections_is_raised_or_named() {
    for server in [Server::redis("--maxclients 30"), Server::memcached("-c 40")] {
        skewer(&format!("run {} -c 50", server.url)).exits(1).says("has reached its connection limit");
    }
    let server = Server::redis("");
    let limited = |limit: &str| {
        let line = format!("ulimit {limit} 64 && exec \"$0\" run {} -c 200 --keys 10 -n 400", server.url);
        start(Command::new("sh").args(["-c", &line, SKEWER])).finish()
    };
    limited("-Sn").exits(0).says("200 connections");
    limited("-n").exits(1).says("the limit (ulimit -n) is 64");
}
