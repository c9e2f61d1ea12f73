//! Turns redis-benchmark's options into a deployment, and each test into a workload.

use skewer::target::{Deployment, Protocol};
use skewer::units::{Count, Rate};
use skewer::workload::{Dist, KeyFormat, ValueFormat};
use skewer::{Result, Workload};

use super::args::BenchmarkArgs;
use super::suite::{DATA, RANDOM, TAG, Test};
use crate::cli::exit::usage;
use crate::cli::stand_in::endpoint::{Endpoint, bare_workload, seconds};
use crate::cli::stand_in::template::{Template, name_of};

/// A random number has 12 digits.
const NUMBER_FORMAT: &str = "{id:12}";
const MOST_NUMBERS: u64 = 1_000_000_000_000;

pub(super) fn deployment(args: &BenchmarkArgs) -> Result<Deployment> {
    let endpoint = Endpoint {
        host: &args.host,
        port: args.port,
        socket: args.socket.as_deref(),
        uri: args.uri.as_deref(),
        database: args.dbnum,
        protocol: args.resp3.then_some(Protocol::Resp3),
        user: args.user.as_deref(),
        password: args.password.as_deref(),
        tls: &args.tls,
        skips_verifying: args.insecure,
        is_cluster: args.cluster,
    };
    endpoint.deployment()
}

/// The word that all random numbers stand in, such as `key:__rand_int__`, as a format for whole keys. A report then
/// names the keys that were sent.
fn common_format(test: &Test) -> Option<KeyFormat> {
    let word = test.random_words().next()?;
    let text = str::from_utf8(word).ok().filter(|text| !text.contains('{'))?;
    test.random_words().all(|other| other == word).then(|| text.replace(RANDOM, NUMBER_FORMAT).parse().ok())?
}

fn template(args: &BenchmarkArgs, test: &Test, has_whole_keys: bool) -> String {
    let markers = [(RANDOM, args.keyspace().is_some()), (DATA, test.has_data), (TAG, args.cluster)];
    let next_marker = |text: &[u8]| {
        let in_use = markers.iter().filter(|(_, is_used)| *is_used);
        in_use.filter_map(|(marker, _)| Some((memchr::memmem::find(text, marker.as_bytes())?, *marker))).min()
    };
    let mut template = Template::default();
    for word in &test.words {
        template.start_word();
        if has_whole_keys && test.random_words().any(|random| random == word) {
            template.key();
            continue;
        }
        let mut rest = &word[..];
        while let Some((start, marker)) = next_marker(rest) {
            template.text(&rest[..start]);
            match marker {
                RANDOM => template.key(),
                DATA => template.placeholder("{value}"),
                _ => template.placeholder("{tag:node}"),
            }
            rest = &rest[start + marker.len()..];
        }
        template.text(rest);
    }
    template.finish()
}

fn set_command(args: &BenchmarkArgs, test: &Test, workload: &mut Workload) -> Result<()> {
    if args.keyspace().is_some_and(|numbers| numbers > MOST_NUMBERS) {
        return usage(format!("the numbers of -r have 12 digits; keep it within {MOST_NUMBERS}"));
    }
    if args.sequential && args.keyspace().is_none() {
        return usage("--sequential takes the numbers of -r in order; add -r");
    }
    let whole_keys = args.keyspace().and_then(|_| common_format(test));
    let name = name_of(&test.words[0]);
    let template = template(args, test, whole_keys.is_some());
    // skewer's own GET and SET send the same bytes, at less cost.
    if !["GET {key}", "SET {key} {value}"].contains(&template.as_str()) {
        workload.set_command(&name, &[template]);
        workload.unchecked_commands = true;
    }
    workload.mix = name.parse()?;
    workload.inline = test.is_inline;
    workload.key_format = Some(whole_keys.map_or_else(|| NUMBER_FORMAT.parse(), Ok)?);
    workload.first_id = Some(Count(0));
    workload.keys = Count(args.keyspace().unwrap_or(1));
    workload.dist = if args.sequential { Dist::Sequential } else { Dist::Uniform };
    workload.seed = args.seed;
    workload.value_size = args.data_bytes().to_string().parse()?;
    workload.value_format = Some(ValueFormat::Fixed);
    Ok(())
}

/// How many threads redis-benchmark would start besides its own.
pub(super) fn extra_threads(args: &BenchmarkArgs, primaries: usize) -> u64 {
    if args.cluster && args.threads == 0 { primaries as u64 } else { args.threads }
}

pub(super) fn workload(args: &BenchmarkArgs, test: &Test, primaries: usize) -> Result<Workload> {
    let mut workload = bare_workload();
    set_command(args, test, &mut workload)?;
    let pipeline = args.pipeline();
    workload.pipeline = Some(Count(pipeline));
    workload.whole_batches = true;
    workload.stop_on_error = true;
    workload.connections = Count(args.clients.div_ceil(primaries.max(1) as u64));
    workload.threads = Some(Count(extra_threads(args, primaries).clamp(1, workload.connections.0)));
    workload.duration = args.duration.map(seconds).transpose()?;
    // The last batch is whole too.
    let requests = args.requests.div_ceil(pipeline).saturating_mul(pipeline);
    workload.requests = args.duration.is_none().then_some(Count(requests));
    workload.warmup = seconds(args.warmup)?;
    workload.max_rate = (args.rps > 0).then_some(Rate(args.rps as f64));
    workload.reconnect_every = (args.keep_alive == 0).then_some(Count(pipeline));
    workload.validate()?;
    Ok(workload)
}
