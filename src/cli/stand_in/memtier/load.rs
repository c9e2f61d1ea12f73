//! Turns memtier_benchmark's options into a deployment and a workload.

use std::net::ToSocketAddrs;

use skewer::target::{Deployment, Protocol};
use skewer::units::Count;
use skewer::workload::{Dist, SizeBy, ValueFormat};
use skewer::{Error, Result, Workload};

use super::args::{MemtierArgs, Pair, ProtocolName, Requests};
use super::commands::Pattern;
use crate::cli::exit::usage;
use crate::cli::stand_in::endpoint::{Endpoint, bare_workload, seconds};
use crate::cli::stand_in::template::name_of;

const DEFAULT_REQUESTS_PER_CLIENT: u64 = 10_000;
pub(super) const DEFAULT_DATA_BYTES: u64 = 32;
pub(super) const DEFAULT_RATIO: Pair<u32> = (1, 10);
pub(super) const DEFAULT_PATTERNS: Pair<Pattern> = (Pattern::Random, Pattern::Random);
/// Without `--randomize`, every run draws the same keys.
const FIXED_SEED: u64 = 1;

/// A row of the table: a verb, and the operations that send it.
pub(super) struct RowSpec {
    pub verb: String,
    pub ops: Vec<String>,
}

pub(super) struct Load {
    pub deployment: Deployment,
    pub workload: Workload,
    pub rows: Vec<RowSpec>,
    /// None if the run lasts for a time.
    pub requests_per_client: Option<u64>,
    /// Whether several clients draw the same random keys.
    pub repeats_keys: bool,
}

/// One operation's turn in each client's cycle.
struct Turn {
    op: String,
    verb: String,
    count: u64,
    pattern: Pattern,
    has_key: bool,
}

fn is_memcached(args: &MemtierArgs) -> bool {
    matches!(args.protocol, ProtocolName::MemcacheText | ProtocolName::MemcacheBinary)
}

/// The host's address of the family that `-4` or `-6` asks for.
fn address_in_family(args: &MemtierArgs) -> Result<Option<String>> {
    if !args.ipv4 && !args.ipv6 {
        return Ok(None);
    }
    if args.uri.is_some() || args.unix_socket.is_some() {
        return usage("-4 and -6 choose among the addresses of --server; drop them, or use --server");
    }
    let mut addresses = (args.server.as_str(), args.port).to_socket_addrs().into_iter().flatten();
    let version = if args.ipv4 { 4 } else { 6 };
    match addresses.find(|address| address.is_ipv4() == args.ipv4) {
        Some(address) => Ok(Some(address.ip().to_string())),
        None => Err(Error::Failed(format!("{} has no IPv{version} address; drop -{version}", args.server))),
    }
}

fn deployment(args: &MemtierArgs) -> Result<Deployment> {
    let for_redis = [
        ("--command", !args.commands.is_empty()),
        ("--cluster-mode", args.cluster_mode),
        ("--select-db", args.select_db > 0),
        ("--data-offset", args.data_offset.is_some_and(|offset| offset > 0)),
        ("--uri", args.uri.is_some()),
    ];
    if let Some((flag, _)) = for_redis.iter().find(|(_, is_given)| *is_given && is_memcached(args)) {
        return usage(format!("{flag} is for Redis; drop it, or change --protocol"));
    }
    let secret = args.authenticate.as_deref();
    let user_and_password = secret.and_then(|secret| secret.split_once(':'));
    let address = address_in_family(args)?;
    let endpoint = Endpoint {
        host: address.as_deref().unwrap_or(&args.server),
        port: args.port,
        socket: args.unix_socket.as_deref(),
        uri: args.uri.as_deref(),
        database: args.select_db,
        protocol: match args.protocol {
            ProtocolName::Redis | ProtocolName::Resp2 => None,
            ProtocolName::Resp3 => Some(Protocol::Resp3),
            ProtocolName::MemcacheText => Some(Protocol::Text),
            ProtocolName::MemcacheBinary => Some(Protocol::Binary),
        },
        user: user_and_password.map(|(user, _)| user).filter(|user| !user.is_empty()),
        password: user_and_password.map(|(_, password)| password).or(secret),
        tls: &args.tls,
        skips_verifying: args.tls_skip_verify,
        is_cluster: args.cluster_mode,
    };
    let mut deployment = endpoint.deployment()?;
    if address.is_some() && args.tls.tls {
        deployment.tls.sni.get_or_insert_with(|| args.server.clone());
    }
    Ok(deployment)
}

