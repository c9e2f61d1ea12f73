//! The dashboard, the HTML page, exports and saved results.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};

use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::*;

const DOCUMENTS: [&str; 8] = ["run", "repeats", "compare", "search", "predict", "fit", "diff", "merged"];

/// A tmux server of its own, with a shell in 80 by 24.
struct Screen(TempDir);

impl Screen {
    fn new() -> Self {
        let screen = Self(TempDir::new().unwrap());
        screen.tmux(&["-f", "/dev/null", "new-session", "-d", "-x", "80", "-y", "24", "sh"]);
        screen
    }

    fn try_tmux(&self, arguments: &[&str]) -> Finished {
        start(Command::new("tmux").arg("-u").arg("-S").arg(self.0.path().join("socket")).args(arguments)).finish()
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        self.try_tmux(arguments).exits(0).stdout
    }

    fn shows(&self, words: &str) -> String {
        let mut text = String::new();
        wait_until(&format!("the screen shows '{words}'"), || {
            text = self.tmux(&["capture-pane", "-p", "-e"]);
            text.contains(words)
        });
        text
    }

    fn is_restored(&self) -> bool {
        self.tmux(&["display-message", "-p", "#{alternate_on} #{cursor_flag}"]).trim() == "0 1"
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.try_tmux(&["kill-server"]);
    }
}

#[test]
fn the_dashboard_calls_no_goal_met_while_requests_wait() {
    let (screen, servers) = (Screen::new(), [Server::redis(""), Server::redis("")]);
    let options = "--keys 100 --rate 500 --interval 200ms -d 100s --timeout 60s --slo 'p50<30s'";
    let run = format!("{} run {} {} {options}", shown(Path::new(SKEWER)), servers[0].url, servers[1].url);
    screen.tmux(&["send-keys", &run, "Enter"]);
    screen.shows("met now: p50<30s");
    servers[0].ask::<()>("CLIENT PAUSE 5000");
    screen.shows("unknown while requests wait");
    screen.shows("met now: p50<30s");
    screen.tmux(&["send-keys", "C-c"]);
    wait_until("the terminal is restored", || screen.is_restored());
}

#[test]
fn the_dashboard_draws_the_goal() {
    let screen = Screen::new();
    let run = "run local:builtin --keys 100 --rate 500 --interval 100ms -d 100s --slo 'hit_ratio>50%,mean<1ns'";
    screen.tmux(&["send-keys", &format!("{} {run}", shown(Path::new(SKEWER))), "Enter"]);
    screen.shows("client 100.00%");
    screen.shows("missed now: mean<1ns (");
    assert_eq!(screen.shows("----------").matches("- goal").count(), 1);
    screen.tmux(&["send-keys", "C-c"]);
    wait_until("the terminal is restored", || screen.is_restored());
}

#[test]
fn the_dashboard_fits_survives_a_resize_and_gives_the_terminal_back() {
    let (screen, run) = (
        Screen::new(),
        format!("{} run local:builtin --keys 100 --rate 500 --interval 100ms -d 100s", shown(Path::new(SKEWER))),
    );
    screen.tmux(&["send-keys", &format!("NO_COLOR= {run}; echo exit $?"), "Enter"]);
    let text = screen.shows("client 100.00%   server 100.00%");
    assert!(
        ["Progress", "p99.9", "evictions 0", "127.0.0.1:", "Ctrl-C", "\x1b[38;5;6m"]
            .iter()
            .all(|words| text.contains(words)),
        "{text}"
    );
    assert!(!screen.is_restored());
    for (width, height) in [("20", "5"), ("120", "40")] {
        screen.tmux(&["resize-window", "-x", width, "-y", height]);
        pause_ms(200);
    }
    wait_until("the footer is at the new bottom", || {
        screen.shows("Ctrl-C").lines().nth(39).is_some_and(|line| line.contains("Ctrl-C"))
    });
    screen.tmux(&["send-keys", "C-c"]);
    screen.shows("exit 130");
    // A busy machine adds warnings, which can push the summary off the screen.
    let summary = screen.tmux(&["capture-pane", "-p", "-S", "-"]);
    assert!(summary.contains("hit ratio 100.00%") && summary.contains("interrupted"), "{summary}");
    wait_until("the terminal is restored", || screen.is_restored());

    screen.tmux(&["send-keys", &format!("clear; ulimit -c 0; NO_COLOR=1 {run}"), "Enter"]);
    assert!(!screen.shows("client 100.00%").contains("[38;"));
    screen.tmux(&["send-keys", "C-\\"]);
    wait_until("the terminal is restored", || screen.is_restored());
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    for arguments in ["run local:builtin --keys 10 --rate 100 -d 1h --interval 10ms", "trace --out - -n 1e12"] {
        let line = format!("{{ \"$0\" {arguments}; echo \"exit $?\" >&2; }} | head -n 2");
        let finished = start(Command::new("sh").args(["-c", &line, SKEWER])).finish();
        assert_eq!((finished.stdout.lines().count(), finished.stderr.as_str()), (2, "exit 0\n"));
    }
}

