//! Samplers and codecs on their own: `cargo bench`.

use std::hint::black_box;

use bytes::BytesMut;
use divan::Bencher;
use divan::counter::ItemsCount;
use skewer::Workload;
use skewer::protocol::{Decoder, Encoder, Expect, GET, Protocol};

const BATCH: usize = 1024;
const PROTOCOLS: [Protocol; 4] = [Protocol::Resp2, Protocol::Text, Protocol::Meta, Protocol::Binary];

fn workload(toml: &str) -> Workload {
    toml::from_str(&format!("keys = '10M'\nseed = 1\nrequests = 1e15\n{}", toml.replace("; ", "\n"))).unwrap()
}

#[divan::bench(args = [
    "dist = 'uniform'", "dist = 'zipf:0.99'", "dist = 'zipf:1'", "dist = 'pareto:0.54'", "dist = 'hotspot'",
    "dist = 'zipf:0.99'; walk = 0.0625", "dist = 'uniform'; rate = 52718",
])]
fn draw(bencher: Bencher, toml: &str) {
    let mut requests = workload(toml).requests().unwrap();
    bencher
        .counter(ItemsCount::new(BATCH))
        .bench_local(|| requests.by_ref().take(BATCH).map(|request| request.key).sum::<u64>());
}

/// The argument is the number of keys of the data set.
#[divan::bench(args = [10_000, 10_000_000])]
fn draw_clone(bencher: Bencher, keys: u64) {
    let class = format!("[[class]]; name = 'a'; keys = {keys}; returns = '1=0.1,30=0.2,1000=0.4,20000=0.8,50000=0.9'");
    let mut requests = workload(&class).requests().unwrap();
    bencher
        .counter(ItemsCount::new(BATCH))
        .bench_local(|| requests.by_ref().take(BATCH).map(|request| request.key).sum::<u64>());
}

#[divan::bench(args = ["key_size = 16", "key_size = 'etc'"])]
fn name_key(bencher: Bencher, toml: &str) {
    let mut requests = workload(toml).requests().unwrap();
    let mut name = Vec::new();
    let batch: Vec<_> = requests.by_ref().take(BATCH).collect();
    bencher
        .counter(ItemsCount::new(BATCH))
        .bench_local(|| batch.iter().for_each(|request| requests.write_key(request, black_box(&mut name))));
}

#[divan::bench(args = PROTOCOLS)]
fn encode_get(bencher: Bencher, protocol: Protocol) {
    let encoder = Encoder { protocol, unix_time_s: 0 };
    let mut out = BytesMut::new();
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| {
        out.clear();
        (0..BATCH).for_each(|_| encoder.command(&mut out, &GET, black_box(b"sk:0123456789abc")));
    });
}

#[divan::bench(args = PROTOCOLS)]
fn decode_hit(bencher: Bencher, protocol: Protocol) {
    let (head, tail): (&[u8], &[u8]) = match protocol {
        Protocol::Text => (b"VALUE sk:0123456789abc 0 32\r\n", b"\r\nEND\r\n"),
        Protocol::Meta => (b"VA 32\r\n", b"\r\n"),
        Protocol::Binary => (b"\x81\0\0\0\x04\0\0\0\0\0\0\x24\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0", b""),
        _ => (b"$32\r\n", b"\r\n"),
    };
    let wire = [head, &[b'v'; 32], tail].concat().repeat(BATCH);
    let mut decoder = Decoder::new(protocol);
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| {
        let mut input = black_box(&wire[..]);
        while !input.is_empty() {
            black_box(decoder.decode(&mut input, Expect::Get, &mut ()).unwrap());
        }
    });
}

fn main() {
    divan::main();
}
