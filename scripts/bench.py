#!/usr/bin/env python3
"""End-to-end benchmarks; docs/performance.md has the method. Needs Linux, two idle cores, redis-tools,
openssl and GNU time.

Usage: scripts/bench.py [speed] [sleeping] [paths] [threads] [stand_ins] [real] [populate] [pacing] [pause] [memory]
                        [offline] [dashboard] [noise]

`versus` compares skewer with the other build that OTHER names.
"""

import itertools
import json
import os
import resource
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from harness import CLIENT_CORE, SKEWER, Usage, build, null_server, real_server, skewer, timed

ROUNDS = int(os.environ.get("ROUNDS", "5"))
GETS = "--threads 1 --mix get --json -"
SMALL_GETS = "--dist uniform --key-size 16 --value-size 32 --mix get"
UNIFORM = "--dist uniform --key-size 16 --value-size 32"
GET_LOADS = [("get", 32, 1, 200_000), ("get", 32, 32, 5_000_000)]
LOADS = [*GET_LOADS, ("set", 32, 32, 5_000_000), ("set", 1024, 32, 1_500_000), ("set", 65536, 1, 40_000)]
ETC_GAP_SHAPE = 0.154971

# The number of requests, and what sends them.
Client = tuple[int, Callable[[], Usage]]


def ours(target: str, requests: int, options: str) -> Client:
    def send() -> Usage:
        one_thread = "" if "--threads" in options else "--threads 1"
        usage = skewer(f"run {target} --no-populate {one_thread} --json - -n {requests} {options}")
        assert usage.json()["requests"]["ok"] == requests
        return usage

    return requests, send


def theirs(port: int, requests: int, pipeline: int, options: str = "-t get -d 32") -> Client:
    command = f"redis-benchmark -h 127.0.0.1 -p {port} -c 50 -P {pipeline} -n {requests} -r 100000 {options} -q"
    return requests, lambda: timed([*CLIENT_CORE, *command.split()])


def race(clients: dict[str, Client], ratios: list[tuple[str, str]]) -> None:
    """Interleaves the clients. A ratio is the median of each round's own ratio."""
    rounds = [{name: send() for name, (_, send) in clients.items()} for _ in range(ROUNDS)]
    per_cpu = {name: [clients[name][0] / usages[name].cpu_s for usages in rounds] for name in clients}
    for name, (requests, _) in clients.items():
        per_wall = median(requests / usages[name].wall_s for usages in rounds)
        print(f"{name:32} {median(per_cpu[name]):12,.0f} per CPU-second {per_wall:12,.0f} per second")
    for name, base in ratios:
        each = [a / b for a, b in zip(per_cpu[name], per_cpu[base])]
        print(f"{name} / {base}: {median(each):.2f} ({min(each):.2f} to {max(each):.2f})")


def beside_redis_benchmark(port: int, loads: list[tuple[str, int, int, int]]) -> None:
    """Each load is an operation, its value's size, the pipeline and the number of requests."""
    for op, size, pipeline, requests in loads:
        print(f"\n{op.upper()} of {size} bytes, pipeline {pipeline}")
        options = f"--dist uniform --key-size 16 --value-size {size} --mix {op} -P {pipeline}"
        clients = {
            "redis-benchmark": theirs(port, requests, pipeline, f"-t {op} -d {size}"),
            "skewer": ours(f"redis://127.0.0.1:{port}", requests, options),
        }
        race(clients, [("skewer", "redis-benchmark")])


def speed() -> None:
    with null_server("resp", "--poll") as (port, _):
        beside_redis_benchmark(port, LOADS)


def versus() -> None:
    """The same loads as `speed`, and the default workload."""
    with null_server("resp", "--poll") as (port, _):
        uniform = "--dist uniform --key-size 16"
        loads = [(f"{uniform} --mix {op} --value-size {size} -P {depth}", count) for op, size, depth, count in LOADS]
        for options, requests in [*loads, ("-P 32", 3_000_000)]:
            line = f"run redis://127.0.0.1:{port} --no-populate --threads 1 -n {requests} {options}".split()
            print(f"\n{options}")
            binaries = {"skewer": SKEWER, "other": os.environ["OTHER"]}
            clients: dict[str, Client] = {
                name: (requests, partial(timed, [*CLIENT_CORE, binary, *line])) for name, binary in binaries.items()
            }
            race(clients, [("skewer", "other")])


def sleeping() -> None:
    """Against a server that sleeps when it is idle, a client also pays for waking it."""
    with null_server("resp") as (port, _):
        beside_redis_benchmark(port, GET_LOADS)