fn sets_and_gets(args: &MemtierArgs, workload: &mut Workload) -> Result<Vec<Turn>> {
    let (sets, gets) = args.ratio.unwrap_or(DEFAULT_RATIO);
    let (set_pattern, get_pattern) = args.key_pattern.unwrap_or(DEFAULT_PATTERNS);
    let mut replace = |op: &str, count: u32, command: String| {
        if count > 0 {
            workload.set_command(op, &[command]);
        }
    };
    match (args.data_offset, args.expiry_range) {
        (Some(offset @ 1..), _) => {
            replace("set", sets, format!("SETRANGE {{key}} {offset} {{value}}"));
            replace("get", gets, format!("GETRANGE {{key}} {offset} -1"));
        }
        (_, Some((min, max))) if is_memcached(args) => workload.ttl = Some(format!("{min}s..{max}s").parse()?),
        (_, Some((min, max))) => replace("set", sets, format!("SETEX {{key}} {{int:{min}..{max}}} {{value}}")),
        _ => {}
    }
    let mut read = "get";
    if let Some(keys) = args.multi_key_get {
        workload.mget_keys = keys;
        read = "mget";
    }
    let turn = |op: &str, verb: &str, count: u32, pattern| Turn {
        op: op.into(),
        verb: verb.into(),
        count: count.into(),
        pattern,
        has_key: true,
    };
    Ok(vec![turn("set", "SET", sets, set_pattern), turn(read, "GET", gets, get_pattern)])
}

fn user_commands(args: &MemtierArgs, workload: &mut Workload) -> Result<Vec<Turn>> {
    let follows_cursor = args.scan_incremental_iteration;
    let is_one_scan = matches!(&args.commands[..], [command] if command.verb() == "SCAN" && command.words.len() > 1);
    if follows_cursor && (!is_one_scan || args.pipeline > 1 || args.cluster_mode) {
        return usage("--scan-incremental-iteration needs one --command 'SCAN 0 …', pipeline 1 and no cluster");
    }
    workload.unchecked_commands = true;
    let mut turns = Vec::new();
    for command in &args.commands {
        let template = command.template(follows_cursor)?;
        let mut op = name_of(&command.words[0]);
        if workload.commands.contains_key(&op) {
            op = format!("{op}.{}", turns.len() + 1);
        }
        workload.set_command(&op, &[template.finish()]);
        let (count, pattern) = (command.ratio, command.pattern);
        turns.push(Turn { op, verb: command.verb(), count, pattern, has_key: template.has_key() });
    }
    Ok(turns)
}

fn dist_of(pattern: Pattern, args: &MemtierArgs) -> Result<Dist> {
    let (min, max) = (args.key_minimum.unwrap_or(0) as f64, args.key_maximum as f64);
    let keys = max - min + 1.0;
    Ok(match pattern {
        Pattern::Random => Dist::Uniform,
        Pattern::Sequential => Dist::Sequential,
        Pattern::Parallel => Dist::Sliced,
        Pattern::Zipf => match args.key_zipf_exp.unwrap_or(1.0) {
            exponent if exponent > 0.0 && exponent < 5.0 => Dist::ZipfById(exponent),
            _ => return usage("--key-zipf-exp must be above 0 and below 5"),
        },
        Pattern::Gaussian if args.key_median.is_some_and(|median| !(min..=max).contains(&median)) => {
            return usage("--key-median must lie from --key-minimum to --key-maximum");
        }
        Pattern::Gaussian if args.key_stddev.is_some_and(|ids| !ids.is_finite() || ids <= 0.0) => {
            return usage("--key-stddev must be above 0");
        }
        Pattern::Gaussian => Dist::Gaussian {
            centre: args.key_median.map_or(0.5, |median| (median - min) / keys),
            deviation: args.key_stddev.unwrap_or((max - min).max(1.0) / 6.0) / keys,
        },
    })
}

fn set_keys(args: &MemtierArgs, turns: &[Turn], workload: &mut Workload) -> Result<()> {
    let first_id = args.key_minimum.unwrap_or(0);
    if first_id > args.key_maximum {
        return usage("--key-minimum is above --key-maximum; swap them");
    }
    let uses = |pattern| turns.iter().any(|turn| turn.pattern == pattern);
    if uses(Pattern::Parallel) && turns.iter().any(|turn| turn.pattern != Pattern::Parallel) {
        return usage("the key pattern P must be given to all commands or to none, as in --key-pattern P:P");
    }
    if !uses(Pattern::Gaussian) && (args.key_median.is_some() || args.key_stddev.is_some()) {
        return usage("--key-median and --key-stddev are for the key pattern G; use it, or drop them");
    }
    if !uses(Pattern::Zipf) && args.key_zipf_exp.is_some() {
        return usage("--key-zipf-exp is for the key pattern Z; use it, or drop the option");
    }
    if args.key_prefix.contains("{id") {
        // In a format, that would be the place of the id.
        workload.prefix.clone_from(&args.key_prefix);
        workload.key_format = Some("{id}".parse()?);
    } else {
        workload.key_format = Some(format!("{}{{id}}", args.key_prefix).parse()?);
    }
    workload.first_id = Some(Count(first_id));
    workload.keys = Count((args.key_maximum - first_id).saturating_add(1));
    for (index, turn) in turns.iter().filter(|turn| turn.count > 0).enumerate() {
        let dist = dist_of(turn.pattern, args)?;
        if index == 0 {
            workload.dist = dist;
        } else if dist != workload.dist {
            workload.dist_of.insert(turn.op.clone(), dist);
        }
    }
    workload.same_keys = !args.distinct_client_seed;
    workload.seed = (!args.randomize).then_some(FIXED_SEED);
    Ok(())
}

