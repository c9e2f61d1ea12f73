//! Each warning appears when it should, and not otherwise.

use std::path::Path;
use std::time::SystemTime;

use hdrhistogram::serialization::{Serializer, V2DeflateSerializer};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::*;

/// Of two like documents, only the one with the cause has the warning, and its message holds `words`.
#[track_caller]
fn check(code: &str, words: &str, [with_cause, without]: [&Json; 2]) {
    let Some(message) = with_cause.warning(code) else { panic!("no {code} in {}", with_cause.at("warnings")) };
    assert!(message.contains(words), "{code}: no '{words}' in: {message}");
    assert_eq!(without.warning(code), None, "{code} without its cause");
}

/// The document of a command that must succeed. People must be shown each warning that has no cause.
#[track_caller]
fn document(arguments: &str) -> Json {
    let mut finished = skewer(&format!("{arguments} --json -")).exits(0);
    let document = finished.json();
    for warning in document.list("warnings").iter().filter(|warning| warning.at("cause").is_null()) {
        finished = finished.says(warning.text("message"));
    }
    document
}

/// Runs one command line twice, ending first with options that give the cause and then with some that do not.
#[track_caller]
fn check_options(code: &str, words: &str, command: &str, endings: [&str; 2]) {
    check(code, words, endings.map(|ending| document(&format!("{command} {ending}"))).each_ref());
}

fn sources_in(folder: &Path) -> String {
    let read = |path: &Path| if path.is_dir() { sources_in(path) } else { std::fs::read_to_string(path).unwrap() };
    std::fs::read_dir(folder).unwrap().map(|entry| read(&entry.unwrap().path())).collect()
}

/// `Finished::json` checks the reverse: that every code in a result is documented.
#[test]
fn every_documented_code_is_named_by_a_test() {
    let sources = sources_in(Path::new("tests/it"));
    let untested: Vec<_> = WARNING_CODES.iter().filter(|code| !sources.contains(&format!("\"{code}\""))).collect();
    assert!(untested.is_empty(), "no test names {untested:?}");
}

mod the_load {
    use super::*;

    #[test]
    fn a_rate_above_the_ceiling() {
        let command = "run --no-populate --arrivals fixed --max-rate 100 -n 40";
        check_options(
            "rate_not_reached",
            "of the 5,000 requests/s that were due. Raise --max-rate.",
            command,
            ["--rate 5k", "--rate 40"],
        );
    }

    #[test]
    fn too_few_samples_for_a_percentile() {
        let words = "9,999 samples are too few to trust p99.9";
        check_options("few_samples", words, "run --keys 10 -P 16", ["-n 9999", "-n 10000"]);
    }

    #[test]
    fn keys_too_short_to_be_unique() {
        check_options("key_size_raised", "raise --key-size", "run --keys 1000 -n 10", ["--key-size 4", "--key-size 8"]);
    }

    #[test]
    fn a_start_time_that_has_passed() {
        let now_s = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let [past, future] = [now_s - 100, now_s + 4].map(|time| format!("--start-at {time}"));
        check_options("started_late", "The run began 10", "run local:builtin --keys 10 -n 10", [&past, &future]);
    }
}

/// No test can make the machine busy or idle at will. These edit the saved figures of two shards instead, and
/// `report` derives the warnings again as it merges them.
mod the_machine {
    use super::*;

    struct Shards([Json; 2]);

    impl Shards {
        fn of_an_idle_machine() -> Self {
            Self([0, 1].map(|index| {
                let mut shard = run(&format!("local:builtin --keys 100 -n 100 --shard {index}/2"));
                shard.set("generator.busy", 0.1);
                shard.set("generator.cpu_wait", 0.0);
                shard.set("generator.stolen", 0.0);
                shard.set("generator.longest_pause_us", 1000.0);
                shard.set("elapsed_s", 2.0);
                shard
            }))
        }

        fn merged_after(&self, edit: impl FnOnce(&mut [Json; 2])) -> Json {
            let (folder, mut shards) = (TempDir::new().unwrap(), self.0.clone());
            edit(&mut shards);
            let files = [0, 1].map(|index| write_file(&folder, &format!("{index}.json"), shards[index].0.to_string()));
            document(&format!("report {}", files.join(" ")))
        }
    }

