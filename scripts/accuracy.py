#!/usr/bin/env python3
"""Sets `skewer predict` against real servers over a grid; docs/prediction.md has the method.

Usage: scripts/accuracy.py [POLICY]...
"""

import itertools
import sys

from harness import build, skewer

SERVERS = {
    "redis-lru": "local:redis --eviction allkeys-lru",
    "redis-lfu": "local:redis --eviction allkeys-lfu",
    "memcached": "local:memcached",
    **{f"redis-volatile-{by}": f"local:redis --eviction volatile-{by}" for by in ["lru", "lfu", "random", "ttl"]},
}
MEMORIES = ["8mb", "16mb", "32mb"]
KEYS = {"uniform": "--dist uniform", "zipf": "--dist zipf:0.99", "walk": "--dist zipf:0.99 --walk 0.0625"}
SIZES = {"fixed": "--key-size 16 --value-size 200", "etc": ""}
TRAFFIC = "--keys 200k --mix get --fill-on-miss --rate 40k --connections 4 --warmup 6s --duration 5s --json -"


def main() -> None:
    if not set(sys.argv[1:]) <= set(SERVERS):
        raise SystemExit(__doc__)
    build()
    for policy in sys.argv[1:] or SERVERS:
        errors = []
        is_volatile = "volatile" in policy
        grid = itertools.product(["16mb"], KEYS, ["etc"]) if is_volatile else itertools.product(MEMORIES, KEYS, SIZES)
        for memory, keys, sizes in grid:
            ttl = "--ttl 5s..60s" if is_volatile else ""
            workload = f"{TRAFFIC} {KEYS[keys]} {SIZES[sizes]} {ttl} --memory {memory} --seed 1"
            predicted = 1 - skewer(f"predict --policy {policy} {workload}", []).json()["curve"][0]["miss_ratio"]
            measured = skewer(f"run {SERVERS[policy]} {workload}", []).json()["hit_ratio"]
            errors.append(100 * (predicted - measured))
            print(f"{policy} {memory:>4} {keys:7} {sizes:5} {measured:.4f} measured, {errors[-1]:+.2f}", flush=True)
        within = sum(abs(error) <= 1 for error in errors)
        print(f"{policy}: worst {max(errors, key=abs):+.2f} points, {within} of {len(errors)} within 1\n")


if __name__ == "__main__":
    main()
