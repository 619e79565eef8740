"""Who may call: bearer tokens, TLS, and the rule for listening beyond this machine."""

import ipaddress
import re
import socket
import ssl
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from peaktrack import errors
from peaktrack_service.api.access_file import AccessFile, digest
from peaktrack_service.api.rights import EVERYTHING, Caller, Grant, Role

SHORTEST_TOKEN = 8


class Tokens:
    """The server's bearer tokens. With none, and no access file, everyone may do everything. Only digests are kept."""

    def __init__(
        self, read_write: Iterable[str] = (), read_only: Iterable[str] = (), access_file: Path | None = None
    ) -> None:
        self._given = {digest(_checked(token)): EVERYTHING for token in read_write}
        readers = {digest(_checked(token)): Grant(Role.READ) for token in read_only}
        if readers.keys() & self._given.keys():
            raise errors.InvalidArgument("one token is given as both read-write and read-only: use two different ones")
        self._given |= readers
        self._file = AccessFile(access_file) if access_file else None

    def __bool__(self) -> bool:
        return bool(self._given or self._file)

    def grant(self, token: str | None) -> Grant:
        """Only digests are compared, so the time taken says nothing of any token."""
        if not self:
            return EVERYTHING
        offered = digest(token or "")
        if token and (found := self._given.get(offered) or (self._file and self._file.grants().get(offered))):
            return found
        problem = "this server needs a token" if token is None else "the token is not one of this server's"
        raise errors.Unauthenticated(f"{problem}: give one with token= or PEAKTRACK_TOKEN")

    def caller(self, token: str | None, is_waiting: Callable[[], bool]) -> Caller:
        return Caller(partial(self.grant, token), is_waiting)


def bearer_token(authorization: str | None) -> str | None:
    """That in the value of an `authorization` header, if there is such a header."""
    if not authorization:
        return None
    scheme, _, token = authorization.strip().partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


class TlsFiles(NamedTuple):
    """The server's certificate chain and private key, as PEM files."""

    certificate: Path
    key: Path

    def context(self) -> ssl.SSLContext:
        """Load the pair. gRPC would only say that it cannot bind."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            raise errors.InvalidArgument(
                f"--tls-cert {self.certificate} and --tls-key {self.key} cannot be used ({error.strerror}): "
                "give a PEM certificate and its unencrypted key"
            ) from None
        return context


def split_address(address: str, flag: str = "--listen") -> tuple[str, int]:
    found = re.fullmatch(r"(\[[^\]]+\]|[^:\s]+):([0-9]{1,5})", address)
    if not found or int(found[2]) > 65535:
        raise errors.InvalidArgument(f"{flag} is {address!r}: give HOST:PORT, such as 127.0.0.1:50051")
    return found[1], int(found[2])


def is_loopback(host: str) -> bool:
    """Whether every address of `host` is reachable from this machine alone."""
    try:
        found = socket.getaddrinfo(host.strip("[]"), None)
    except (OSError, UnicodeError):
        return False
    return all(ipaddress.ip_address(address[0]).is_loopback for *_, address in found)


def require_closed_to_strangers(address: str, flag: str, tokens: Tokens, allow_anonymous: bool) -> None:
    host, _ = split_address(address, flag)
    if not (tokens or allow_anonymous or is_loopback(host)):
        raise errors.FailedPrecondition(
            f"{flag} {address} is not on loopback and there is no token, so anyone who can reach it could use it: "
            "set PEAKTRACK_TOKEN, give --access, or pass --allow-anonymous"
        )


def _checked(token: str) -> str:
    # The message never repeats the token.
    if len(token) < SHORTEST_TOKEN or not re.fullmatch(r"[!-~]+", token):
        raise errors.InvalidArgument(
            f"a token is too short or holds a space or a character outside ASCII: give {SHORTEST_TOKEN} or more "
            "printable characters, such as the output of openssl rand -hex 24"
        )
    return token
