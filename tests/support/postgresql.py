"""A PostgreSQL with its default settings, which a test may stop."""

import os
import subprocess
from contextlib import contextmanager

import psycopg

from tests.support.server import free_port


class PostgreSQL:
    def __init__(self, shell):
        self._shell = shell
        self.url = self._run('echo "postgres://$PGUSER:$PGPASSWORD@$PGHOST:$PGPORT/$PGDATABASE"')

    def stop(self):
        self._run("pg_ctlcluster --mode fast $PGVERSION regress stop")

    def start(self):
        self._run("pg_ctlcluster $PGVERSION regress start")

    def connections(self):
        with psycopg.connect(self.url) as database:
            return database.execute("SELECT sum(numbackends) FROM pg_stat_database").fetchone()[0]

    def _run(self, command):
        print(f'output=$({command}); echo "ended $? $output"', file=self._shell.stdin, flush=True)
        line = next(line for line in self._shell.stdout if line.startswith("ended "))
        _, status, output = line.split(" ", 2)
        assert status == "0", f"{command}: {output}"
        return output.strip()


@contextmanager
def own_postgresql():
    with subprocess.Popen(
        ["pg_virtualenv", "-t", "sh"],
        env={"PATH": os.environ["PATH"], "PGPORT": str(free_port()), "LC_ALL": "C.UTF-8"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as shell:
        try:
            yield PostgreSQL(shell)
        finally:
            shell.communicate()
