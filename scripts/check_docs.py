#!/usr/bin/env python3
"""Runs the manual's shell commands against throwaway servers, and fails if one does not work.

Each page gets a temporary folder and fresh servers, and its `sh` blocks run in order, through bash. A code block
whose first line is a comment such as `# shop.toml` is saved under that name, for later commands to use.
SKEWER names the binary to check; without it, the release binary is built.

The commands differ from the page's in these ways (see docs_wrapper.py):
- Each address becomes that of a server in docs_servers.py. A command with any other address is refused.
- Durations become 1 s. A command that gives no length gets a short one: 1 s for `run`, 200 ms for each step of
  `search`, 50k requests for `compare` and 100k for `predict`.
- Millions of keys, requests or requests a second become a hundredth of that: 1M is 10k.
- A command must exit with 0, or with 3 if it has --slo or --fail-on-regression.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from docs_servers import SYSTEM_ROOT, servers
from harness import ROOT, SKEWER, build

TIMEOUT_S = 120

# Commands that start with these words are listed, and not run.
NOT_RUN = {
    "cargo": "builds or installs skewer",
    "scripts/test": "is the test suite itself",
    "docker compose": "needs a Docker engine",
    "kubectl": "needs a Kubernetes cluster",
    "sbatch": "needs Slurm",
}

# A page's PATH holds only the programs below, so any other is "not found".
WRAPPED = ["skewer", "redis-cli"]
SUPPLIED = ["redis-server", "valkey-server", "memcached"]  # these do nothing, as the page's servers are already up
UNCHANGED = ["cat", "date", "ln", "mkdir", "mpirun", "sleep"]

# The files that pages expect their reader to have.
READERS_FILES = ["ca.crt", "client.crt", "client.key", "server.crt"]

# Each command has a bash of its own, so variables and the current folder are handed on in a file. A failure is noted
# in a file too, because bash forgets the exit code of a command in the background or within $(…).
SHELL = """
source "$DOCS_STATE"
set -o allexport -o errexit -o pipefail
command_not_found_handle() {
  echo "$1 is not among the programs in scripts/check_docs.py" >&2
  echo 127 >>"$DOCS_FAILURES"
  return 127
}
eval "$1"
wait
{ export -p; printf 'cd %q\\n' "$PWD"; } >"$DOCS_STATE"
"""
WRAPPER = f"""
{shlex.join([sys.executable, str(ROOT / "scripts" / "docs_wrapper.py")])} "${{0##*/}}" "$@" && exit
code=$?
echo $code >>"$DOCS_FAILURES"
exit $code
"""

BASH = shutil.which("bash") or "bash"
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks_of(page: Path) -> Iterator[tuple[int, str, str]]:
    """Each code block's first line number, language and text."""
    text = page.read_text()
    for block in BLOCK.finditer(text):
        yield text.count("\n", 0, block.start(2)) + 1, block[1], block[2]


def commands_of(block: str, first_line: int) -> Iterator[tuple[int, str]]:
    """Each command with its line number. A command takes as many lines as bash needs to complete it."""
    pending: list[str] = []
    lines = block.splitlines()
    for index, line in enumerate(lines):
        if not pending and line.strip()[:1] in ("", "#"):
            continue
        pending.append(line)
        command = "\n".join(pending).strip()
        is_open = line.endswith("\\") or subprocess.run([BASH, "-n", "-c", command], capture_output=True).stderr
        if not is_open or index == len(lines) - 1:
            yield first_line + index + 1 - len(pending), command
            pending = []


def install_programs(folder: Path) -> None:
    folder.mkdir()
    for name in WRAPPED + SUPPLIED:
        (folder / name).write_text("#!/bin/sh\n" + (WRAPPER if name in WRAPPED else ""))
        (folder / name).chmod(0o755)
    for name in UNCHANGED:
        (folder / name).symlink_to(shutil.which(name) or sys.exit(f"{name} is not installed"))