def paths() -> None:
    """Only one server at a time may poll, since they share a core."""

    def own_server(server: str, scheme: str, client: Callable[[str, int], Client]) -> Client:
        def send() -> Usage:
            with null_server(*server.split(), "--poll") as (port, _):
                return client(f"{scheme}://127.0.0.1:{port}", port)[1]()

        return client("", 0)[0], send

    with tempfile.TemporaryDirectory() as folder:
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {folder}/key"
        timed(f"openssl req -x509 {key} -out {folder}/cert -subj /CN=localhost".split())
        tls = f"resp --tls {folder}/cert {folder}/key"
        for _, _, pipeline, requests in GET_LOADS:

            def path(options: str, server: str = "resp", scheme: str = "redis", times: int = 1) -> Client:
                line = f"{options} -P {pipeline}"
                return own_server(server, scheme, lambda target, _: ours(target, times * requests, line))

            def their_path(options: str, server: str) -> Client:
                return own_server(server, "", lambda _, port: theirs(port, requests, pipeline, options))

            variants = {
                "default workload": path(""),
                "walk over 10M keys": path("--keys 10M --walk 0.0625"),
                "memcached text": path(SMALL_GETS, "text", "memcached"),
                "memcached meta": path(f"{SMALL_GETS} --protocol meta", "meta", "memcached"),
                "cluster of 3": path(SMALL_GETS, "resp --cluster"),
                "5,000 connections": path(f"{SMALL_GETS} -c 5000", times=3),
                "TLS": path(f"{SMALL_GETS} --tls-skip-verify", tls),
            }
            bases = {
                "plain GET": path(SMALL_GETS),
                "redis-benchmark": their_path("-t get", "resp"),
                "redis-benchmark with TLS": their_path("-t get --tls --insecure", tls),
            }
            ratios = [(name, "plain GET") for name in variants]
            print(f"\nPipeline {pipeline}")
            ratios += [("default workload", "redis-benchmark"), ("TLS", "redis-benchmark with TLS")]
            race(bases | variants, ratios)


def threads() -> None:
    """The open loop's rate is beyond reach, so that no time goes into waiting for the clock."""
    with null_server("resp", "--poll") as (port, _):
        for count in [1, 8, 64]:
            loads = {"closed loop": "", "open loop": "--rate 1G", "open loop with the walk": "--rate 1G --walk 0.0625"}
            options = f"--mix get --key-size 16 -P 32 -c 64 --threads {count}"
            clients = {name: ours(f"redis://127.0.0.1:{port}", 6_000_000, f"{options} {loads[name]}") for name in loads}
            print(f"\n{count} threads")
            race(clients, [("open loop", "closed loop"), ("open loop with the walk", "closed loop")])


def stand_ins() -> None:
    def stand_in(requests: int, arguments: str) -> Client:
        return requests, lambda: skewer(arguments)

    with null_server("resp", "--poll") as (port, _):
        for pipeline, requests in [(1, 300_000), (32, 8_000_000)]:
            server = f"-h 127.0.0.1 -p {port}"
            memtier = f"-t 1 -c 50 -n {requests // 50} --pipeline {pipeline} --ratio 0:1 --key-maximum 100000"
            clients = {
                "skewer run": ours(f"redis://127.0.0.1:{port}", requests, f"{SMALL_GETS} -P {pipeline}"),
                "skewer memtier": stand_in(requests, f"memtier {server} {memtier}"),
                "skewer redis-benchmark": stand_in(
                    requests, f"redis-benchmark {server} -c 50 -P {pipeline} -n {requests} -r 100000 -t get -q"
                ),
                "redis-benchmark": theirs(port, requests, pipeline),
            }
            print(f"\nDo-nothing server, pipeline {pipeline}")
            ratios = [("skewer memtier", "skewer run"), ("skewer redis-benchmark", "skewer run")]
            race(clients, [*ratios, ("skewer redis-benchmark", "redis-benchmark")])


def real() -> None:
    with real_server("redis") as redis_port, real_server("memcached") as memcached_port:
        redis, memcached = f"redis://127.0.0.1:{redis_port}", f"memcached://127.0.0.1:{memcached_port}"
        timed(f"redis-benchmark -h 127.0.0.1 -p {redis_port} -P 32 -n 2000000 -r 100000 -t set -d 32 -q".split())
        for target in [redis, memcached]:
            skewer(f"populate {target} --key-size 16 --value-size 32")
        for pipeline, requests in [(1, 300_000), (32, 2_000_000)]:
            print(f"\nReal servers, pipeline {pipeline}")
            clients = {
                "redis-benchmark": theirs(redis_port, requests, pipeline),
                "skewer on Redis": ours(redis, requests, f"{SMALL_GETS} -P {pipeline}"),
                "skewer on memcached": ours(memcached, requests, f"{SMALL_GETS} -P {pipeline}"),
            }
            race(clients, [("skewer on Redis", "redis-benchmark")])