    #[test]
    fn no_local_ports_left() {
        let shards = Shards::of_an_idle_machine();
        let [with, without] =
            [1200, 0].map(|failures| shards.merged_after(|shards| shards[1].set("servers.0.port_failures", failures)));
        check("local_ports_exhausted", "ran out of local ports, which failed 1,200 attempts", [&with, &without]);
    }

    #[test]
    fn a_worker_that_waits_for_a_core() {
        let shards = Shards::of_an_idle_machine();
        let [with, without] =
            [0.85, 0.5].map(|share| shards.merged_after(|shards| shards[1].set("generator.cpu_wait", share)));
        check("generator_saturated", "10% busy and waited for a core for another 85%", [&with, &without]);
    }

    /// A histogram, as a result holds it, of 50 samples of one time.
    fn histogram_of(time_us: u64) -> String {
        let (mut histogram, mut bytes) = (hdrhistogram::Histogram::<u64>::new(3).unwrap(), Vec::new());
        histogram.record_n(time_us * 1000, 50).unwrap();
        V2DeflateSerializer::new().serialize(&histogram, &mut bytes).unwrap();
        base64::Engine::encode(&base64::engine::general_purpose::STANDARD, bytes)
    }

    #[test]
    fn one_worker_over_nine_tenths_busy() {
        let shards = Shards::of_an_idle_machine();
        let busy = |share: f64| shards.merged_after(|[_, second]| second.set("generator.busy", share));
        check("generator_saturated", "A worker was 91% busy", [&busy(0.91), &busy(0.89)]);
    }

    #[test]
    fn a_pause_of_a_quarter_of_a_second() {
        let shards = Shards::of_an_idle_machine();
        let paused = |us: f64| shards.merged_after(|[_, second]| second.set("generator.longest_pause_us", us));
        check("generator_paused", "stood still for 251ms", [&paused(251e3), &paused(249e3)]);
    }

    #[test]
    fn over_a_tenth_of_the_cpu_time_withheld() {
        let shards = Shards::of_an_idle_machine();
        let stolen = |share: f64| shards.merged_after(|[_, second]| second.set("generator.stolen", share));
        check("cpu_stolen", "withheld 11%", [&stolen(0.11), &stolen(0.09)]);
    }

    #[test]
    fn a_longer_wait_to_be_sent_than_to_be_answered() {
        let shards = Shards::of_an_idle_machine();
        let timed = |lag_us, service_us| {
            shards.merged_after(|both| {
                for shard in both {
                    shard.set("send_lag_us.histogram", histogram_of(lag_us));
                    shard.set("service_us.histogram", histogram_of(service_us));
                }
            })
        };
        let (late, words) = (timed(400, 300), "waited 400us to be sent and 300us for the server");
        check("send_lag", words, [&late, &timed(400, 500)]);
        // Any machine is this late.
        check("send_lag", words, [&late, &timed(200, 100)]);
    }
}

mod the_servers {
    use super::*;

    /// A run of two seconds on a Redis, to which `disturb` does something once the load has begun.
    fn disturbed(options: &str, disturb: impl FnOnce(&Server)) -> (Running, Server) {
        let server = Server::redis("");
        let running = start_run(&format!("{} --keys 100 --mix get --rate 200 -d 2s -c 4 {options}", server.url));
        server.wait_for_gets(20);
        disturb(&server);
        (running, server)
    }

    #[track_caller]
    fn check_runs(code: &str, words: &str, runs: [(Running, Server); 2]) {
        check(code, words, runs.map(|(running, _server)| running.finish().exits(0).result()).each_ref());
    }

    /// Another client sends the server one command in mid-run.
    #[track_caller]
    fn check_commands(code: &str, words: &str, commands: [&str; 2]) {
        check_runs(code, words, commands.map(|command| disturbed("", |server| server.ask(command))));
    }

    /// A Redis whose default user may run all commands but these.
    fn redis_without(commands: &str) -> Server {
        Server::redis(&format!("--user default on nopass '~*' +@all {commands}"))
    }

    #[test]
    fn connections_dropped() {
        check_commands("outage", "lost 4 connections", ["CLIENT KILL TYPE normal", "CLIENT KILL TYPE pubsub"]);
    }