class Terminal:
    """Where a page's commands are typed. They run in `folder`, and the check's own files stay outside it."""

    def __init__(self, private: Path, ports: dict[str, int]) -> None:
        self.folder = private / "page"
        self.folder.mkdir()
        for name in READERS_FILES:
            shutil.copy(private / name, self.folder)
        install_programs(private / "bin")
        (private / "state").touch()
        self.failures = private / "failures"
        # Nothing else is inherited, so that a SKEWER_PASSWORD or a launcher's variables cannot change the outcome.
        self.environment = {
            "PATH": str(private / "bin"),
            "HOME": str(self.folder),
            "TMPDIR": str(private),
            "SSL_CERT_FILE": str(private / SYSTEM_ROOT),
            "DOCS_SKEWER": os.path.abspath(shutil.which(SKEWER) or sys.exit(f"{SKEWER} is not a program")),
            "DOCS_REAL_PATH": os.environ["PATH"],
            "DOCS_PORTS": json.dumps(ports),
            "DOCS_STATE": str(private / "state"),
            "DOCS_FAILURES": str(self.failures),
            # Open MPI must start its processes on this machine without ssh, whatever its cores and its user.
            "OMPI_MCA_plm": "isolated",
            "OMPI_MCA_rmaps_base_oversubscribe": "1",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        }

    def run(self, command: str) -> str | None:
        """Runs a command, and says what went wrong, if anything did."""
        if re.search(r"(^|[\s;&|(<>=])['\"]?/(?!dev/null)\w", command):
            return "refused: an absolute path could get round the page's PATH, or leave its folder"
        self.failures.write_text("")
        with tempfile.TemporaryFile("w+", errors="replace") as errors:
            shell = subprocess.Popen(
                [BASH, "-c", SHELL, "bash", command],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                start_new_session=True,
            )
            try:
                code = shell.wait(TIMEOUT_S)
                noted = self.failures.read_text().split()
                problem = f"exit code {code or noted[0]}" if code or noted else None
            except subprocess.TimeoutExpired:
                problem = f"still running after {TIMEOUT_S} s"
            finally:
                stop(shell)
            errors.seek(0)
            return problem and "\n    ".join([problem, *errors.read().splitlines()[-8:]])


def stop(shell: subprocess.Popen[bytes]) -> None:
    """Ends a shell and all that it started. SIGTERM comes first, so that mpirun can end its own processes."""
    with suppress(ProcessLookupError):
        for how in (signal.SIGTERM, signal.SIGKILL):
            os.killpg(shell.pid, how)
            time.sleep(2)
    shell.wait()


def check(page: Path) -> bool:
    """Runs a page's commands, prints the outcome, and tells whether all of them worked."""
    name = os.path.relpath(page)
    start = time.monotonic()
    ran = failed = 0
    with tempfile.TemporaryDirectory() as private, servers(Path(private)) as ports:
        terminal = Terminal(Path(private), ports)
        for first_line, language, block in blocks_of(page):
            if language != "sh":
                if file := re.match(r"# ([\w-]+\.\w+)\n", block):
                    (terminal.folder / file[1]).write_text(block)
                continue
            for line, command in commands_of(block, first_line):
                command = command.replace("cargo run --release -- ", "skewer ")
                if words := next((words for words in NOT_RUN if re.match(rf"{words}(\s|$)", command)), None):
                    print(f"{name}:{line}: not run: {words} {NOT_RUN[words]}")
                    continue
                ran += 1
                if problem := terminal.run(command):
                    failed += 1
                    print(f"{name}:{line}: FAILED: {command}\n    {problem}", flush=True)
    print(f"{name}: {ran - failed} of {ran} commands worked, in {time.monotonic() - start:.0f} s", flush=True)
    return failed == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", metavar="PAGE", nargs="*", type=Path, help="default: README.md and docs/*.md")
    pages = parser.parse_args().pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    # Like Ctrl-C, SIGTERM must unwind the stack, which is what stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    build()
    sys.exit(0 if all([check(page) for page in pages]) else 1)


if __name__ == "__main__":
    main()
