//! Arbitrary bytes must not panic a decoder, and must mean the same however they are split.
//! `PROTOCOL` names the decoder.

#![no_main]

use std::sync::LazyLock;

use skewer::protocol::{DELETE, Decoder, Expect, Protocol, Reply, SET};

static PROTOCOL: LazyLock<Protocol> =
    LazyLock::new(|| std::env::var("PROTOCOL").expect("PROTOCOL is set").parse().expect("a protocol's name"));

fn decode(expect: Expect, wire: &[u8], piece_len: usize) -> Option<(Vec<Reply>, Vec<u8>)> {
    let mut decoder = Decoder::new(*PROTOCOL);
    let mut replies = Vec::new();
    let mut values = Vec::new();
    for mut piece in wire.chunks(piece_len) {
        while !piece.is_empty() {
            let reply = decoder.decode(&mut piece, expect, &mut values).ok()?;
            if let Some(Reply::Found(found)) = reply {
                assert!(found <= if let Expect::MultiGet(keys) = expect { keys.into() } else { 1 });
            }
            replies.extend(reply);
        }
    }
    Some((replies, values))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [request, split, wire @ ..] = input else { return };
    let requests = [Expect::Get, Expect::MultiGet(3), Expect::Status(&SET), Expect::Status(&DELETE), Expect::Anything];
    let expect = requests[usize::from(*request) % requests.len()];
    assert_eq!(decode(expect, wire, usize::MAX), decode(expect, wire, usize::from(*split) + 1));
});
