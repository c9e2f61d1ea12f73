//! Each warning's text: what happened, and what to do about it.

use super::{ByServer, Concern, CountPair, FewSamples, MissCause, RateLimit};
use crate::format::{count, micros, plural, rate, seconds};
use crate::protocol::ServerError;
use crate::result::Incident;
use crate::workload::{Lookalike, TypeConflict};

/// The first few servers, and how many more there are.
pub(super) fn list<T>(servers: &ByServer<T>, describe: impl Fn(&str, &T) -> String) -> String {
    first_few(servers.iter().map(|(address, own)| describe(address, own)).collect()).join(", ")
}

fn list_incidents(incidents: &[Incident]) -> String {
    first_few(incidents.iter().map(Incident::summary).collect()).join("; ")
}

/// A closed loop hides most of an incident, since it sends nothing more until it has its replies.
fn closed_loop_caveat(is_closed_loop: bool) -> &'static str {
    if is_closed_loop { " A closed loop sends nothing meanwhile; use --rate to see the wait." } else { "" }
}

fn first_few(mut parts: Vec<String>) -> Vec<String> {
    if parts.len() > 4 {
        let more = parts.drain(3..).count();
        parts.push(format!("{more} more"));
    }
    parts
}

impl RateLimit {
    fn remedy(self) -> &'static str {
        match self {
            Self::MaxRate => "Raise --max-rate.",
            Self::BusyWorker => "Add --threads, or lower --rate.",
            Self::Connecting => "They waited for connections to open: raise --connections or --reconnect-every.",
            Self::LateMachine => "This machine was late in sending them: give skewer idle cores.",
            Self::Server => {
                "The server or the connections were the limit: lower --rate, or raise --connections or --pipeline."
            }
        }
    }
}

impl MissCause {
    fn message(&self, misses: u64) -> String {
        let misses = count(misses);
        let populate = "If that is not the test, populate first, with the same --keys, --prefix and --key-size.";
        match self {
            Self::CommandFoundNothing { name } => format!(
                "All {misses} reads of the command '{name}' missed. Store what it asks for with --populate-with, or \
                 use --existing-keys."
            ),
            Self::ListedKeysGone => format!(
                "{misses} reads missed keys that the servers had listed. They have expired, were evicted or deleted \
                 meanwhile, or are on another server."
            ),
            Self::InsertOvertaken => format!(
                "{misses} reads missed. A read of a new key can overtake its insert when thousands of requests are \
                 under way: lower --pipeline, --connections or --threads."
            ),
            Self::NothingStored { is_replay: true } => "Every read missed. Add --populate or --fill-on-miss.".into(),
            Self::NothingStored { is_replay: false } => {
                "Every read missed. Populate the server first, with the same --keys, --prefix and --key-size.".into()
            }
            Self::TooFewStored { held, keys } => {
                format!(
                    "{misses} reads missed, as the server held {} keys and the workload has {}. {populate}",
                    count(*held),
                    count(*keys)
                )
            }
            Self::OtherKeysStored => format!("{misses} reads missed keys that the server did not hold. {populate}"),
            Self::Evicted { evictions } => format!(
                "{misses} reads missed, as the server evicted {} keys, populating included. Unless you are testing \
                 a full cache, add memory or lower --keys.",
                count(*evictions)
            ),
            Self::EvictedOrLost { evictions } => format!(
                "{misses} reads missed. The servers evicted {} keys, and more may have gone with the incident. The \
                 intervals before it show what eviction alone costs.",
                count(*evictions)
            ),
            Self::Retired => format!(
                "{misses} reads missed keys that were populated. A read that is late by an hour of Hoagie's can \
                 find its key retired: lengthen --hour."
            ),
            Self::Unknown => format!(
                "{misses} reads missed keys that were populated. Check for restarts, flushes, lagging replicas and \
                 other clients."
            ),
        }
    }
}

/// `kind` is the name under which the result counts the errors.
fn remedy_for_errors(kind: &str, example: &str) -> &'static str {
    match kind {
        "OOM" => "Give the server more memory or an eviction policy.",
        "TOO_LARGE" => "Lower --value-size, or raise memcached's -I.",
        "READONLY" => "Load the primary, or use --mix get.",
        "WRONGTYPE" => "Store keys of the right type with --populate-with, or use only keys of that type.",
        "NOPERM" | "NOAUTH" => "Use a user that may run every command of the mix.",
        "NOSCRIPT" => "Load the script with --setup 'SCRIPT LOAD …'.",
        _ if ServerError::of(example.as_bytes()) == ServerError::NotANumber => {
            "Store numbers with --value-format number, and do not append to them."
        }
        _ => "Check the commands, and the server's state and log.",
    }
}