    #[test]
    fn a_dropped_connection_that_cannot_come_back() {
        let drop_one = |server: &Server, most_clients: &str| {
            let (mut admin, clients) = (server.redis_connection(), server.ask::<String>("CLIENT LIST"));
            let reader = clients.lines().find(|client| client.contains("cmd=get")).unwrap();
            redis::cmd("CONFIG").arg(&["SET", "maxclients", most_clients]).exec(&mut admin).unwrap();
            let id = reader.split([' ', '=']).nth(1).unwrap();
            redis::cmd("CLIENT").arg(&["KILL", "ID", id]).exec(&mut admin).unwrap();
        };
        let runs = ["1", "100"].map(|most_clients| disturbed("", |server| drop_one(server, most_clients)));
        check_runs("connections_missing", "could not be opened again: 1 to 127.0.0.1:", runs);
    }

    #[test]
    fn a_pause_longer_than_the_timeout() {
        let pause = |server: &Server| {
            server.process.signal(Signal::STOP);
            pause_ms(800);
            server.process.signal(Signal::CONT);
        };
        let runs = ["--timeout 300ms", "--timeout 10s"].map(|timeout| disturbed(timeout, pause));
        check_runs("unanswered", "requests got no reply", runs);
    }

    #[test]
    fn a_frozen_member_of_a_pool() {
        let results = [true, false].map(|freezes| {
            let members = [(); 2].map(|()| Server::memcached(""));
            // A server's queue holds about 33,000 keys, which wide requests fill at a low rate.
            let options = "--no-populate --dist uniform --mix mget --mget-keys 100 --rate 200 -d 100s -c 2 -P 1";
            let running = start_run(&format!("{} {options}", urls(&members)));
            members[0].wait_for_gets(1);
            if freezes {
                members[0].process.signal(Signal::STOP);
            }
            members[1].wait_for_gets(members[1].counter("get_misses") + 25_000);
            members[0].process.signal(Signal::CONT);
            running.process.signal(Signal::INT);
            running.finish().exits(130).result()
        });
        let [frozen, _] = &results;
        let words = format!("{} for {}.", frozen.count("servers.0.passed_over"), frozen.text("servers.0.address"));
        check("slow_server", &words, results.each_ref());
    }

    #[test]
    fn a_server_that_refuses_writes() {
        let [full, roomy] = ["--maxmemory 1", ""].map(Server::redis);
        let command = "run --no-populate --mix get=1,set=1 -n 100";
        check_options("error_replies", "Give the server more memory", command, [&full.url, &roomy.url]);
    }

    #[test]
    fn reads_of_a_server_that_was_never_populated() {
        let words = "Every read missed. Populate the server first";
        check_options("unexpected_misses", words, "run --keys 100 --mix get -n 100", ["--no-populate", ""]);
    }

    #[test]
    fn populated_keys_that_vanish() {
        check_commands("unexpected_misses", "missed keys that were populated", ["FLUSHALL", "DBSIZE"]);
    }

    #[test]
    fn the_built_in_cache() {
        check_options("builtin_server", "built-in cache", "run --keys 10 -n 10", ["local:builtin", "local:redis"]);
    }

    #[test]
    fn a_comparison_that_may_not_delete_its_keys() {
        let servers = ["-del -unlink", ""].map(redis_without);
        let first_runs = servers.each_ref().map(|server| {
            let arguments = format!("compare {} --keys 100 --mix get=1,set=1 -n 200 -c 1 -c 2 --json -", server.url);
            skewer(&arguments).exits(0).json().list_of(2, "runs").remove(0)
        });
        let remedy = format!("skewer clean TARGET --prefix {} --keys 100", first_runs[0].text("settings.prefix"));
        check("keys_left_behind", &remedy, first_runs.each_ref());
        assert_eq!(servers.map(|server| server.counter("curr_items") > 0), [true, false]);
    }

    #[test]
    fn another_client_that_reads() {
        check_commands("server_counts_differ", "counted 1 misses against our 0", ["GET someone-else", "PING"]);
    }

    #[test]
    fn a_server_that_keeps_its_statistics_to_itself() {
        let [secretive, open] = ["-info", ""].map(redis_without);
        let words = format!("No statistics from 127.0.0.1:{}", secretive.port);
        let command = "run --no-populate --mix get -n 10";
        check_options("statistics_unavailable", &words, command, [&secretive.url, &open.url]);
    }

