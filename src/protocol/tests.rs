//! Literal wire bytes, and seeded properties of every decoder.

use bytes::BytesMut;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Protocol::{Binary, Meta, Resp2, Resp3, Text};
use super::*;

type Decoded = Result<(Vec<Reply>, Vec<u8>), Malformed>;

/// Decodes `wire` cut into pieces of the given lengths, which repeat.
fn decode(protocol: Protocol, expect: Expect, mut wire: &[u8], piece_lens: &[usize]) -> Decoded {
    let mut decoder = Decoder::new(protocol);
    let mut replies = Vec::new();
    let mut values = Vec::new();
    for len in piece_lens.iter().cycle() {
        let mut piece = wire.split_off(..wire.len().min(*len)).unwrap();
        while !piece.is_empty() {
            replies.extend(decoder.decode(&mut piece, expect, &mut values)?);
        }
        if wire.is_empty() {
            break;
        }
    }
    Ok((replies, values))
}

fn binary_response(opcode: u8, status: u8, extras_len: u8, body: &[u8]) -> Vec<u8> {
    let body_len = (body.len() as u32 + u32::from(extras_len)).to_be_bytes();
    [&[0x81, opcode, 0, 0, extras_len, 0, 0, status], &body_len[..], &[0; 12], &vec![0; extras_len.into()], body]
        .concat()
}

/// What a server sends for a read of these values, written from the protocols' documents.
fn read_reply(protocol: Protocol, is_multi: bool, values: &[Option<Vec<u8>>]) -> Vec<u8> {
    let sized = |head: String, value: &[u8]| [head.as_bytes(), b"\r\n", value, b"\r\n"].concat();
    let answers = values.iter().flat_map(|value| match (protocol, value) {
        (Resp2 | Resp3, Some(value)) => sized(format!("${}", value.len()), value),
        (Text, Some(value)) => sized(format!("VALUE key 0 {}", value.len()), value),
        (Meta, Some(value)) => sized(format!("VA {}", value.len()), value),
        (Binary, Some(value)) => binary_response(0, 0, 4, value),
        (Resp2, None) => b"$-1\r\n".to_vec(),
        (Resp3, None) => b"_\r\n".to_vec(),
        (Text, None) => Vec::new(),
        (Meta, None) => b"EN\r\n".to_vec(),
        (Binary, None) => binary_response(0, 1, 0, b"Not found"),
    });
    let head = if protocol.is_redis() && is_multi { format!("*{}\r\n", values.len()) } else { String::new() };
    head.bytes().chain(answers).chain(if protocol == Text { "END\r\n" } else { "" }.bytes()).collect()
}

fn protocols() -> impl Strategy<Value = Protocol> {
    prop::sample::select(&[Resp2, Resp3, Text, Meta, Binary][..])
}

fn nearly_valid_bytes() -> impl Strategy<Value = Vec<u8>> {
    let words = "$ * % | > ! _ + - : \r\n \r\n \r\n 0 1 2 -1 OK VALUE VA EN END HD k 99999999999".split(' ');
    let words: Vec<Vec<u8>> = words.chain([" "]).map(Vec::from).chain([binary_response(0, 0, 0, b"")]).collect();
    vec(prop_oneof![9 => prop::sample::select(words), 1 => vec(any::<u8>(), 1..4)], 0..30)
        .prop_map(|words| words.concat())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn valid_replies_survive_any_split(
        protocol in protocols(),
        values in vec(prop::option::of(vec(any::<u8>(), 0..120)), 1..6),
        is_multi: bool,
        piece_lens in vec(1..200usize, 1..8),
    ) {
        let (expect, per_reply) =
            if is_multi { (Expect::MultiGet(values.len() as u16), values.len()) } else { (Expect::Get, 1) };
        let wire: Vec<u8> = values.chunks(per_reply).flat_map(|values| read_reply(protocol, is_multi, values)).collect();
        let replies = values.chunks(per_reply).map(|values| Reply::Found(values.iter().flatten().count() as u32));
        let bytes = values.iter().flatten().flatten().copied().collect();
        prop_assert_eq!(decode(protocol, expect, &wire, &piece_lens), Ok((replies.collect(), bytes)));
    }

    #[test]
    fn arbitrary_bytes_decode_alike_whole_and_byte_by_byte(
        protocol in protocols(),
        expect in prop::sample::select(vec![
            Expect::Get, Expect::MultiGet(2), Expect::Status(&SET), Expect::Status(&DELETE), Expect::Anything,
            Expect::Summary, Expect::Results(2),
        ]),
        wire in nearly_valid_bytes(),
    ) {
        prop_assert_eq!(decode(protocol, expect, &wire, &[usize::MAX]).ok(), decode(protocol, expect, &wire, &[1]).ok());
    }
}