fn set_values(args: &MemtierArgs, workload: &mut Workload) -> Result<()> {
    let (sizes, size_by) = match (args.data_size_range, &args.data_size_list) {
        (Some((min, max)), _) if args.data_size_pattern == "S" && args.commands.is_empty() => {
            (format!("{min}..{max}"), SizeBy::Rank)
        }
        (Some((min, max)), _) => (format!("{min}..{max}"), SizeBy::Request),
        (_, Some(list)) => {
            let entries: Vec<String> = list.0.iter().map(|(size, weight)| format!("{size}={weight}")).collect();
            (entries.join(","), SizeBy::Cycle)
        }
        // Only what is drawn for each request gives each write a TTL of its own.
        _ if workload.ttl.is_some() => (args.data_size.unwrap_or(DEFAULT_DATA_BYTES).to_string(), SizeBy::Request),
        _ => (args.data_size.unwrap_or(DEFAULT_DATA_BYTES).to_string(), SizeBy::Key),
    };
    workload.value_size = sizes.parse()?;
    workload.size_by = size_by;
    workload.value_format = Some(if args.random_data { ValueFormat::Bytes } else { ValueFormat::X });
    Ok(())
}

fn requests_per_client(args: &MemtierArgs, clients: u64) -> Result<Option<u64>> {
    let id_span = args.key_maximum - args.key_minimum.unwrap_or(0);
    Ok(match (args.requests, args.test_time) {
        (Some(Requests::PerClient(_)), Some(_)) => return usage("--requests and --test-time clash; drop one of them"),
        (Some(Requests::PerClient(requests)), None) => Some(requests),
        (Some(Requests::AllKeys), _) if args.key_pattern == Some((Pattern::Parallel, Pattern::Parallel)) => {
            Some(id_span / clients + 1)
        }
        (Some(Requests::AllKeys), _) if id_span > 0 => Some(id_span),
        // With one id, allkeys comes to 0, which memtier_benchmark takes for no count at all.
        (_, Some(_)) => None,
        (_, None) => Some(DEFAULT_REQUESTS_PER_CLIENT),
    })
}

fn rows_of(turns: &[Turn]) -> Vec<RowSpec> {
    let mut rows: Vec<RowSpec> = Vec::new();
    for turn in turns {
        match rows.iter_mut().find(|row| row.verb == turn.verb) {
            Some(row) => row.ops.push(turn.op.clone()),
            None => rows.push(RowSpec { verb: turn.verb.clone(), ops: vec![turn.op.clone()] }),
        }
    }
    rows
}

impl Load {
    pub(super) fn of(args: &MemtierArgs) -> Result<Self> {
        let deployment = deployment(args)?;
        let mut workload = bare_workload();
        let has_commands = !args.commands.is_empty();
        let turns = if has_commands { user_commands(args, &mut workload) } else { sets_and_gets(args, &mut workload) }?;
        let sent = || turns.iter().filter(|turn| turn.count > 0);
        workload.mix =
            sent().map(|turn| format!("{}={}", turn.op, turn.count)).collect::<Vec<_>>().join(",").parse()?;
        set_keys(args, &turns, &mut workload)?;
        set_values(args, &mut workload)?;

        let clients = args.threads.saturating_mul(args.clients);
        let requests_per_client = requests_per_client(args, clients)?;
        workload.per_connection = true;
        workload.connections = Count(clients);
        workload.threads = Some(Count(args.threads));
        workload.pipeline = Some(Count(args.pipeline));
        workload.requests = requests_per_client.map(|requests| Count(requests.saturating_mul(clients)));
        workload.duration = args.test_time.filter(|_| requests_per_client.is_none()).map(seconds).transpose()?;
        workload.connection_rate = args.rate_limiting.map(Count);
        workload.reconnect_every = args.reconnect_interval.map(Count);

        let is_drawn = |turn: &Turn| turn.has_key && !matches!(turn.pattern, Pattern::Sequential | Pattern::Parallel);
        let repeats_keys = workload.same_keys && clients > 1 && sent().any(is_drawn);
        let mut rows = rows_of(&turns);
        if !has_commands {
            rows.push(RowSpec { verb: "WAIT".into(), ops: Vec::new() });
        }
        // All runs of a command line draw the same keys.
        let workload = if args.crossing.skewer_command { workload } else { workload.seeded() };
        workload.validate()?;
        Ok(Self { deployment, workload, rows, requests_per_client, repeats_keys })
    }
}
