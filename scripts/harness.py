"""What the scripts share: the release build, servers on loopback, and timed runs."""

import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
RELEASE = ROOT / "target" / "release"
SKEWER = os.environ.get("SKEWER", str(RELEASE / "skewer"))
CLIENT_CORE = ["taskset", "-c", "0"]
SERVER_CORE = ["taskset", "-c", "1"]


def build() -> None:
    """Builds the release binaries, unless SKEWER names the one to measure."""
    if "SKEWER" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--bins", "--examples"], cwd=ROOT, check=True)


@dataclass
class Usage:
    """What a finished process printed and used, from its start to its end."""

    output: str
    wall_s: float
    cpu_s: float

    def json(self) -> Any:
        return json.loads(self.output)


def timed(command: list[str], stdin: str = os.devnull) -> Usage:
    with open(stdin, "rb") as source, tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.monotonic()
        process = subprocess.Popen(command, stdin=source, stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.monotonic() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if process.returncode != 0:
            raise SystemExit(f"{' '.join(command)} failed:\n{err.read()}")
        return Usage(out.read(), wall_s, usage.ru_utime + usage.ru_stime)


def skewer(arguments: str, prefix: list[str] = CLIENT_CORE) -> Usage:
    return timed([*prefix, SKEWER, *arguments.split()])


@contextmanager
def null_server(*arguments: str) -> Iterator[tuple[int, Iterator[str]]]:
    """The do-nothing server's port, and the lines that it prints."""
    command = [*SERVER_CORE, str(RELEASE / "examples" / "null_server"), *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            yield int(server.stdout.readline()), server.stdout
        finally:
            server.kill()


@contextmanager
def real_server(kind: str) -> Iterator[int]:
    """The port of a fresh redis or memcached."""
    port = free_port()
    command = {
        "redis": ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""],
        "memcached": ["memcached", "-l", "127.0.0.1", "-p", str(port), "-u", "nobody", "-t", "1", "-m", "2048"],
    }[kind]
    with serving([*SERVER_CORE, *command], port):
        yield port


@contextmanager
def serving(command: list[str], port: int) -> Iterator[None]:
    """Runs a server in an empty folder, and waits until it listens on `port`."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as server:
            try:
                while server.poll() is None and not is_listening(port):
                    time.sleep(0.01)
                if server.poll() is not None:
                    log.seek(0)
                    raise SystemExit(f"{' '.join(command)} did not start:\n{log.read()}")
                yield
            finally:
                server.kill()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port: int = probe.getsockname()[1]
    return port


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