#[test]
fn writes_deletes_and_errors_have_their_replies() {
    let too_large = binary_response(1, 3, 0, b"Too large.");
    let deleted = binary_response(4, 0, 0, b"");
    let cases: [(Protocol, Expect, &[u8], &[Reply]); 9] = [
        (Resp2, Expect::Status(&SET), b"+OK\r\n-OOM no\r\n+OK\r\n", &[Reply::Found(1), Reply::Error, Reply::Found(1)]),
        (Resp2, Expect::Status(&DELETE), b":1\r\n:0\r\n", &[Reply::Found(1), Reply::Found(0)]),
        (
            Resp3,
            Expect::Get,
            b">2\r\n+a\r\n$1\r\nb\r\n|1\r\n+k\r\n:1\r\n_\r\n!3\r\nERR\r\n",
            &[Reply::Found(0), Reply::Error],
        ),
        (Resp3, Expect::Anything, b"%1\r\n+k\r\n~2\r\n*0\r\n-ERR inner\r\n,1.5\r\n*-1\r\n", &[Reply::Found(0); 3]),
        (Text, Expect::Status(&SET), b"STORED\r\nSERVER_ERROR object too large\r\n", &[Reply::Found(1), Reply::Error]),
        (Text, Expect::Status(&DELETE), b"DELETED\r\nNOT_FOUND\r\n", &[Reply::Found(1), Reply::Found(0)]),
        (Meta, Expect::MultiGet(2), b"SERVER_ERROR x\r\nEN\r\nEN\r\nEN\r\n", &[Reply::Error, Reply::Found(0)]),
        (Binary, Expect::Status(&SET), &too_large, &[Reply::Error]),
        (Binary, Expect::Status(&DELETE), &deleted, &[Reply::Found(1)]),
    ];
    for (protocol, expect, wire, replies) in cases {
        for piece_len in 1..=wire.len() {
            assert_eq!(decode(protocol, expect, wire, &[piece_len]), Ok((replies.to_vec(), Vec::new())));
        }
    }
}

#[test]
fn malformed_replies_name_their_problem() {
    let deep = b"*1\r\n".repeat(33);
    let long = b"+".repeat(70_000);
    let cases: [(Protocol, Expect, &[u8], &str); 9] = [
        (Resp2, Expect::Get, b"$9999999999\r\n", "limit of 1GiB"),
        (Resp2, Expect::Anything, &deep, "32 levels"),
        (Resp2, Expect::Anything, &long, "64KiB"),
        (Resp2, Expect::Get, b"$1\r\nab\r\n", "longer than its stated length"),
        (Resp2, Expect::Get, b"+OK\r\n", "does not answer"),
        (Resp2, Expect::MultiGet(2), b"*3\r\n", "does not answer"),
        (Resp2, Expect::Get, b"HTTP", "not RESP"),
        (Text, Expect::Get, b"VALUE k 0 0\r\n\r\nVALUE k 0 0\r\n", "does not answer"),
        (Binary, Expect::Get, b"E", "not memcached's binary"),
    ];
    for (protocol, expect, wire, problem) in cases {
        let error = decode(protocol, expect, wire, &[4096]).unwrap_err().to_string();
        assert!(error.contains(problem), "{error}");
    }
}

