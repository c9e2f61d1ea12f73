"""The servers and certificates that the manual's commands assume, for check_docs.py."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from harness import free_port, serving

# Stands in for the system's trusted roots. It is not ca.crt, so a command that forgets --tls-ca fails.
SYSTEM_ROOT = "system-root.crt"


def make_certificates(folder: Path) -> None:
    """Writes NAME.crt and NAME.key for each name. One without a signer is self-signed."""
    signers = {"ca": "", "client": "ca", "private": "ca", "system-root": "", "public": "system-root", "server": ""}
    for name, signer in signers.items():
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN={name}"
        command += f" -keyout {name}.key -out {name}.crt -addext subjectAltName=IP:127.0.0.1"
        if signer:
            command += f" -CA {signer}.crt -CAkey {signer}.key -addext basicConstraints=CA:FALSE"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


def wait_for_replica(primary: int) -> None:
    """A reader's replica has long been in step with its primary, so ours must be before a command runs."""
    for _ in range(500):
        info = subprocess.check_output(["redis-cli", "-h", "127.0.0.1", "-p", str(primary), "INFO", "replication"])
        if b"state=online" in info:
            return
        time.sleep(0.02)
    raise SystemExit("the replica did not connect to its primary")


@contextmanager
def servers(folder: Path) -> Iterator[dict[str, int]]:
    """Starts fresh servers, and gives the loopback port that stands in for each address of the manual.

    Their certificates and configuration files go into `folder`.
    """
    make_certificates(folder)
    with ExitStack() as running:

        def start(command: str) -> int:
            port = free_port()
            running.enter_context(serving(command.replace("PORT", str(port)).split(), port))
            return port

        def redis(options: str = "--port PORT") -> int:
            return start(f"redis-server --bind 127.0.0.1 --repl-diskless-sync-delay 0 {options} --save")

        def tls_redis(name: str, options: str) -> int:
            files = f"--tls-cert-file {folder}/{name}.crt --tls-key-file {folder}/{name}.key"
            return redis(f"--port 0 --tls-port PORT {files} {options}")

        def sentinel(name: str, primary: int) -> int:
            configuration = folder / f"{name}.conf"
            configuration.write_text(f"sentinel monitor mymaster 127.0.0.1 {primary} 2\n")
            return start(f"redis-server {configuration} --sentinel --bind 127.0.0.1 --port PORT")

        def memcached(options: str = "") -> int:
            return start(f"memcached -l 127.0.0.1 -p PORT -u nobody -t 1 {options}")

        primary = redis()
        redis(f"--port PORT --replicaof 127.0.0.1 {primary}")
        wait_for_replica(primary)
        pool = [memcached() for _ in range(3)]
        yield {
            "redis://127.0.0.1:6379": redis(),
            "redis://cache:6379": redis(),
            "redis://other:6379": redis(),
            "redis://primary:6379": primary,
            "redis+sentinel://sentinel-1:26379": sentinel("sentinel-1", primary),
            "redis+sentinel://sentinel-2:26379": sentinel("sentinel-2", primary),
            "rediss://cache.internal:6380": tls_redis("private", f"--tls-ca-cert-file {folder}/ca.crt"),
            "rediss://host:6379": tls_redis("public", "--tls-auth-clients no"),
            "memcached://127.0.0.1:11211": pool[0],
            "memcached://127.0.0.1:11212": pool[1],
            "memcached://127.0.0.1:11213": pool[2],
            "memcached://a:11211": pool[0],
            "memcached://b:11211": pool[1],
            "memcached://c:11211": pool[2],
            "memcached+tls://127.0.0.1:11211": memcached(
                f"-Z -o ssl_chain_cert={folder}/server.crt,ssl_key={folder}/server.key"
            ),
        }
