"""A dashboard for tests, and sessions to look at."""

import http.client
import json
import shutil
import subprocess
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import pytest

from peaktrack import Client
from peaktrack_service.api.access import TlsFiles
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.storage.store import Store
from peaktrack_service.web.metrics import Metrics
from peaktrack_service.web.server import Dashboard
from tests.support.driving import bowl


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str


def fetch(url, path="/", method="GET", tls=None, body=None, **headers):
    address = urlsplit(url).netloc
    connection = http.client.HTTPSConnection(address, context=tls) if tls else http.client.HTTPConnection(address)
    with closing(connection):
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read().decode())


def call(url, method, path, body=None, token=None, **headers):
    """The status and the JSON of a request under /v1."""
    headers = {"Content-Type": "application/json", **({"Authorization": f"Bearer {token}"} if token else {}), **headers}
    reply = fetch(url, f"/v1{path}", method, body=None if body is None else json.dumps(body), **headers)
    return reply.status, json.loads(reply.text)


class Site(NamedTuple):
    url: str
    client: Client
    store: Store
    metrics: Metrics

    def ask(self, query, **arguments):
        """The answer to one of the page's queries, asked again while it is partial."""
        while True:
            reply = fetch(self.url, f"/api/{query}?{urlencode({'session': 'plant', **arguments})}")
            assert reply.status == 200, reply.text
            answer = json.loads(reply.text)
            if "quick" in arguments or answer.get("complete", answer.get("exact", True)):
                return answer


@contextmanager
def open_site(db, listen="127.0.0.1:0", **settings):
    with closing(Store(db)) as store:
        metrics = Metrics(store)
        dashboard = Dashboard(store, metrics, listen, **settings)
        try:
            yield Site(dashboard.url, Client(EmbeddedTransport(store)), store, metrics)
        finally:
            dashboard.stop()


def drive_with_spikes(session, batches, spikes):
    """Batches of 100 on the bowl. `spikes` gives other values by evaluation, counted from this call."""
    for batch in range(batches):
        numbered = enumerate(session.ask_many(100), 100 * batch + 1)
        session.tell_many([(each, spikes.get(number, bowl(each.params))) for number, each in numbered])


def certificate(tmp_path):
    files = TlsFiles(tmp_path / "site.pem", tmp_path / "site.key")
    command = [shutil.which("openssl") or pytest.skip("needs openssl"), "req", "-x509", "-nodes", "-subj", "/CN=site"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-out", files.certificate, "-keyout", files.key]
    subprocess.run(command, capture_output=True, check=True)
    return files
