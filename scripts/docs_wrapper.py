"""What a page runs in place of skewer and redis-cli, for check_docs.py.

It points the command at the page's own servers, shortens it, runs it and judges its exit code. Working on arguments
rather than on the page's text lets bash deal with quotes, braces, variables and loops first.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack

# These take a host and a port as options, and have a default for both.
MEMTIER = {"memtier", "memtier_benchmark"}
REDIS_TOOLS = {"redis-benchmark", "valkey-benchmark", "redis-cli"}

ADDRESS = re.compile(
    r"(?P<option>--[\w-]+=)?(?:(?P<scheme>[\w+]+)://)?(?P<user>.*@)?"
    r"(?P<host>[\w.-]+|\[.*\])(?::(?P<port>\d+))?(?P<rest>[/?].*)?"
)
DEFAULT_PORTS = {"memcached": "11211", "memcached+tls": "11211", "redis+sentinel": "26379"}

DURATIONS = {"--duration", "--test-time", "--warmup"}
COUNTS = {"--keys", "--rate", "--requests", "-n"}
# Given to a command that does not say how long it runs.
LENGTHS = {
    "run": ["--duration", "1s"],
    "search": ["--duration", "200ms"],
    "compare": ["--requests", "50k"],
    "predict": ["--requests", "100k"],
}


class Refused(Exception):
    """The command might reach a server that is not the page's own."""


def own_port(scheme: str, host: str, port: str | None) -> int:
    """The port of the page's server that stands in for this address."""
    ports: dict[str, int] = json.loads(os.environ["DOCS_PORTS"])
    scheme = scheme.replace("valkey", "redis")
    host = "127.0.0.1" if host == "localhost" else host
    address = f"{scheme}://{host}:{port or DEFAULT_PORTS.get(scheme, '6379')}"
    if address not in ports:
        raise Refused(f"{address} is not among the addresses in scripts/docs_servers.py")
    return ports[address]


def with_own_address(word: str) -> str:
    """Rewrites a URL or a bare host:port, and leaves any other word alone."""
    found = ADDRESS.fullmatch(word)
    if not found or not (found["scheme"] or found["port"]):
        if "://" in word:
            raise Refused(f"no server stands in for {word}")
        return word
    scheme = found["scheme"] or ("memcached" if found["port"].startswith("112") else "redis")
    port = own_port(scheme, found["host"], found["port"])
    return f"{word[:found.start('host')]}127.0.0.1:{port}{found['rest'] or ''}"


def with_own_targets(arguments: list[str]) -> list[str]:
    """For skewer's own commands, where commas can join targets. `--dist zipf:1` only looks like host:port."""
    return [
        word if option == "--dist" else ",".join(map(with_own_address, word.split(",")))
        for option, word in zip(["", *arguments], arguments)
    ]


def with_own_host_and_port(tool: str, arguments: list[str]) -> list[str]:
    """For the other tools' command lines. It always gives -h and -p, so that their defaults are never used."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("-h", "--host", *(["-s", "--server"] if tool in MEMTIER else []), default="localhost")
    parser.add_argument("-p", "--port")
    parser.add_argument("-u", "--uri", "-S", "--unix-socket", *([] if tool in MEMTIER else ["-s"]), dest="other")
    server, rest = parser.parse_known_args(arguments)
    # Joined options such as -qh could hide a host from the parser above.
    if server.other or any(re.match(r"-[a-zA-Z0-9][a-zA-Z]", word) for word in arguments):
        raise Refused("name the server by host and port, and write each option as a word of its own")
    scheme = "memcached" if any("memcache_" in word for word in rest) else "redis"
    return ["-h", "127.0.0.1", "-p", str(own_port(scheme, server.host, server.port or "6379")), *rest]


def shortened(command: str, arguments: list[str]) -> list[str]:
    """Only well-formed values are changed, so skewer still gets to refuse the others."""
    is_tool = command in MEMTIER | REDIS_TOOLS
    short = []
    for option, word in zip(["", *arguments], arguments):
        if is_tool and option in DURATIONS and word.isdigit():
            word = "1"
        elif option in DURATIONS | {"-d"} and re.fullmatch(r"\d+[smh]", word):
            word = "1s"
        elif option in COUNTS and re.fullmatch(r"\d+M", word):
            word = word.replace("M", "0k")
        short.append(word)
    if not {"--duration", "-d", "--requests", "-n"} & {word.partition("=")[0] for word in arguments}:
        short += LENGTHS.get(command, [])
    return short


def run(program: str, arguments: list[str]) -> int:
    # Under another name, such as memtier_benchmark, skewer takes no subcommand.
    start = [program, *arguments[:1]] if program == "skewer" else [program]
    command, arguments = start[-1], arguments[len(start) - 1:]
    if command in MEMTIER | REDIS_TOOLS:
        arguments = with_own_host_and_port(command, arguments)
    else:
        arguments = with_own_targets(arguments)
    arguments = shortened(command, arguments)

    # The page's PATH has no real servers, and skewer needs them for `local:` targets.
    os.environ["PATH"] = os.environ["DOCS_REAL_PATH"]
    skewer = os.environ["DOCS_SKEWER"]
    with ExitStack() as background:
        if command == "capture":
            # An idle server would leave nothing to record.
            targets = [word for word in arguments if "://" in word]
            load = "--keys 1k --rate 2k --duration 30s --no-populate --fill-on-miss".split()
            traffic = subprocess.Popen([skewer, "run", *targets, *load], stdout=subprocess.DEVNULL)
            background.enter_context(traffic)
            background.callback(traffic.kill)
        code = subprocess.call([*start, *arguments], executable=program if program == "redis-cli" else skewer)
    return code


def main() -> None:
    program, *arguments = sys.argv[1:]
    try:
        code = run(program, arguments)
    except Refused as reason:
        sys.exit(f"refused: {reason}")
    # Exit code 3 is a verdict on the machine's speed, and only these options ask for one.
    is_verdict = code == 3 and bool({"--slo", "--fail-on-regression"} & set(arguments))
    sys.exit(0 if is_verdict else code)


if __name__ == "__main__":
    main()
