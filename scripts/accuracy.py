#!/usr/bin/env python3
"""Sets `skewer predict` against real servers; docs/prediction.md has the method.

Usage: scripts/accuracy.py [grid | policies | round-trip | pages]... [redis-7 | redis-8 | valkey-9 | memcached]...
"""

import itertools
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from harness import ROOT, build, skewer


@dataclass
class Server:
    target: str
    folder: str = ""


SERVERS = {
    "redis-7": Server("local:redis"),
    "redis-8": Server("local:redis", str(ROOT / "target" / "servers" / "redis-8")),
    "valkey-9": Server("local:valkey", str(ROOT / "target" / "servers" / "valkey-9")),
    "memcached": Server("local:memcached"),
}
# Each with the memory that holds about half of the keys.
VALUES = {
    "tiny": "--value-size 32 --memory 7mb",
    "fixed": "--key-size 16 --value-size 200 --memory 12mb",
    "etc": "--memory 16mb",
}
KEYS = {"uniform": "--dist uniform", "zipf": "--dist zipf:0.99", "walk": "--dist zipf:0.99 --walk 0.0625"}
TTLS = {"no ttl": "", "ttl": "--ttl 3s..30s"}
POLICIES = ["allkeys-lfu", "allkeys-random", "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"]
TRAFFIC = "--mix get --fill-on-miss --rate 20k --seed 1"
SHORT = "--keys 100k --warmup 6s --duration 4s"

# A cell's name, and its predicted and measured hit ratios.
Cell = tuple[str, float, float]


def measure(server: Server, options: str) -> tuple[float, float]:
    line = f"{server.target} {TRAFFIC} {options} --json -"
    predicted = 1 - skewer(f"predict {line}", []).json()["curve"][0]["miss_ratio"]
    return predicted, skewer(f"run {line}", []).json()["hit_ratio"]


def grid(server: Server) -> Iterator[Cell]:
    for values, keys, ttl in itertools.product(VALUES, KEYS, TTLS):
        yield f"{values} {keys} {ttl}", *measure(server, f"{SHORT} {VALUES[values]} {KEYS[keys]} {TTLS[ttl]}")


def policies(server: Server) -> Iterator[Cell]:
    for policy in POLICIES if server.target != "local:memcached" else []:
        yield policy, *measure(server, f"{SHORT} --memory 10mb {KEYS['zipf']} {TTLS['ttl']} --eviction {policy}")


def round_trip(server: Server) -> Iterator[Cell]:
    """Runs the line that the answer gives. memcached takes whole MiB, so it is held to what that much should give."""
    for goal, workload in itertools.product([0.8, 0.95], ["--dist uniform --value-size 32", "--dist zipf:0.99"]):
        line = f"predict {server.target} {TRAFFIC} --keys 40k {workload} --hit-ratio {goal} --duration 5s --json -"
        sizing = skewer(line, []).json()["sizings"][0]
        measured = skewer(sizing["confirm"].removeprefix("skewer ") + " --json -", []).json()["hit_ratio"]
        yield f"{goal:.0%} {workload}", sizing["predicted_hit_ratio"] if sizing["eviction"] is None else goal, measured


def pages(server: Server) -> Iterator[Cell]:
    """Long enough for memcached to move pages between its slab classes."""
    for keys in ["uniform"] if server.target == "local:memcached" else []:
        yield keys, *measure(server, f"--keys 200k --warmup 70s --duration 10s --memory 48mb {KEYS[keys]}")


PARTS: dict[str, Callable[[Server], Iterator[Cell]]] = {
    "grid": grid,
    "policies": policies,
    "round-trip": round_trip,
    "pages": pages,
}


def main() -> None:
    chosen = set(sys.argv[1:])
    if not chosen <= PARTS.keys() | SERVERS.keys():
        raise SystemExit(__doc__)
    build()
    path = os.environ["PATH"]
    parts = [part for part in PARTS if part in chosen] or list(PARTS)
    for part, name in itertools.product(parts, [name for name in SERVERS if name in chosen] or SERVERS):
        server = SERVERS[name]
        if server.folder and not os.path.isdir(server.folder):
            raise SystemExit(f"{name} is missing; run scripts/fetch-servers")
        os.environ["PATH"] = os.pathsep.join(filter(None, [server.folder, path]))
        errors = []
        for cell, predicted, measured in PARTS[part](server):
            errors.append(100 * (predicted - measured))
            print(f"{name} {cell:36} {measured:.4f} measured, {errors[-1]:+.2f}", flush=True)
        if errors:
            near, within = (sum(abs(error) <= most for error in errors) for most in (0.5, 1))
            worst = max(errors, key=abs)
            print(f"{part} {name}: worst {worst:+.2f}; of {len(errors)}, {near} within 0.5, {within} within 1\n")


if __name__ == "__main__":
    main()