def populate() -> None:
    """redis-cli gets the very bytes that skewer sends, from Redis's own log of them."""
    keys = 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        with real_server("redis") as port:
            client = ["redis-cli", "-p", str(port)]
            timed([*client, "CONFIG", "SET", "appendonly", "yes", "auto-aof-rewrite-percentage", "0"])
            while "aof_rewrite_in_progress:1" in timed([*client, "INFO", "persistence"]).output:
                pass
            skewer(f"populate redis://127.0.0.1:{port} --keys {keys}")
            timed([*client, "CONFIG", "SET", "appendonly", "no"])
            home = timed([*client, "CONFIG", "GET", "dir"]).output.split()[1]
            os.rename(f"{home}/appendonlydir/appendonly.aof.1.incr.aof", f"{folder}/commands")
        rounds = []
        for _ in range(ROUNDS):
            with real_server("redis") as port:
                piped = timed([*CLIENT_CORE, "redis-cli", "-p", str(port), "--pipe"], f"{folder}/commands")
                assert timed(["redis-cli", "-p", str(port), "DBSIZE"]).output.strip() == str(keys)
            with real_server("redis") as port:
                rounds.append((piped.wall_s, skewer(f"populate redis://127.0.0.1:{port} --keys {keys}").wall_s))
    pipe_s, skewer_s = (median(times) for times in zip(*rounds))
    ratio = median(pipe / own for pipe, own in rounds)
    print(f"\nPopulating {keys:,} keys: redis-cli --pipe {pipe_s:.2f} s, skewer {skewer_s:.2f} s, {ratio:.2f}x as fast")


def ks_distance(gaps_ns: list[int], rate: float) -> float:
    scale_ns = (1 - ETC_GAP_SHAPE) / rate * 1e9
    model = [1 - (1 + ETC_GAP_SHAPE * gap / scale_ns) ** (-1 / ETC_GAP_SHAPE) for gap in sorted(gaps_ns)]
    return float(max(max(p - i / len(model), (i + 1) / len(model) - p) for i, p in enumerate(model)))


def pacing() -> None:
    print()
    paced = f"--no-populate {GETS} {UNIFORM} --duration 5s"
    with null_server("resp", "--gaps") as (port, lines):
        result = skewer(f"run redis://127.0.0.1:{port} {paced} -c 1 --rate 5000").json()
        distance = ks_distance([int(gap) for gap in next(lines).split()], 5000)
        print(f"--rate 5000: KS distance {distance:.3f}, median send lag {result['send_lag_us']['p50']:.2f} us")
    with null_server("resp") as (port, _):
        result = skewer(f"run redis://127.0.0.1:{port} {paced} --rate 52718").json()
        print(f"--rate 52718: reached {result['throughput']:,.0f} ({result['throughput'] / 52718 - 1:+.2%})")
        usage = skewer(f"run redis://127.0.0.1:{port} {paced} --rate 100")
        print(f"--rate 100: {usage.cpu_s / usage.wall_s:.1%} of a core")


def peak_mb(arguments: str) -> tuple[float, float]:
    """Peak memory and wall time. A child of Python would start out with Python's peak, so GNU time measures it."""
    with tempfile.NamedTemporaryFile("r") as report:
        usage = skewer(arguments, [*CLIENT_CORE, "time", "-f", "%M", "-o", report.name])
        return int(report.read()) * 1024 / 1e6, usage.wall_s


def memory() -> None:
    print()
    with null_server("resp") as (port, _):
        for options in [
            "--keys 1e10 -n 1",
            "--keys 1e9 -P 32 -n 3M",
            "--keys 1e10 -P 32 -n 3M",
            "--keys 1e10 -P 32 -n 30M",
            "--keys 1e10 --rate 1G --duration 1s",
            "--keys 1e10 --rate 1G --duration 10s",
            "-P 32 -n 3M -c 500",
            "-P 32 -n 3M -c 5000",
            "--keys 1e10 -n 1 --shard 0/64",
        ]:
            megabytes, wall_s = peak_mb(f"run redis://127.0.0.1:{port} --no-populate {GETS} {options}")
            print(f"{options:40} {megabytes:5.1f} MB {wall_s:6.2f} s")
        with tempfile.TemporaryDirectory() as folder:
            for records in ["1M", "10M"]:
                skewer(f"trace --out {folder}/t.zst --mix get --rate 50k -n {records}")
                megabytes, wall_s = peak_mb(f"replay {folder}/t.zst redis://127.0.0.1:{port} --speed max --threads 1")
                print(f"{'replay of ' + records:40} {megabytes:5.1f} MB {wall_s:6.2f} s")


