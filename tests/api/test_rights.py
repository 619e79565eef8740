import json
import os
import stat
from contextlib import closing
from types import SimpleNamespace

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass

import peaktrack
from peaktrack.transport.channel import METHODS, path_of
from peaktrack_service.api import access_file
from peaktrack_service.api.access import Tokens
from peaktrack_service.api.rights import Grant, Role
from peaktrack_service.api.server import Server
from peaktrack_service.web.queries import Queries
from peaktrack_service.web.v1.routes import CALLS
from tests.support.driving import create, drive
from tests.support.servers import ServerProcess
from tests.web.plants import Boiler
from tests.web.sites import call, fetch, open_site

ROLES = ("read", "operate", "drive", "admin")
# Written out, so that a new RPC fails here until its role has been thought about.
LEAST_ROLE = {
    "read": "GetSession ListSessions GetBest ListPeaks GetStatus GetGain ListHistory ListChanges ListEvents "
    "ListAlgorithms ExportSession ReplaySession WatchReplay ReplayFile PreviewCsv",
    "operate": "Pause Resume UpdateSession NotifyChange ReportSetpoint ReportOff ReportOn Retract",
    "drive": "CreateSession Ask Tell Track AskTell Observe Release Amend ImportSession ImportCsv ForkSession",
    "admin": "DeleteSession PruneSession",
}
NAMING_NO_SESSION = {"ListSessions", "ListAlgorithms", "ReplayFile"}


@pytest.fixture
def plant(tmp_path):
    """Two sessions, and a token of each role for one of them."""
    file = tmp_path / "access.toml"
    given = {role: access_file.add(file, f"{role}-box", role, ["boiler-*"]) for role in ROLES}
    tokens = Tokens(["the-owners-token"], access_file=file)
    with open_site(tmp_path / "a.db", tokens=tokens) as site:
        for name in ("kiln", "boiler-1"):
            Boiler(site.client, name).run(2)
        server = Server(site.store, "127.0.0.1:0", tokens)

        def connect(role):
            return closing(peaktrack.connect(server.address, token=given[role], timeout=5))

        yield SimpleNamespace(site=site, url=site.url, address=server.address, tokens=given, file=file, connect=connect)
        server.stop(0)


def request_for(method, session):
    request = GetMessageClass(method.input_type)()
    named = {"AskTell": "ask", "PreviewCsv": "file"}.get(method.name)
    if method.name not in NAMING_NO_SESSION:
        (getattr(request, named) if named else request).session = session
    if method.name == "ForkSession":
        request.name = "boiler-copy"
    return request.SerializeToString()


def denied_rpcs(plant, role, session):
    found = set()
    with grpc.insecure_channel(plant.address) as channel:
        for name, method in METHODS.items():
            metadata = [("authorization", f"Bearer {plant.tokens[role]}")]
            try:
                list(channel.stream_stream(path_of(method))(iter([request_for(method, session)]), metadata=metadata))
            except grpc.RpcError as error:
                found |= {name} if error.code() == grpc.StatusCode.PERMISSION_DENIED else set()
    return found


def denied_routes(plant, role, session):
    bodies = {
        "CreateSession": {"name": session, "goal": "maximize", "space": {"x": [0, 1]}},
        "Tell": {"id": 1, "value": 1},
        "Observe": {"params": {}, "value": 1},
        "Release": {"ids": []},
        "Retract": {"id": 1},
        "Amend": {"id": 1},
        "ReportSetpoint": {"params": {}},
        "ForkSession": {"name": "boiler-copy"},
        "ImportCsv": {"text": ""},
        "PreviewCsv": {"text": ""},
    }
    statuses = {
        each.rpc: call(
            plant.url, each.method, each.path.format(session=session), bodies.get(each.rpc), plant.tokens[role]
        )[0]
        for each in CALLS
    }
    return {rpc for rpc, status in statuses.items() if status == 403}


@pytest.mark.parametrize("role", ROLES)
def test_every_rpc_and_route_holds_a_token_to_its_role_and_its_sessions(plant, role):
    assert sorted(" ".join(LEAST_ROLE.values()).split()) == sorted(METHODS)
    above = {name for higher in ROLES[ROLES.index(role) + 1 :] for name in LEAST_ROLE[higher].split()}
    routed = {each.rpc for each in CALLS}
    for session, denied in (("boiler-2", above), ("kiln", METHODS.keys() - NAMING_NO_SESSION)):
        assert denied_rpcs(plant, role, session) == denied
        assert denied_routes(plant, role, session) == denied & routed


def test_every_route_needs_a_token(plant):
    for each in (*CALLS, SimpleNamespace(method="GET", path="/openapi.json")):
        assert call(plant.url, each.method, each.path.format(session="kiln"))[0] == 401


def test_lists_pages_and_metrics_show_only_the_tokens_sessions(plant):
    header = {"Authorization": f"Bearer {plant.tokens['read']}"}
    with plant.connect("read") as client:
        assert [each.name for each in client.sessions()] == ["boiler-1"]
    for path in ("/v1/sessions?page_size=1", "/api/sessions", "/metrics"):
        text = fetch(plant.url, path, **header).text
        assert "boiler-1" in text and "kiln" not in text and "peaktrack_sessions" not in text
        assert "kiln" in fetch(plant.url, path, Authorization="Bearer the-owners-token").text
    assert json.loads(fetch(plant.url, "/api/sessions", **header).text)["total"] == 1
    for query in (*Queries(plant.site.store, None, None, None)._of_session, "table.csv"):
        statuses = [fetch(plant.url, f"/api/{query}?session={name}", **header).status for name in ("kiln", "none")]
        assert statuses == [403, 403]
        assert fetch(plant.url, f"/api/{query}?session=boiler-1", **header).status != 403