    #[test]
    fn statistics_reset_in_mid_run() {
        check_commands("statistics_partial", "miss part of the run", ["CONFIG RESETSTAT", "INFO"]);
    }
}

mod traces {
    use super::*;

    const CLEAN: &str = "time_us,op,key,value_size,ttl\n0,set,a,5,0\n10,get,a,5,0\n20,get,b,5,0\n";

    #[test]
    fn whatever_is_left_out_or_changed_in_reading() {
        let cases = [
            ("trace_title", "1 lines before", format!("Monday's requests\n{CLEAN}")),
            (
                "trace_columns",
                "'host' were not used",
                CLEAN.replace("ttl\n", "ttl,host\n").replace(",0\n", ",0,web1\n"),
            ),
            ("trace_commands", "not 1 'custom:push'", format!("{CLEAN}30,custom:push,a,5,0\n")),
            ("trace_writes", "1 prepends or decrements", format!("{CLEAN}30,prepend,a,5,0\n")),
            ("trace_sizes", "known for 1 record.", "op,key\nget,a\n".into()),
            ("trace_ttls", "exactly for 1 command.", "SET a v\nSET a v KEEPTTL\nGET a\n".into()),
            ("trace_times", "1 records are earlier", format!("{CLEAN}15,get,a,5,0\n")),
        ];
        let folder = TempDir::new().unwrap();
        for command in ["replay", "fit", "predict --cache-items 1 --trace"] {
            let read = |trace: &str| document(&format!("{command} {}", write_file(&folder, "trace.csv", trace)));
            let clean = read(CLEAN);
            for (code, words, trace) in &cases {
                check(code, words, [&read(trace), &clean]);
            }
        }
    }

    #[test]
    fn a_bad_record_on_standard_input() {
        let folder = TempDir::new().unwrap();
        let results = [("x", 2), ("5", 0)].map(|(size, exit_code)| {
            write_file(&folder, "trace.csv", format!("{CLEAN}30,set,a,{size},0\n"));
            let input = std::fs::File::open(folder.path().join("trace.csv")).unwrap();
            start(command("replay - --json -").stdin(input)).finish().exits(exit_code).result()
        });
        check("bad_trace", "ended at a bad record", results.each_ref());
    }

    #[test]
    fn a_key_that_memcached_cannot_take() {
        let folder = TempDir::new().unwrap();
        let trace = write_file(&folder, "trace.csv", format!("{CLEAN}30,get,two words,5,0\n"));
        check_options("keys_mapped", "1 requests", &format!("replay {trace}"), ["local:memcached", "local:redis"]);
    }

    #[test]
    fn a_delete_on_a_server_that_holds_other_keys() {
        let (folder, [used, empty]) = (TempDir::new().unwrap(), [""; 2].map(Server::redis));
        skewer(&format!("populate {} --keys 1", used.url)).exits(0);
        let trace = write_file(&folder, "trace.csv", format!("{CLEAN}30,delete,unwritten,5,0\n"));
        check_options("deletes_diverted", "1 deletes", &format!("replay {trace}"), [&used.url, &empty.url]);
    }
}

mod shards {
    use super::*;

    const OPTIONS: &str = "local:builtin --keys 1000 -c 2";

    /// Runs one shard of two, and returns the path of its result.
    fn saved(folder: &TempDir, name: &str, index: u8, options: &str) -> String {
        let path = shown(&folder.path().join(name));
        skewer(&format!("run {OPTIONS} --shard {index}/2 {options} --json {path}")).exits(0);
        path
    }

    #[test]
    fn files_that_are_not_one_of_each_shard() {
        let folder = TempDir::new().unwrap();
        let [first, second] = [0, 1].map(|index| saved(&folder, &format!("{index}.json"), index, "-n 100"));
        let stray = saved(&folder, "stray.json", 1, "-n 100 --dist uniform");
        let report = format!("report {first}");
        check_options("missing_shards", "shard 1 is missing", &report, ["", &second]);
        check_options("duplicate_shard", "Shard 1 was given twice", &report, [&format!("{second} {second}"), &second]);
        check_options("mismatched_shard", "dist zipf:0.99 against uniform", &report, [&stray, &second]);
    }