fn in_chromium(page: &Path) -> String {
    let profile = TempDir::new().unwrap();
    let mut chromium = Command::new("chromium");
    chromium.args("--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking".split(' '));
    chromium
        .args(["--disable-component-update", "--disable-sync", "--dump-dom"])
        .arg(format!("--user-data-dir={}", profile.path().display()));
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    start(chromium.arg(format!("file://{}", page.display()))).finish().exits(0).stdout
}

#[test]
fn the_page_works_offline_and_keeps_text_as_text() {
    let (server, folder) = (Server::redis(""), TempDir::new().unwrap());
    let page = folder.path().join("page.html");
    let nasty = r#"--command 'x=EVAL "return redis.error_reply(ARGV[1])" 0 "<img src=x onerror=alert(1)></pre><script>alert(2)</script>"'"#;
    run(&format!(
        "{} {nasty} --mix get=9,x=1 --keys 100 --rate 2000 -d 500ms --interval 100ms --html {}",
        server.url,
        shown(&page)
    ));
    let dom = in_chromium(&page);
    assert!(
        dom.contains("&lt;script&gt;alert(2)")
            && !dom.contains("<script")
            && !dom.contains("<img")
            && !dom.contains("href=")
    );
    let order = ["<h1>", "class=\"warning\"", "Latency by percentile", "<polyline", "To reproduce", "--seed"]
        .map(|mark| dom.find(mark));
    assert!(order[0].is_some() && order.is_sorted(), "{order:?}");
    assert_eq!(dom.matches("<svg").count(), 8);
}

#[test]
fn exports_add_up_to_the_result_and_report_draws_them_again() {
    let folder = TempDir::new().unwrap();
    let (at, read) = (shown(folder.path()), |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap());
    let files = |name: &str| {
        format!("--csv {at}/{name}.csv --jsonl {at}/{name}.jsonl --hdr-log {at}/{name}.hlog --html {at}/{name}.html")
    };
    let live = skewer(&format!(
        "run --keys 100 --rate 2000 -n 1000 --interval 100ms --json {at}/result.json {}",
        files("live")
    ))
    .exits(0)
    .says("1,000 scheduled, all ok");
    let result = Json::read_result(&folder.path().join("result.json"));

    let csv = read("live.csv");
    let ok_column = csv.lines().next().unwrap().split(',').position(|name| name == "ok").unwrap();
    assert_eq!(
        csv.lines().skip(1).map(|row| row.split(',').nth(ok_column).unwrap().parse::<u64>().unwrap()).sum::<u64>(),
        1000
    );
    let ok_by_line = |name: &str| -> Vec<u64> {
        read(name).lines().map(|line| Json(line.parse().unwrap()).count("requests.ok")).collect()
    };
    assert_eq!(ok_by_line("live.jsonl").iter().sum::<u64>(), 1000);
    let mut total = hdrhistogram::Histogram::<u64>::new(3).unwrap();
    for entry in IntervalLogIterator::new(read("live.hlog").as_bytes()) {
        if let LogEntry::Interval(interval) = entry.unwrap() {
            let bytes =
                base64::Engine::decode(&base64::engine::general_purpose::STANDARD, interval.encoded_histogram())
                    .unwrap();
            total += Deserializer::new().deserialize::<u64, _>(&mut &bytes[..]).unwrap();
        }
    }
    assert_eq!((total.len(), total.value_at_quantile(0.99) as f64 / 1e3), (1000, result.number("latency_us.p99")));

    assert_eq!(skewer(&format!("report {at}/result.json --plain {}", files("again"))).exits(0).stdout, live.stdout);
    assert_eq!(ok_by_line("again.jsonl"), ok_by_line("live.jsonl"));
    assert!(read("live.html").contains("<svg"));
    for kind in ["csv", "hlog", "html"] {
        assert_eq!(read(&format!("again.{kind}")), read(&format!("live.{kind}")));
    }

    // A run that fails leaves the old files as they were.
    skewer(&format!("run redis://127.0.0.1:{} --json {at}/result.json {}", free_port(), files("live"))).exits(1);
    assert_eq!((Json::read(&folder.path().join("result.json")), read("live.csv")), (result, csv));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 9);
}

