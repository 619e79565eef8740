"""Plants, brokers and bridges for the tests."""

import json
import queue
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import closing
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from itertools import pairwise
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from peaktrack.bridges import Fault, Query, Surroundings
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.driver import PlantDriver
from peaktrack.bridges.core.loop import Bridge
from peaktrack.bridges.core.memory import MemoryFile
from peaktrack.bridges.log import Log
from peaktrack.bridges.stop import Stop
from peaktrack.files.toml import Table
from tests.support.servers import free_port

EXAMPLES = Path(__file__).parents[3] / "examples" / "bridges"


def eventually(condition, seconds=60):
    assert Stop().wait(condition, seconds), "it did not come about in time"


def largest_move(values):
    return round(max(abs(after - before) for before, after in pairwise(values)), 6)


def loopback_only(port=None):
    """Channel Access broadcasts its searches and beacons unless it is told all this."""
    port, repeater = str(port or free_port()), str(free_port())
    lists = ("CA_ADDR_LIST", "CAS_INTF_ADDR_LIST", "CAS_BEACON_ADDR_LIST")
    settings = dict.fromkeys(lists, "127.0.0.1") | {"CA_AUTO_ADDR_LIST": "NO", "CAS_AUTO_BEACON_ADDR_LIST": "NO"}
    settings |= {"CA_SERVER_PORT": port, "CAS_SERVER_PORT": port}
    settings |= {"CA_REPEATER_PORT": repeater, "CAS_BEACON_PORT": repeater}
    return {f"EPICS_{name}": value for name, value in settings.items()}


class Recorder(Log):
    def __init__(self):
        super().__init__(as_json=True)
        self.events = []

    def say(self, event, message, **facts):
        self.events.append({"event": event, "message": message, **facts})
        print(event, message)

    def said(self, event):
        return [each["message"] for each in self.events if each["event"] == event]


def make_link(kind, content, folder, space, timeout=20):
    link = kind(Table(content, "plant.toml", "link."), Surroundings(folder, timeout, Stop(), "rig", Recorder()))
    link.bind(space)
    return link


def read(link, key="value", since=None):
    """One signal as the link gives it."""
    found = link.read(Query([key], [key], time.monotonic() if since is None else since))[key]
    if isinstance(found, Fault):
        raise found
    return found


class BridgeThread:
    """A bridge in this process."""

    def __init__(self, file, client, cycles=None):
        self.log, self._stop, self._ended = Recorder(), Stop(), Future()
        self._thread = threading.Thread(target=self._run, args=(Settings.read(file), client, cycles))
        self._thread.start()

    def _run(self, settings, client, cycles):
        try:
            with closing(settings.make_link(self._stop, self.log)) as link, closing(MemoryFile(settings.state)) as file:
                file._db.execute("PRAGMA synchronous = OFF")
                plant = PlantDriver(settings, link, settings.make_signals(link), file)
                ended_well = Bridge(settings, client, plant, self.log).run(cycles)
            self._ended.set_result(ended_well)
        except BaseException as error:
            self._ended.set_exception(error)

    def wait_for(self, condition):
        eventually(lambda: condition() or (self._ended.done() and pytest.fail(f"it ended: {self._ended.result()}")))

    def until(self, event, times=1):
        """Wait for so many more such events, and return the message of the last."""
        wanted = len(self.log.said(event)) + times
        self.wait_for(lambda: len(self.log.said(event)) >= wanted)
        return self.log.said(event)[wanted - 1]

    def has_said(self, event, words=""):
        self.wait_for(lambda: any(words in message for message in self.log.said(event)))

    def stop(self):
        self._stop.request()
        return self.result()

    def result(self):
        return self._ended.result(90)

    def close(self):
        self._stop.requests = 2
        self._thread.join()


def self_signed(folder, name):
    """The paths of a certificate for this machine and of its key."""
    key = rsa.generate_private_key(65537, 2048)
    subject, now = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.now(UTC)
    names = [x509.IPAddress(ip_address("127.0.0.1")), x509.UniformResourceIdentifier("urn:peaktrack:bridge")]
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate = builder.add_extension(x509.SubjectAlternativeName(names), False).sign(key, hashes.SHA256())
    paths = folder / f"{name}.pem", folder / f"{name}-key.pem"
    paths[0].write_bytes(certificate.public_bytes(Encoding.PEM))
    paths[1].write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    return paths


class Broker:
    """A Mosquitto of the test's own, which forgets everything when it is restarted."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.program = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
        if not self.program:
            pytest.skip("needs the mosquitto program")
        self.port, self._config = free_port(), folder / "mosquitto.conf"
        # Started by root, it would become a user who cannot read the test's files.
        self._config.write_text(f"user root\nlistener {self.port} 127.0.0.1\nset_tcp_nodelay true\n{settings}\n")
        self.start()

    def start(self):
        self._process = subprocess.Popen([self.program, "-c", self._config], stderr=subprocess.DEVNULL)
        eventually(self._listens)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def close(self):
        self._process.kill()
        self._process.wait()


class ExamplePlant:
    def __init__(self, protocol, port):
        command = [sys.executable, EXAMPLES / "boiler.py", protocol, "--port", str(port), "--lag", "0.004"]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert self._process.stdout.readline() == "ready\n"

    def close(self):
        self._process.kill()
        self._process.wait()
        self._process.stdout.close()


class BridgeProcess:
    def __init__(self, file, address):
        command = [sys.executable, "-m", "peaktrack.bridges", file, "--json", "--address", address]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.events, self._lines = [], queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            self._lines.put(line)
        self._lines.put(None)

    def until(self, event, times=1):
        """The last of the next `times` events of this kind, or of these."""
        deadline, kinds = time.monotonic() + 90, (event,) if isinstance(event, str) else event
        while times:
            line = self._lines.get(timeout=max(deadline - time.monotonic(), 0))
            assert line, self.events[-5:]
            self.events.append(json.loads(line))
            times -= self.events[-1]["event"] in kinds
        return self.events[-1]

    def close(self):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stdout.close()