impl Concern {
    /// A cause and a remedy, for the warning or for a refusal.
    pub(crate) fn describe_wrong_type(TypeConflict { operation, verb, key, needed, stored }: &TypeConflict) -> String {
        let command =
            if operation.eq_ignore_ascii_case(verb) { verb.clone() } else { format!("{verb} in '{operation}'") };
        format!(
            "{command} needs a {needed} under {key}, where populating stores a {stored}, so it would get WRONGTYPE; \
             store the right type with --populate-with, change the mix, or use --no-populate"
        )
    }

    /// What happened, and what to do about it.
    pub(super) fn message(&self) -> String {
        match self {
            Self::RateNotReached { sent_per_s, due_per_s, limit } => {
                format!(
                    "Sent {} of the {} requests/s that were due. {}",
                    rate(*sent_per_s),
                    rate(*due_per_s),
                    limit.remedy()
                )
            }
            Self::NothingSent { is_shard: true } => {
                "No request fell to this shard. Use fewer shards, or more keys and requests.".into()
            }
            Self::NothingSent { is_shard: false } => {
                "No request was sent in this time. Run longer, or raise --rate and --max-rate.".into()
            }
            Self::GeneratorSaturated { busy, cpu_wait } if *cpu_wait > 0.1 => format!(
                "A worker was {:.0}% busy and waited for a core for another {:.0}%, so these figures may show this \
                 machine's limit rather than the server's. Give skewer idle cores, or use another machine.",
                busy * 100.0,
                cpu_wait * 100.0
            ),
            Self::GeneratorSaturated { busy, .. } => format!(
                "A worker was {:.0}% busy, so these figures may show skewer's limit rather than the server's. Add \
                 --threads, raise --pipeline, or use more machines.",
                busy * 100.0
            ),
            Self::GeneratorPaused { pause_us } => format!(
                "skewer itself stood still for {}, so latencies up to that long, and the requests not sent meanwhile, \
                 are not the server's doing. Run again on idle cores, and do not suspend it.",
                micros(*pause_us)
            ),
            Self::CpuStolen { share } => format!(
                "This virtual machine's host withheld {:.0}% of the CPU time it wanted, which adds to every latency. \
                 Use a quieter machine.",
                share * 100.0
            ),
            Self::SendLag { lag_us, service_us } => format!(
                "At p99, requests waited {} to be sent and {} for the server. Unless \
                 connections were full, down or being replaced, this machine was late: give skewer idle cores.",
                micros(*lag_us),
                micros(*service_us)
            ),
            Self::FewSamples(FewSamples::ForPercentile { samples, percentile, needed }) => format!(
                "{} samples are too few to trust {percentile} and above, which needs {}. Run longer or faster.",
                count(*samples),
                count(*needed)
            ),
            Self::FewSamples(FewSamples::Simulated { reads }) => {
                format!(
                    "Only {} reads were counted after the warm-up. Raise --requests or --duration, or leave it out.",
                    count(*reads)
                )
            }
            Self::CommandSentLiterally(lookalikes) => {
                let describe = |lookalike: &Lookalike| match lookalike {
                    Lookalike::Placeholder { typed, meant } => format!("for {typed}, write {meant}"),
                    Lookalike::Separator(typed) => {
                        format!(
                            "in place of '{typed}', give each command its own --command, under one name to make them steps"
                        )
                    }
                };
                format!(
                    "Part of a command was sent as typed, but looks as if it was not meant to be: {}.",
                    first_few(lookalikes.iter().map(describe).collect()).join("; ")
                )
            }
            Self::KeySizeRaised => {
                "Some keys are longer than --key-size, to stay unique. Shorten --prefix, or raise --key-size.".into()
            }
            Self::WrongType(conflict) => format!("Part of the mix will fail: {}.", Self::describe_wrong_type(conflict)),
            Self::KeysMisplaced { keys } => format!(
                "{} on another server than the one that skewer asks, and will miss. Name the pool's servers, weights \
                 and --hash as its own clients do.",
                plural(*keys, "existing key") + if *keys == 1 { " is" } else { " are" }
            ),
            Self::KeysSpared { names } => format!(
                "The keys named {} are left, as some may be other people's. To remove them too, give --allow-data-loss.",
                names.join(" and ")
            ),
            Self::OptionUnused { verify, ttl } => {
                let texts = [
                    (
                        *verify,
                        "--verify checked nothing, as it checks only get, mget and cas; add one of them to --mix.",
                    ),
                    (*ttl, "--ttl reached no key, as commands are sent as typed; put EX or an EXPIRE step into them."),
                ];
                texts.iter().filter(|(applies, _)| *applies).map(|(_, text)| *text).collect::<Vec<_>>().join(" ")
            }
            Self::StartedLate { late_s } => {
                format!(
                    "The run began {} after --start-at, as it was not ready before. Give a later time.",
                    seconds(*late_s)
                )
            }
            Self::PredictionMissed { points, reason } => {
                let side = if *points < 0.0 { "below" } else { "above" };
                format!("The hit ratio is {:.1} points {side} the prediction. {}", points.abs(), reason.explanation())
            }
            Self::NewKeysStored => {
                "An earlier run has left keys that this one takes for new, so too many reads will hit. \
                                    Remove them with `skewer clean` and the same options, or use another --prefix."
                    .into()
            }
            Self::RepeatsShareCache => "The run found the cache as the last one left it, so the repeats are not \
                                        alike. Populate, or add --flush."
                .into(),

            Self::Outage { incidents, lost_connections, is_closed_loop } => {
                let lost =
                    list(lost_connections, |address, lost| format!("{address} lost {}", plural(*lost, "connection")));
                let events: Vec<String> =
                    [list_incidents(incidents), lost].into_iter().filter(|text| !text.is_empty()).collect();
                let caveat = closed_loop_caveat(*is_closed_loop && !incidents.is_empty());
                format!("{}. Check the server's log.{caveat}", events.join("; "))
            }
            Self::Failover(incidents) => format!(
                "{}. Writes that the old primary took and did not pass on are lost, although they count as successes.",
                list_incidents(incidents)
            ),
            Self::Stall { incidents, is_closed_loop } => format!(
                "{}. Check the server for a slow command, a snapshot or swapping, and the network.{}",
                list_incidents(incidents),
                closed_loop_caveat(*is_closed_loop)
            ),
            Self::LocalPortsExhausted { attempts } => format!(
                "This machine ran out of local ports, which failed {} to connect. A closed connection keeps its port \
                 for a minute: raise --reconnect-every, widen net.ipv4.ip_local_port_range, or set \
                 net.ipv4.tcp_tw_reuse=1.",
                plural(*attempts, "attempt")
            ),
            Self::ConnectionsMissing(missing) => format!(
                "The run ended with fewer connections than asked, as these could not be opened again: {}. Check the \
                 server and its connection limit.",
                list(missing, |address, connections| format!("{} to {address}", count(*connections)))
            ),
            Self::SlowServer { passed_over } => format!(
                "Requests were left unsent so that a slow server would not hold back the others: {}. The totals lean \
                 towards the other servers; go by the figures for each.",
                list(passed_over, |address, requests| format!("{} for {address}", count(*requests)))
            ),
            Self::Unanswered { timeouts: 0, lost: 0, unsent: 0, upkeep } => format!(
                "{} fills or retirements were not done when the run ended. Raise --timeout, or lower --miss-penalty.",
                count(*upkeep)
            ),
            Self::Unanswered { timeouts, lost, unsent, upkeep } => {
                let [all, timeouts, lost, unsent] = [timeouts + lost + unsent, *timeouts, *lost, *unsent].map(count);
                let also = if *upkeep > 0 {
                    format!(" Nor did {} fills or retirements.", count(*upkeep))
                } else {
                    String::new()
                };
                format!(
                    "{all} requests got no reply ({timeouts} timed out, {lost} lost, {unsent} never sent).{also} They \
                     count with the time they had waited, so the true latency is higher still. Lower --rate, or \
                     raise --timeout."
                )
            }
            Self::ErrorReplies { total, commonest_kind, example } => format!(
                "{} error replies are outside throughput and latency; the commonest was \"{example}\". {}",
                count(*total),
                remedy_for_errors(commonest_kind, example)
            ),
            Self::UnexpectedMisses { misses, cause } => cause.message(*misses),
            Self::ReadsFromPrimaries { read_from, from_primaries, keys_read } => format!(
                "Despite --read-from {read_from}, {} of {} keys were read from primaries, for want of a replica. \
                 Give each primary one, and check that it is in sync.",
                count(*from_primaries),
                count(*keys_read)
            ),
            Self::AlreadyEvicting { address, foreign_keys } => format!(
                "{address} was already evicting, and held about {} keys that skewer did not write. skewer's load \
                 pushes more of them out. Use a server of its own to spare them.",
                count(*foreign_keys)
            ),
            Self::KeysUnchecked { keys } => format!(
                "The server would not say whether {} hold other people's values, which would be overwritten. Allow \
                 GET, or use --prefix sk:.",
                plural(*keys, "key")
            ),
            Self::BuiltinServer => "This measured skewer's built-in cache, which says nothing about a real server. \
                                    Install redis-server, or name a target."
                .into(),
            Self::KeysLeftBehind { problem, clean_options } => {
                format!("Its keys are still there: {problem}. Remove them with `skewer clean TARGET {clean_options}`.")
            }

            Self::ServerCountsDiffer(pairs) => {
                let describe = |CountPair { name, ours, theirs }: &CountPair| {
                    format!("{} {name} against our {}", count(*theirs), count(*ours))
                };
                format!(
                    "The server counted {}. Another client is probably using it; stop that one for clean server \
                     figures.",
                    pairs.iter().map(describe).collect::<Vec<_>>().join(", ")
                )
            }
            Self::StatisticsUnavailable(servers) if servers.is_empty() => {
                "A server gives no statistics, so whether it evicted other keys is unknown. Allow INFO or `stats`."
                    .into()
            }
            Self::StatisticsUnavailable(servers) => format!(
                "No statistics from {}. To get them, allow INFO or `stats`, or go round the proxy.",
                list(servers, |address, why| format!("{address} ({why})"))
            ),
            Self::StatisticsPartial(servers) => format!(
                "The figures of {} miss part of the run, as it was reset, restarted or out of reach. Go by the \
                 client's counts.",
                list(servers, |address, ()| address.into())
            ),

            Self::BadTrace => "The replay ended at a bad record. Mend the trace, and replay it again.".into(),
            Self::KeysMapped { requests } => format!(
                "{} requests have keys that memcached cannot take, and were mapped to sk:md5: and the key's MD5.",
                count(*requests)
            ),
            Self::KeysLookedUp { keys } => format!(
                "A pipe cannot be checked beforehand, so {} keys were looked up as it was sent, which the \
                 server's figures include. Replay a file, or add --prefix sk:.",
                count(*keys)
            ),
            Self::DeletesDiverted { deletes } => format!(
                "{} deletes were for keys that this replay had not written, and went to sk: and the key, to \
                 spare the server's own data. Use --prefix, --populate or an empty server to send them as they are.",
                count(*deletes)
            ),
            Self::TraceEnded { records } => format!(
                "The trace ended after {}, before the length that was asked for. Add --loop to start it again.",
                plural(*records, "request")
            ),
            Self::TraceDatabases { first, records } => format!(
                "{} for other databases than {first}, where the trace begins. Their keys are kept apart as dbN:KEY.",
                plural(*records, "request")
            ),
            Self::TraceLinesLost { lines } => format!(
                "{} of the server's log did not reach the capture, so some requests are missing. Capture from \
                 closer by, or at a quieter time.",
                plural(*lines, "line")
            ),
            Self::TraceWholeLines { lines } => format!(
                "{} with spaces or separators were each taken as one key. If they are columns, name them with --columns; \
                 if not, give --format keys.",
                plural(*lines, "line")
            ),
            Self::TraceTitle { lines } => {
                format!("{lines} lines before the trace's records were taken as a title. Remove them if they are not.")
            }
            Self::TraceColumns { unused } => format!("The trace's columns {} were not used.", unused.join(", ")),
            Self::TraceCommands(commands) => format!(
                "Only commands on strings and their TTLs were taken, and not {}. To send other data commands too, replay the output of `redis-cli monitor` with --all-commands.",
                commands.iter().map(|(name, times)| format!("{} {name}", count(*times))).collect::<Vec<_>>().join(", ")
            ),
            Self::TraceWrites { writes } => {
                format!("{} prepends or decrements were taken as appends or increments.", count(*writes))
            }
            Self::TraceTtls { commands } => format!(
                "The TTL was not kept exactly for {}. TTLs are rounded up to whole seconds, and KEEPTTL, PERSIST and \
                 conditions such as NX are dropped.",
                plural(*commands, "command")
            ),
            Self::TraceSizes { records, are_like_others } => format!(
                "No value size is known for {}. Where one is needed it {}.",
                plural(*records, "record"),
                if *are_like_others {
                    "is like those of the other keys; --value-size gives another"
                } else {
                    "comes from --value-size"
                }
            ),
            Self::TraceTimes { records } => {
                format!(
                    "{} records are earlier than one before them, and took its time. Sort the trace by time.",
                    count(*records)
                )
            }

            Self::MissingShards(missing) => {
                let more = (missing.len() > 20).then(|| "more".to_owned());
                format!(
                    "The result is partial: shard {} is missing, with its keys and its load. Add its file, or run the \
                     job again.",
                    missing.iter().take(20).map(u16::to_string).chain(more).collect::<Vec<_>>().join(", ")
                )
            }
            Self::DuplicateShard { index } => {
                format!("Shard {index} was given twice, and the duplicate is left out. Give only the files of one run.")
            }
            Self::MismatchedShard { index, differences } => format!(
                "Shard {index} is left out, as it does not match: {}. Give only the files of one run.",
                differences.join("; ")
            ),
            Self::ShardsApart { apart_s } => format!(
                "The shards started up to {} apart, so they did not all load the servers at once. Use --rendezvous or \
                 --start-at.",
                seconds(*apart_s)
            ),
            Self::ShardsUneven { share } => format!(
                "Each shard went at its own speed, which put {:.1}% of the requests on other keys than the \
                 distribution asks. Use --rate or --requests.",
                share * 100.0
            ),
            Self::ClosedLoopShard => "In a timed closed loop each shard goes at its own speed, which bends the \
                                      distribution; the merged report says by how much. Use --rate or --requests."
                .into(),

            Self::ModelDoesNotHold { because } => format!(
                "The model assumes independent draws, and does not hold for {because}. For miss ratios, use --method \
                 simulation."
            ),
            Self::LengthUnused => "The model gives the steady state, whatever the run's length and warm-up. To play \
                                   those, use --method simulation."
                .into(),
            Self::RateAssumed { rate: assumed } => format!(
                "TTLs and real servers depend on the rate, which was taken to be {}/s. Give yours with --rate.",
                rate(*assumed)
            ),
            Self::WarmupTooShort => "The warm-up was cut short of what the largest cache or the longest TTL needs, \
                                     so those may not have reached their steady state. Give a longer --warmup."
                .into(),
            Self::BeyondMemoryLimit => "memcached gives each slab class its first page even beyond its limit, so \
                                        small limits hold more than they say."
                .into(),
            Self::CostsAssumed(assumed) => format!("Not all could be measured: {}.", assumed.join("; ")),
            Self::PagesMoving => {
                "With these sizes of items, memcached moves pages between its slab classes. Its \
                                  hit ratio can then swing by a few points, at times that cannot be predicted. Measure it \
                                  over several minutes."
                    .into()
            }
            Self::EvictionAssumed { setting } => format!(
                "The server is set to refuse writes when it is full. The figures hold once it evicts: {setting}."
            ),
            Self::KeysLeftOut { keys } => format!(
                "The figures give the workload all of the memory, and leave out the {} there now. Add what those take \
                 if they are to stay.",
                plural(*keys, "key")
            ),
            Self::NotSimulated => {
                "A server that large takes long to simulate, so its memory is what the ideal cache's \
                                   keys would take there, and may give a point or two less. Name a target, such as \
                                   local:redis, to simulate it."
                    .into()
            }
            Self::KeysSampled => "Only a sample of the keys was simulated. That can be a point off where hot keys \
                                  often miss, and ten for LFU where they change. Name a few sizes, and those of up to \
                                  a million items are simulated whole."
                .into(),

            Self::PoorFit { points, is_gap_model } => format!(
                "The fit is poor: at some cache sizes its miss ratio is {points:.1} points from the trace's. {}",
                if *is_gap_model {
                    "The model has no long scans and no changes over time; fit a steadier part of the trace, or replay it."
                } else {
                    "Try --model gaps."
                }
            ),

            Self::WorkloadsDiffer(differences) => format!(
                "The workloads differ, so a change may not be the server's: {}. Run both with the same options.",
                differences.join("; ")
            ),
            Self::SingleRun => "A single run shows only the noise within itself, so it is judged coarsely. Use \
                                --repeat 5 to see smaller changes."
                .into(),
            Self::IncompleteRun => "A run failed, was interrupted or lacks shards. Run it again.".into(),
            Self::DisturbedRun(disturbances) => format!(
                "A run was disturbed, and its figures include that: {}. Unless that is what you test, run it again.",
                disturbances.join("; ")
            ),
        }
    }
}