def test_both_names_of_a_fork_and_the_name_of_an_import_are_checked(plant, tmp_path):
    plant.site.client.session("kiln").export(file := tmp_path / "kiln.jsonl")
    with plant.connect("drive") as client:
        session = client.session("boiler-1")
        for refused in (lambda: session.fork("oven"), lambda: client.import_session(file, "oven")):
            with pytest.raises(peaktrack.PermissionDenied, match="'oven'"):
                refused()
        plant.site.client.delete_session("kiln")
        with pytest.raises(peaktrack.PermissionDenied, match="'kiln'"):
            client.import_session(file)
        assert [session.fork("boiler-2").name, client.import_session(file, "boiler-3").name] == ["boiler-2", "boiler-3"]


def test_an_action_records_its_token_by_every_way_in(plant, tmp_path):
    with plant.connect("operate") as client:
        client.session("boiler-1").pause()
    call(plant.url, "POST", "/sessions/boiler-1/resume", {}, plant.tokens["drive"])
    for name, role, status in (("kiln", "admin", 403), ("boiler-1", "read", 403), ("boiler-1", "admin", 200)):
        order = json.dumps({"session": name, "id": plant.site.store.find(name).id, "action": "manual"})
        headers = {"Content-Type": "application/json", "Authorization": f"Bearer {plant.tokens[role]}"}
        assert fetch(plant.url, "/api/control", "POST", body=order, **headers).status == status
    plant.site.client.session("boiler-1").export(file := tmp_path / "b.jsonl")
    events = plant.site.client.import_session(file, "copy").events()
    assert [(each.name, each.by) for each in events if each.kind == "action"] == [
        ("pause", "operate-box"),
        ("resume", "drive-box"),
        ("manual", "admin-box"),
    ]


def test_a_token_is_revoked_on_open_streams_without_a_restart(plant):
    with plant.connect("drive") as client:
        asking, streaming = create(client, "boiler-2"), create(client, "boiler-3").stream()
        drive(asking, 20)
        next(streaming).tell(1.0)
        candidate = next(streaming)
        access_file.revoke(plant.file, "drive-box")
        for refused in (asking.ask, lambda: candidate.tell(1.0)):
            with pytest.raises(peaktrack.Unauthenticated):
                refused()
    assert plant.site.client.session("boiler-3").status().evaluations == 1
    assert call(plant.url, "GET", "/sessions", token=access_file.add(plant.file, "new", "read", ["*"]))[0] == 200


def test_a_broken_or_half_saved_file_locks_nobody_out_and_lets_nobody_in(plant, caplog):
    def statuses():
        return [call(plant.url, "GET", "/sessions", token=token)[0] for token in (plant.tokens["read"], None)]

    for spoil in (lambda: plant.file.write_text("[tokens"), plant.file.unlink, plant.file.touch):
        spoil()
        assert statuses() == [200, 401]
    assert "not valid TOML" in caplog.text
    os.utime(plant.file, (1, 1))
    assert statuses() == [401, 401]


def test_the_commands_keep_only_a_hash_and_the_files_comments(tmp_path, cli):
    file = tmp_path / "access.toml"
    token = cli("token", "new", "box.1", "--role", "drive", "--sessions", "boiler-*", "--access", file).out.strip()
    assert token not in file.read_text() and stat.S_IMODE(file.stat().st_mode) == 0o600
    file.write_bytes(f"# Säge\n{file.read_text()}".replace("\n", "\r\n").encode("utf-16"))
    assert cli("token", "new", "ann", "--role", "read", "--access", file).code == 0
    before = file.read_text()
    for arguments, cause in ((("ann", "--role", "read"), "has a token"), (("bo", "--role", "root"), "give one of")):
        assert cause in cli("token", "new", *arguments, "--access", file).err
    assert file.read_text() == before
    assert cli("token", "revoke", "ann", "--access", file).code == 0 and "# Säge" in file.read_text()
    listed = json.loads(cli("token", "list", "--access", file, "--json").out)
    assert listed == [{"name": "box.1", "role": "drive", "sessions": ["boiler-*"]}]
    with (
        ServerProcess(tmp_path / "a.db", "--access", file) as server,
        peaktrack.connect(server.address, token=token) as client,
    ):
        assert len(drive(create(client, "boiler-1"), 1)) == 1
        with pytest.raises(peaktrack.PermissionDenied, match="has the role drive: this call needs admin"):
            client.delete_session("boiler-1")


@pytest.mark.parametrize(
    ("pattern", "inside", "outside"),
    [
        ("boiler-*", "boiler-a/b", "Boiler-1"),
        ("line ?", "line 2", "line 22"),
        ("[a]", "[a]", "a"),
        ("a.c", "a.c", "abc"),
    ],
)
def test_a_pattern_has_only_two_special_characters(pattern, inside, outside):
    grant = Grant(Role.READ, (pattern,))
    assert (grant.covers(inside), grant.covers(outside)) == (True, False)