    #[test]
    fn shards_that_start_one_after_the_other() {
        let (folder, board) = (TempDir::new().unwrap(), Server::redis(""));
        let first = saved(&folder, "0.json", 0, "-n 100");
        pause_ms(200);
        let apart = document(&format!("report {first} {}", saved(&folder, "1.json", 1, "-n 100")));

        let [leader, follower] =
            [0, 1].map(|index| start_run(&format!("{OPTIONS} -n 100 --shard {index}/2 --rendezvous {}", board.url)));
        let together = leader.finish().exits(0).result();
        follower.finish().exits(0);
        check("shards_apart", "Use --rendezvous or --start-at", [&apart, &together]);
    }

    #[test]
    fn shards_that_each_go_at_their_own_speed() {
        let folder = TempDir::new().unwrap();
        // The shards are equally fast, whatever their weights say.
        let [timed, counted] = [("timed", "-d 200ms"), ("counted", "-n 1000")].map(|(name, length)| {
            [0, 1].map(|index| saved(&folder, &format!("{name}-{index}"), index, &format!("--weights 1,19 {length}")))
        });
        check_options("shards_uneven", "Use --rate or --requests", "report", [&timed.join(" "), &counted.join(" ")]);

        let shard = format!("run {OPTIONS} --shard 0/2");
        for even in ["-n 100", "-d 100ms --rate 1000", "-d 100ms --replicated"] {
            check_options("closed_loop_shard", "Use --rate or --requests", &shard, ["-d 100ms", even]);
        }
    }
}

mod predictions {
    use super::*;

    #[test]
    fn the_model_on_a_workload_that_it_does_not_cover() {
        let command = "predict --method model --cache-items 100";
        check_options("model_does_not_hold", "does not hold for the walk", command, ["--walk 0.1", ""]);
    }

    #[test]
    fn a_length_that_the_model_has_no_use_for() {
        let (command, methods) = ("predict -n 20k --cache-items 100", ["--method model", "--method simulation"]);
        check_options("length_unused", "use --method simulation", command, methods);
    }

    #[test]
    fn ttls_without_a_rate() {
        let command = "predict --keys 100 --ttl 1s --warmup 100ms -n 20k --cache-items 10";
        check_options("rate_assumed", "taken to be 100,000/s", command, ["", "--rate 1k"]);
    }

    #[test]
    fn a_ttl_longer_than_any_default_warm_up() {
        let command = "predict --keys 10 --dist uniform --mix get --rate 1k --arrivals fixed -n 20k --cache-items 5";
        check_options("warmup_too_short", "Give a longer --warmup", command, ["--ttl 1d", "--ttl 1m"]);
    }

    #[test]
    fn too_few_reads_to_simulate() {
        let command = "predict --method simulation --mix get --warmup 100ms --cache-items 100";
        check_options("few_samples", "Only 9,999 reads", command, ["-n 9999", "-n 10000"]);
    }

    #[test]
    fn a_memcached_smaller_than_its_first_pages() {
        let command = "predict --policy memcached --rate 10k --warmup 1s -n 20k";
        check_options("beyond_memory_limit", "first page", command, ["--cache-bytes 2mb", "--cache-bytes 64mb"]);
    }

    #[test]
    fn a_whole_curve_from_a_sample_of_the_keys() {
        let command = "predict --policy lfu --walk 0.0625 --warmup 100ms -n 20k";
        check_options("keys_sampled", "Name a few sizes", command, ["", "--cache-items 5k"]);
    }
}

#[test]
fn results_that_do_not_compare_well() {
    let (folder, server) = (TempDir::new().unwrap(), Server::redis(""));
    let saved = |name: &str, options: &str, exit_code| {
        let path = shown(&folder.path().join(name));
        skewer(&format!("run {} --keys 10 --no-populate --mix set -n 50 {options} --json {path}", server.url))
            .exits(exit_code);
        path
    };
    let (diff, like) = (format!("diff {}", saved("old", "--repeat 2", 0)), saved("like", "--repeat 2", 0));
    let other = saved("other", "--repeat 2 --dist uniform", 0);
    check_options("workloads_differ", "dist zipf:0.99 against uniform", &diff, [&other, &like]);

    let single = saved("single", "", 0);
    check_options("single_run", "Use --repeat", &diff, [&single, &like]);

    server.ask::<()>("CONFIG SET maxmemory 1");
    check_options("incomplete_run", "Run it again", &diff, [&saved("failed", "", 1), &single]);
}