#[test]
fn a_label_cannot_become_a_formula_or_steer_the_terminal() {
    let folder = TempDir::new().unwrap();
    let mut comparison = Json::read(Path::new("tests/fixtures/result-1/compare.json"));
    comparison.set("runs.0.label", "=1+1,\x1b[2J");
    std::fs::write(folder.path().join("c.json"), comparison.0.to_string()).unwrap();
    let finished = skewer(&format!("report {}/c.json --csv -", shown(folder.path()))).exits(0).says(",1,\"'=1+1,");
    for output in [finished.stdout, finished.stderr] {
        assert!(output.contains("[2J") && !output.contains('\x1b'), "{output:?}");
    }
}

fn metrics(port: u16) -> String {
    let (mut stream, mut response) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response.split_once("\r\n\r\n").unwrap().1.into()
}

fn check_with_promtool(body: &str) {
    let mut promtool = Process::spawn(Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()));
    promtool.0.stdin.take().unwrap().write_all(body.as_bytes()).unwrap();
    assert!(promtool.0.wait().unwrap().success(), "{body}");
}

#[test]
fn promtool_accepts_the_metrics() {
    let (server, port) = (Server::redis(""), free_port());
    let _running = start_run(&format!(
        "{}?name=a%22b\\\\ --keys 100 --rate 500 -d 1h --interval 50ms --prometheus {port}",
        server.url
    ));
    server.wait_for_gets(1);
    let mut body = String::new();
    wait_until("an interval is in the metrics", || {
        body = metrics(port);
        body.contains("skewer_server_keys 100\n") && !body.contains("skewer_latency_seconds_count 0\n")
    });
    let figure = |name: &str| body.lines().find_map(|line| line.strip_prefix(name)).unwrap().to_owned();
    assert_eq!(figure("skewer_requests_total{outcome=\"ok\"} "), figure("skewer_latency_seconds_count "));
    check_with_promtool(&body);
}

fn address(server: &Server) -> String {
    format!("127.0.0.1:{}", server.port)
}

#[test]
fn the_metrics_name_a_stalled_server_while_it_is_stalled() {
    let (servers, port) = ([Server::memcached(""), Server::memcached("")], free_port());
    let _running = start_run(&format!(
        "{} --keys 100 --rate 500 -d 100s --interval 100ms --timeout 60s --prometheus {port}",
        urls(&servers)
    ));
    servers[1].wait_for_gets(1);
    let gauge = |body: &str, name: &str, server: &Server| {
        let name = format!("skewer_server_{name}{{server=\"{}\"}} ", address(server));
        body.lines().find_map(|line| line.strip_prefix(&name)?.parse::<f64>().ok())
    };
    servers[1].process.signal(Signal::STOP);
    let mut body = String::new();
    wait_until("the metrics show the stall", || {
        body = metrics(port);
        gauge(&body, "in_incident", &servers[1]) == Some(1.0) && gauge(&body, "backlog", &servers[1]) > Some(50.0)
    });
    assert!(gauge(&body, "oldest_wait_seconds", &servers[1]) > Some(0.1), "{body}");
    assert_eq!(gauge(&body, "in_incident", &servers[0]), Some(0.0), "{body}");
    assert!(body.contains("\nskewer_backlog ") && body.contains("\nskewer_oldest_wait_seconds "), "{body}");
    check_with_promtool(&body);
    servers[1].process.signal(Signal::CONT);
    wait_until("the stall is over", || gauge(&metrics(port), "in_incident", &servers[1]) == Some(0.0));
}

