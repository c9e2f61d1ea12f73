//! Conversations with the built-in cache. The expected replies are Redis's.

use bytes::BytesMut;

use super::client::Client;
use super::store::Store;

/// The number of a client, its command, and the reply with spaces for line ends.
type Step<'a> = (usize, &'a str, &'a str);

#[track_caller]
fn converse(store: &mut Store, steps: &[Step<'_>]) {
    let mut clients = [Client::default(), Client::default()];
    for (step, (client, command, expected)) in steps.iter().enumerate() {
        let mut out = BytesMut::new();
        clients[*client].execute(&command.split(' ').map(str::as_bytes).collect::<Vec<_>>(), store, &mut out);
        assert_eq!(String::from_utf8_lossy(&out).replace("\r\n", " ").trim_end(), *expected, "{step}: {command}");
    }
}

#[test]
fn conditional_and_partial_writes_get_rediss_replies() {
    let steps = [
        ("SET k a XX", "$-1"),
        ("SET k 4 NX EX 60", "+OK"),
        ("SET k b EX 60 NX", "$-1"),
        ("APPEND k 1", ":2"),
        ("INCR k", ":42"),
        ("GET k", "$2 42"),
        ("set k 07 ex 60 xx", "+OK"),
        ("INCR k", "-ERR value is not an integer or out of range"),
        ("SET k 9223372036854775807", "+OK"),
        ("INCR k", "-ERR increment or decrement would overflow"),
        ("SET k a NX XX", "-ERR syntax error"),
        ("SET k a EX", "-ERR syntax error"),
        ("SET k a EX 0", "-ERR invalid expire time in 'set' command"),
        ("TOUCH k", ":1"),
        ("EXPIRE k 0", ":1"),
        ("TOUCH k", ":0"),
        ("EXPIRE k 5", ":0"),
        ("INCR counter", ":1"),
        ("APPEND log abc", ":3"),
    ];
    converse(&mut Store::new(1000), &steps.map(|(command, reply)| (0, command, reply)));
}

#[test]
fn appends_and_increments_keep_the_ttl_and_count_against_the_memory() {
    // There is room for two keys of one byte, with 10 bytes of values.
    let mut store = Store::new(140);
    converse(&mut store, &[(0, "SET a 1 EX 60", "+OK"), (0, "SET b 1", "+OK")]);
    let expires = store.find(b"a").unwrap().expires;
    converse(&mut store, &[(0, "APPEND a 99999999", ":9"), (0, "TOUCH b", ":1"), (0, "INCR a", ":200000000")]);
    assert!(expires.is_some() && store.find(b"a").unwrap().expires == expires);
    converse(&mut store, &[(0, "APPEND a 0", ":10"), (0, "GET b", "$-1"), (0, "EXPIRE a 600", ":1")]);
    assert!(store.find(b"a").unwrap().expires > expires);
}

#[test]
fn a_transaction_is_aborted_only_by_a_change_to_a_key_that_it_watches() {
    let cases: [(&[Step<'_>], bool); 6] = [
        (&[(1, "GET k", "$1 1"), (1, "SET k 2 NX", "$-1"), (1, "SET other 2", "+OK")], false),
        (&[(1, "INCR k", ":2"), (0, "UNWATCH", "+OK")], false),
        (&[(1, "WATCH k", "+OK"), (1, "SET k 1", "+OK"), (1, "UNWATCH", "+OK")], true),
        (&[(1, "DEL k", ":1")], true),
        (&[(1, "EXPIRE k 60", ":1")], true),
        (&[(1, "FLUSHDB", "+OK")], true),
    ];
    for (meanwhile, is_aborted) in cases {
        let before = [(0, "SET k 1", "+OK"), (0, "WATCH k", "+OK")];
        let write = |reply| [(0, "MULTI", "+OK"), (0, "SET k new", "+QUEUED"), (0, "EXEC", reply)];
        // EXEC ends the watch, so a second try succeeds.
        let tries = [write(if is_aborted { "*-1" } else { "*1 +OK" }), write("*1 +OK")].concat();
        converse(&mut Store::new(1000), &[&before, meanwhile, &tries, &[(1, "GET k", "$3 new")]].concat());
    }
}
