"""A PostgreSQL cluster that a test may stop and start."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.servers import free_port, is_listening, wait_until


def postgres_program(name):
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    if found is None:
        pytest.skip(f"needs PostgreSQL's {name}")
    return str(found)


class Cluster:
    def __init__(self, *settings):
        self._settings = "".join(f" -c {setting}" for setting in settings)
        self._pg_ctl, initdb = postgres_program("pg_ctl"), postgres_program("initdb")
        # PostgreSQL refuses to run as root, and pytest's own folders are closed to other users.
        self._user = "nobody" if os.geteuid() == 0 else None
        self._folder = tempfile.mkdtemp(prefix="peaktrack-cluster-")
        if self._user:
            shutil.chown(self._folder, self._user)
        self.port = free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self._run(initdb, "-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        self.start()

    def _run(self, *command, check=True):
        # Not subprocess's own `user`: that takes a full fork, which gRPC's threads can crash.
        as_user = ["setpriv", f"--reuid={self._user}"] if self._user else []
        subprocess.run([*as_user, *command], cwd=self._folder, check=check, capture_output=True)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self._folder}{self._settings}"
        self._run(self._pg_ctl, "start", "-D", "data", "-l", "log", "-o", options)

    def crash(self, check=True):
        self._run(self._pg_ctl, "stop", "-D", "data", "-m", "immediate", check=check)

    @contextmanager
    def pooled(self, resets=True):
        """The URL of a PgBouncer in transaction mode, which takes turns with its connections to this cluster."""
        program = shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer") or pytest.skip("needs PgBouncer")
        port, file = free_port(), Path(self._folder, "pgbouncer.ini")
        file.write_text(
            f"[databases]\npostgres = host=127.0.0.1 port={self.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\nserver_round_robin = 1\nserver_login_retry = 0\n"
            # Whatever a client leaves on a connection is then gone by its next transaction.
            f"server_reset_query_always = {int(resets)}\n"
        )
        with subprocess.Popen([program, "-q", *(["-u", self._user] if self._user else []), file]) as process:
            try:
                wait_until(lambda: is_listening(port))
                yield f"postgresql://postgres@127.0.0.1:{port}/postgres"
            finally:
                process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.crash(check=False)
        shutil.rmtree(self._folder)
