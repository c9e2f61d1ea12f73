//! Arbitrary bytes must not panic a decoder, and must mean the same however they are split.
//! `PROTOCOL` names the decoder.

#![no_main]

use std::sync::LazyLock;

use skewer::protocol::{Decoder, Expect, Protocol, Reply};

static PROTOCOL: LazyLock<Protocol> =
    LazyLock::new(|| std::env::var("PROTOCOL").expect("PROTOCOL is set").parse().expect("a protocol's name"));

fn decode(expect: Expect, wire: &[u8], piece_len: usize) -> Option<(Vec<Reply>, Vec<u8>)> {
    let (mut decoder, mut replies, mut values) = (Decoder::new(*PROTOCOL), Vec::new(), Vec::new());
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
    let requests = [Expect::Get, Expect::MultiGet(3), Expect::Set, Expect::Delete, Expect::Anything];
    let expect = requests[usize::from(*request) % requests.len()];
    assert_eq!(decode(expect, wire, usize::MAX), decode(expect, wire, usize::from(*split) + 1));
});