def pause() -> None:
    with real_server("redis") as port:
        pid = int(timed(["redis-cli", "-p", str(port), "INFO", "server"]).output.split("process_id:")[1].split()[0])
        for delay_s, action in [(5, signal.SIGSTOP), (6, signal.SIGCONT)]:
            threading.Timer(delay_s, os.kill, [pid, action]).start()
        result = skewer(f"run redis://127.0.0.1:{port} --no-populate --rate 10k --json -").json()
    print(f"\nRedis stopped for 1 s of 10: p99 {result['latency_us']['p99'] / 1e6:.3f} s")


def offline() -> None:
    """By wall time, start-up included."""
    print()
    for arguments, requests in [
        ("trace --out /dev/null --rate 50k -n 20M", 20e6),
        ("trace --out /dev/null --rate 50k -n 20M --zstd", 20e6),
        ("trace --out /dev/null --rate 50k -n 20M --format oraclegeneral", 20e6),
        ("predict --keys 1M --method simulation --cache-items 100k -n 30M --warmup 1s", 30e6),
        ("predict --keys 1M --method simulation --cache-items 100k -n 30M --warmup 1s --dist uniform", 30e6),
        ("predict --keys 1e9", 0),
        ("compare --dist uniform --dist zipf:0.99 --dist pareto:0.54", 0),
    ]:
        wall_s = median(skewer(arguments, CLIENT_CORE if requests else []).wall_s for _ in range(min(ROUNDS, 3)))
        print(f"{arguments}: {wall_s:.2f} s" + (f", {requests / wall_s / 1e6:.1f}M requests/s" if requests else ""))


def dashboard() -> None:
    """Both views run on a terminal that `script` provides, on the one core that the worker has."""
    with null_server("resp") as (port, _), tempfile.NamedTemporaryFile("r") as saved:

        def run(view: str) -> tuple[float, float]:
            options = f"--no-populate --mix get --threads 1 -P 32 -d 3s {view} --json {saved.name}"
            line = f"stty cols 80 rows 24; TERM=xterm {SKEWER} run redis://127.0.0.1:{port} {options}"
            usage = timed([*CLIENT_CORE, "script", "-qec", line, os.devnull])
            result = json.loads(Path(saved.name).read_text())
            return result["throughput"], 1 - result["generator"]["cpu_s"] / usage.cpu_s

        rounds = [(run(""), run("--plain")) for _ in range(ROUNDS)]
    ratios = [live[0] / plain[0] for live, plain in rounds]
    print(f"\nDashboard / --plain throughput: {median(ratios):.3f} ({min(ratios):.3f} to {max(ratios):.3f})")
    live_share, plain_share = (median(one[1] for one in view) for view in zip(*rounds))
    print(f"CPU outside the worker: {live_share:.2%} with the dashboard, {plain_share:.2%} without")


def noise() -> None:
    """How often `diff` calls two results of one set-up different."""
    print()
    with real_server("redis") as port, tempfile.TemporaryDirectory() as folder:
        target = f"redis://127.0.0.1:{port} --keys 10k"
        skewer(f"populate {target}")
        for options, count in [("-d 2s --interval 200ms", 16), ("-d 500ms --repeat 5", 12)]:
            paths = [f"{folder}/{index}.json" for index in range(count)]
            for path in paths:
                skewer(f"run {target} --no-populate {options} --json {path}")
            diffs = [skewer(f"diff {old} {new} --json -").json() for old, new in itertools.combinations(paths, 2)]
            different = sum(any(change["significant"] for change in diff["changes"]) for diff in diffs)
            print(f"{options}: {different} of {len(diffs)} pairs were called different")


def main() -> None:
    of_speed = [speed, sleeping, paths, threads, stand_ins, real, populate]
    others = [pacing, pause, memory, offline, dashboard, noise]
    benchmarks = {benchmark.__name__: benchmark for benchmark in of_speed + others}
    if "OTHER" in os.environ:
        benchmarks["versus"] = versus
    if not set(sys.argv[1:]) <= set(benchmarks):
        raise SystemExit(__doc__)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    build()
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()


if __name__ == "__main__":
    main()