#[test]
fn the_dashboard_names_a_dead_server_without_colour_and_remembers_it() {
    let (screen, mut servers) = (Screen::new(), [Server::memcached(""), Server::memcached("")]);
    let run = format!("{} run {} --keys 100 --rate 500 --interval 200ms", shown(Path::new(SKEWER)), urls(&servers));
    screen.tmux(&["send-keys", &format!("NO_COLOR=1 {run} --timeout 60s -d 100s"), "Enter"]);
    screen.shows("client 100.00%");
    servers[1].kill();
    screen.shows(&format!("! {} DOWN: ", address(&servers[1])));
    assert!(!screen.shows("waiting, the oldest for").contains("[38;"));
    servers[1].restart();
    screen.shows(&format!("{} was down at", address(&servers[1])));
}

#[test]
fn lines_exports_and_pages_tell_of_a_dead_server_when_it_died() {
    let (mut servers, folder) = ([Server::memcached(""), Server::memcached("")], TempDir::new().unwrap());
    let (at, read) = (shown(folder.path()), |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap());
    let running = start(&mut command(&format!(
        "run {} --keys 100 --rate 1000 -d 4s --interval 500ms --csv {at}/r.csv --html {at}/r.html --json {at}/r.json",
        urls(&servers)
    )));
    servers[1].wait_for_gets(400);
    servers[1].kill();
    let dead = address(&servers[1]);
    let finished = running
        .finish()
        .says(&format!("! {dead} DOWN: "))
        .says("waiting, the oldest for")
        .says("piled up and never got a reply")
        .says(&format!("Result outage of {dead};"))
        .says(&format!("INCIDENT {dead} went down at"))
        .says("still slow or failing at the end")
        .says(&format!("{dead} (unreachable)"))
        .never_says(&format!("{} DOWN", address(&servers[0])));
    assert!(finished.stdout.lines().all(|line| line.chars().count() <= 100), "{}", finished.stdout);

    let csv = read("r.csv");
    let rows: Vec<Vec<&str>> = csv.lines().map(|row| row.split(',').collect()).collect();
    assert_eq!(rows[0][27..32], ["populate_evictions", "backlog", "oldest_wait_us", "in_incident", "server_0_backlog"]);
    assert!(rows.iter().all(|row| row.len() == rows[0].len()), "{csv}");
    let field = |name: &str| rows[rows.len() - 2][rows[0].iter().position(|own| *own == name).unwrap()];
    assert_eq!((field("in_incident"), field("server_0_incident_s")), (dead.as_str(), "0"));
    assert!(["backlog", "server_1_backlog"].iter().all(|name| field(name).parse::<u64>().unwrap() > 100), "{csv}");

    let (page, result) = (read("r.html"), Json::read_result(&folder.path().join("r.json")));
    let order = ["<h1>outage of", "class=\"incident\"", "class=\"warning\"", "class=\"shade\"", "Requests waiting"]
        .map(|mark| page.find(mark));
    assert!(order[0].is_some() && order.is_sorted() && page.contains("Not drawn: "), "{order:?}");
    let roots = result.list("warnings").iter().filter(|warning| warning.at("cause").is_null()).count();
    assert!(roots < result.list("warnings").len());
    assert_eq!(page.matches("class=\"warning\"").count(), roots);
}