#[test]
fn stores_are_written_as_the_documents_say() {
    let cases: [(Protocol, u32, &[u8]); 5] = [
        (Resp2, 0, b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$2\r\nvv\r\n"),
        (Resp2, 60, b"*5\r\n$3\r\nSET\r\n$1\r\nk\r\n$2\r\nvv\r\n$2\r\nEX\r\n$2\r\n60\r\n"),
        (Text, 2_592_000, b"set k 0 2592000 2\r\nvv\r\n"),
        (Meta, 2_592_001, b"ms k 2 T1002592001\r\nvv\r\n"),
        (Binary, 60, b"\x80\x01\0\x01\x08\0\0\0\0\0\0\x0b\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x3ckvv"),
    ];
    for (protocol, ttl_s, wire) in cases {
        let mut out = BytesMut::new();
        let encoder = Encoder { protocol, unix_time_s: 1_000_000_000 };
        encoder.set(&mut out, b"k", ttl_s, 2, |value| value.fill(b'v'));
        assert_eq!(out, wire);
    }
}

#[test]
fn reads_and_deletes_are_written_as_the_documents_say() {
    let cases: [(Protocol, &Command, &str, &[u8]); 8] = [
        (Resp2, &GET, "k", b"*2\r\n$3\r\nGET\r\n$1\r\nk\r\n"),
        (Resp2, &GET, "0123456789ab", b"*2\r\n$3\r\nGET\r\n$12\r\n0123456789ab\r\n"),
        (Resp3, &DELETE, "0123456789", b"*2\r\n$3\r\nDEL\r\n$10\r\n0123456789\r\n"),
        (Text, &GET, "k", b"get k\r\n"),
        (Text, &DELETE, "k", b"delete k\r\n"),
        (Meta, &GET, "k", b"mg k v\r\n"),
        (Meta, &DELETE, "k", b"md k\r\n"),
        (Binary, &DELETE, "k", b"\x80\x04\0\x01\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0\0\0\0\0\0k"),
    ];
    for (protocol, command, key, wire) in cases {
        let mut out = BytesMut::new();
        Encoder { protocol, unix_time_s: 0 }.command(&mut out, command, key.as_bytes());
        assert_eq!(out, wire);
    }
}

#[test]
fn a_key_that_fails_within_a_multi_get_leaves_the_others_counted() {
    let value = "VALUE k 0 1\r\nv\r\n";
    let failure = "SERVER_ERROR backend failure\r\n";
    let out_of_memory = "SERVER_ERROR out of memory writing get response\r\n";
    let cases = [
        (Resp2, ErrorLine::Unknown, "*3\r\n$1\r\nv\r\n-upstream failure\r\n$-1\r\n".to_owned(), 1, 1),
        (Resp3, ErrorLine::Unknown, "*3\r\n!2\r\nno\r\n_\r\n_\r\n".to_owned(), 0, 2),
        (Meta, ErrorLine::Unknown, format!("VA 1\r\nv\r\n{failure}EN\r\n"), 1, 1),
        (Text, ErrorLine::Unknown, format!("{value}{failure}{value}END\r\n"), 2, 0),
        (Text, ErrorLine::Unknown, format!("{failure}{failure}END\r\n"), 0, 1),
        (Text, ErrorLine::Unknown, out_of_memory.to_owned(), 0, 0),
        (Text, ErrorLine::FailsOneKey, format!("{out_of_memory}{value}END\r\n"), 1, 1),
        (Text, ErrorLine::EndsReply, format!("{value}{failure}"), 1, 0),
    ];
    for (protocol, error_line, wire, hits, misses) in cases {
        let mut decoder = Decoder::new(protocol).with_error_line(error_line);
        let mut input = wire.as_bytes();
        assert_eq!(decoder.decode(&mut input, Expect::MultiGet(3), &mut ()), Ok(Some(Reply::Error)), "{wire}");
        assert_eq!((input, decoder.other_keys()), (&b""[..], OtherKeys { hits, misses }), "{wire}");
    }
}

#[test]
fn a_summary_counts_the_innermost_elements_however_the_reply_is_split() {
    let cases: [(&[u8], [u32; 3], Option<i64>); 8] = [
        (b"$-1\r\n", [1, 0, 0], None),
        (b"$0\r\n\r\n", [0, 1, 1], None),
        (b"$2\r\nab\r\n", [0, 1, 0], None),
        (b":-2\r\n", [0, 1, 0], Some(-2)),
        (b"%0\r\n", [0, 0, 0], None),
        (b"*3\r\n_\r\n$1\r\na\r\n:0\r\n", [1, 2, 1], Some(0)),
        (b"*2\r\n$1\r\n0\r\n*0\r\n", [0, 1, 0], None),
        (b">1\r\n:5\r\n+none\r\n", [0, 1, 1], None),
    ];
    for piece_len in [1, 100] {
        let mut decoder = Decoder::new(Resp3);
        for (wire, [nils, values, blanks], integer) in cases {
            let replies = wire.chunks(piece_len).map(|mut piece| decoder.decode(&mut piece, Expect::Summary, &mut ()));
            assert_eq!(replies.filter(|reply| *reply != Ok(None)).collect::<Vec<_>>(), [Ok(Some(Reply::Found(0)))]);
            assert_eq!(decoder.summary(), Summary { nils, values, blanks, integer }, "{}", wire.escape_ascii());
        }
    }
}
