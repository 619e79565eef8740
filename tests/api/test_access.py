import shutil
import subprocess

import grpc
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import peaktrack
from peaktrack.transport.channel import SERVICES
from peaktrack_service.api.access import TlsFiles, Tokens, require_closed_to_strangers
from tests.support.driving import create, drive
from tests.support.servers import ServerProcess, serving

WRITER, READER = "the-writers-token", "the-readers-token"
METHODS = {method.name: f"/{service.full_name}/{method.name}" for service in SERVICES for method in service.methods}
REFUSALS = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)


@pytest.fixture
def guarded(tmp_path):
    with serving(tmp_path / "a.db", tokens=Tokens([WRITER], [READER])) as server:
        yield server


def refusals(server, token):
    """Call every RPC with an empty request."""
    found = {}
    with grpc.insecure_channel(server.address) as channel:
        for name, path in METHODS.items():
            metadata = [("authorization", f"Bearer {token}")] if token else []
            call = channel.stream_stream(path)(iter([b""]), metadata=metadata)
            try:
                list(call)
            except grpc.RpcError as error:
                assert not token or token not in error.details()
                if error.code() in REFUSALS:
                    found[name] = error.code()
    return found


@pytest.mark.parametrize("token", [None, "another-token", WRITER[:-1]])
def test_every_rpc_needs_a_token(guarded, token):
    assert refusals(guarded, token) == dict.fromkeys(METHODS, grpc.StatusCode.UNAUTHENTICATED)


def test_a_read_only_token_may_only_read(guarded):
    writes = [name for name in METHODS if not name.startswith(("Get", "List", "Export", "Replay", "Watch", "Preview"))]
    assert refusals(guarded, READER) == dict.fromkeys(writes, grpc.StatusCode.PERMISSION_DENIED)
    assert refusals(guarded, WRITER) == {}


def test_health_is_open_and_reflection_is_not(guarded, cli):
    assert cli("health", "--address", guarded.address).out == "serving\n"
    with grpc.insecure_channel(guarded.address) as channel, pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
        ProtoReflectionDescriptorDatabase(channel).get_services()


def test_reflection_describes_the_service(server):
    with grpc.insecure_channel(server.address) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        assert {"peaktrack.v1.TrackerService", "grpc.health.v1.Health"} <= set(database.get_services())
        assert database.FindFileContainingSymbol("peaktrack.v1.TrackerService").name == "peaktrack/v1/tracker.proto"


def test_tokens_come_from_the_environment_and_are_never_logged(tmp_path, capfd):
    env = {"PEAKTRACK_TOKEN": f"old-writers-token {WRITER}", "PEAKTRACK_READ_TOKEN": READER}
    with ServerProcess(tmp_path / "a.db", env=env) as server:
        with peaktrack.connect(server.address, token=WRITER) as client:
            drive(create(client), 1)
        with peaktrack.connect(server.address, token=READER) as client, pytest.raises(peaktrack.PermissionDenied):
            next(client.session("plant").stream())
        with peaktrack.connect(server.address) as client, pytest.raises(peaktrack.Unauthenticated):
            client.session("plant")
        server.process.terminate()
        printed = server.process.communicate()[0]
    assert "s-token" not in printed + capfd.readouterr().err


def test_listening_beyond_loopback_takes_a_token_or_a_flag(tmp_path, cli):
    ran = cli("serve", "--listen", "0.0.0.0:0", "--db", tmp_path / "a.db")
    assert (ran.code, list(tmp_path.iterdir())) == (1, [])
    assert "--allow-anonymous" in ran.err
    require_closed_to_strangers("0.0.0.0:0", "--listen", Tokens([WRITER]), allow_anonymous=False)
    require_closed_to_strangers("[::]:0", "--listen", Tokens(), allow_anonymous=True)


@pytest.mark.parametrize("tokens", [(["tiny"], []), ([WRITER], [WRITER])])
def test_a_weak_or_doubled_token_is_refused_without_being_shown(tokens):
    with pytest.raises(peaktrack.InvalidArgument) as refused:
        Tokens(*tokens)
    assert tokens[0][0] not in str(refused.value)


def test_tls(tmp_path):
    files = TlsFiles(tmp_path / "cert.pem", tmp_path / "key.pem")
    with pytest.raises(peaktrack.InvalidArgument, match="--tls-cert"), serving(None, tls=files):
        pass
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1"
    openssl = shutil.which("openssl") or pytest.skip("needs openssl")
    subprocess.run([openssl, *request.split(), "-out", files.certificate, "-keyout", files.key], capture_output=True)
    with serving(None, tls=files) as server:
        with peaktrack.connect(server.address, tls=files.certificate) as client:
            assert len(drive(create(client), 2)) == 2
        with peaktrack.connect(server.address, tls=True) as client, pytest.raises(peaktrack.Error, match="TLS with"):
            client.session("plant")
        with peaktrack.connect(server.address, timeout=0.1) as client, pytest.raises(peaktrack.Unavailable) as bare:
            client.session("plant")
        assert "probably expects TLS: give --tls-ca" in str(bare.value)