#[test]
fn pages_of_several_runs_show_incidents_and_only_causes() {
    let folder = TempDir::new().unwrap();
    let incident = serde_json::json!([{
        "server": "<b>:1", "start_s": 0.0, "end_s": null, "cause": "stall", "seen": ["no_replies"],
        "requests_failed": 1234, "requests_delayed": 0,
    }]);
    let warnings = serde_json::json!([{ "code": "send_lag", "message": "An effect.", "cause": "stall" }]);
    for (name, run) in [("repeats", "runs.0"), ("compare", "runs.0"), ("search", "steps.0")] {
        let mut document = Json::read(Path::new(&format!("tests/fixtures/result-1/{name}.json")));
        let mut changed = document.at(run).clone();
        (changed["incidents"], changed["warnings"]) = (incident.clone(), warnings.clone());
        document.set(run, changed);
        let path = write_file(&folder, "r.json", document.0.to_string());
        let finished = skewer(&format!("report {path} --html -")).exits(0).never_says("An effect");
        let page = finished.says("Result stall of <b>:1;").says("1,234 failed").stdout;
        assert!(page.contains("&lt;b&gt;:1 stalled at") && !page.contains("<b>"), "{name}");
    }
}

#[test]
fn a_result_without_backlogs_is_drawn_without_them() {
    skewer("report tests/fixtures/result-1/run.json --plain --html -")
        .exits(0)
        .never_says("waiting")
        .never_says("Oldest");
}

#[test]
fn the_summary_names_the_ways_of_the_client_and_times_its_connects() {
    let server = Server::redis("");
    skewer(&format!("run {} --keys 10 --rate 500 -n 200 -c 2 --on-outage fail --reconnect-every 10", server.url))
        .exits(0)
        .says("fail on outage, reconnect every 10 requests")
        .says(" connect ")
        .says(" handshake ")
        .never_says("DOWN")
        .never_says("lost connections");
}

/// Whether `new` has all that `old` has.
fn holds(new: &serde_json::Value, old: &serde_json::Value) -> bool {
    use serde_json::Value::{Array, Object};
    match (new, old) {
        (Object(new), Object(old)) => old.iter().all(|(name, old)| new.get(name).is_some_and(|new| holds(new, old))),
        (Array(new), Array(old)) => new.len() == old.len() && new.iter().zip(old).all(|(new, old)| holds(new, old)),
        _ => new == old,
    }
}

#[test]
fn every_saved_document_of_format_1_opens_whole() {
    for name in DOCUMENTS {
        let path = format!("tests/fixtures/result-1/{name}.json");
        assert!(
            holds(&skewer(&format!("report {path} --json -")).exits(0).json().0, &Json::read(Path::new(&path)).0),
            "{name}"
        );
        let page = skewer(&format!("report {path} --html -")).exits(0).stdout;
        // A diff of format 1 holds no histograms to draw.
        assert!(page.contains("<h1>") && (page.contains("<svg") || name == "diff"), "{name}");
    }
}

#[test]
fn a_damaged_or_later_result_is_refused() {
    let (folder, good) =
        (TempDir::new().unwrap(), std::fs::read_to_string("tests/fixtures/result-1/run.json").unwrap());
    let cases = [
        (good[..good.len() / 2].to_owned(), "not a whole skewer result"),
        (good.replacen("\"schema\":1", "\"schema\":2", 1), "upgrade skewer"),
        (good.replacen("\"histogram\":\"HIST", "\"histogram\":\"AAAA", 1), "a histogram is damaged"),
        ("[]".into(), "no \"schema\" number"),
    ];
    for (text, words) in cases {
        std::fs::write(folder.path().join("r.json"), text).unwrap();
        skewer(&format!("report {}/r.json", shown(folder.path()))).exits(2).says(words);
    }
}

#[test]
fn the_published_schema_help_and_manual_are_current() {
    assert!(
        skewer("schema").exits(0).stdout == std::fs::read_to_string("docs/result.schema.json").unwrap(),
        "run: skewer schema > docs/result.schema.json"
    );
    for command in
        "run populate clean compare predict search trace replay capture fit presets report diff schema completions man"
            .split(' ')
    {
        let help = skewer(&format!("{command} --help")).exits(0).stdout;
        assert!(help.rsplit("\n\n").next().unwrap().starts_with("Examples:"), "{help}");
        skewer(&format!("man {command}")).exits(0).says(&format!(".TH skewer-{command} 1"));
    }
    skewer("completions bash").exits(0).says("--value-size");
}
