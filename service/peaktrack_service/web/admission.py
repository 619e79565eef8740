"""Who may make an HTTP request: its token, and the protection from other web sites."""

import base64
import enum
import ipaddress
import re

from starlette.datastructures import Headers
from starlette.requests import Request

from peaktrack.errors import NotFound, PermissionDenied
from peaktrack_service.api.access import Tokens, bearer_token, is_loopback

_Address = ipaddress.IPv4Address | ipaddress.IPv6Address
# A proxy adds one of these, or one whose name begins with x-forwarded-.
_PROXY_HEADERS = {"forwarded", "via", "x-real-ip"}


class Exposure(enum.Enum):
    """Whom `/v1/` answers on a server without tokens. `OFF` holds with tokens too."""

    OFF = enum.auto()
    LOCAL = enum.auto()
    ANYONE = enum.auto()


class Admission:
    def __init__(self, host: str, tokens: Tokens, exposure: Exposure) -> None:
        self.tokens, self._exposure = tokens, exposure
        self._on_loopback = is_loopback(host)
        self._own_names = {"localhost", host.lower()}

    def require_own_host(self, headers: Headers) -> None:
        """For every request. A foreign site can point its own name at this machine."""
        if self._on_loopback and not self._names_loopback(headers):
            raise PermissionDenied("the Host header is not this machine: use localhost or 127.0.0.1")

    def require_own_page(self, headers: Headers) -> None:
        """For one that acts. A browser sends its saved password, or reaches loopback, for any site that tells it to."""
        site, origin, host = headers.get("sec-fetch-site"), headers.get("origin"), _host(headers)
        if site is not None:
            # With "none", the user has typed the address.
            foreign = site not in ("same-origin", "none")
        else:
            # A browser names the site only to HTTPS and to loopback.
            foreign = origin is not None and origin.partition("://")[2].lower() != headers.get("host", "").lower()
        if foreign:
            raise PermissionDenied("the request comes from another web site: use the dashboard's own page")
        if not (self.tokens or host in self._own_names or isinstance(host, _Address)):
            raise PermissionDenied(
                "this server has no token, and any web site can point a name of its own at it: "
                "reach it by its IP address, or give the server a token"
            )

    def require_api(self, request: Request) -> None:
        """A dashboard that is shared without tokens lets strangers look and pause. `/v1/` would let them delete."""
        if self._exposure is Exposure.OFF:
            raise NotFound("/v1/ is turned off on this server: start it without --no-http-api")
        if not (self.tokens or self._exposure is Exposure.ANYONE or self._is_direct_and_local(request)):
            raise PermissionDenied(
                "this server has no token, so /v1/ answers only HTTP/1.1 requests that come straight from its own "
                "machine: give the server a token, or start it with --http-api-anonymous"
            )
        self.require_own_page(request.headers)

    def _is_direct_and_local(self, request: Request) -> bool:
        headers, peer = request.headers, _address(request.client.host if request.client else "")
        is_forwarded = any(name in _PROXY_HEADERS or name.startswith("x-forwarded-") for name in headers)
        # As it is usually set up, nginx adds no header. It gives itself away only by speaking HTTP/1.0.
        is_direct = not is_forwarded and request.scope["http_version"] != "1.0"
        return is_direct and isinstance(peer, _Address) and peer.is_loopback and self._names_loopback(headers)

    def _names_loopback(self, headers: Headers) -> bool:
        host = _host(headers)
        is_own_name = host == "localhost" or (self._on_loopback and str(host) in self._own_names)
        return is_own_name or (isinstance(host, _Address) and host.is_loopback)


def require_json(headers: Headers) -> None:
    """No form can send this type, and another site's script would need a consent that is never given."""
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise PermissionDenied(
            "the request is not JSON, so a form on a web site might have sent it: "
            "add the header Content-Type: application/json"
        )


def token_in(headers: Headers) -> str | None:
    """A bearer token, or the password that a browser has asked for."""
    authorization = headers.get("authorization", "")
    scheme, _, credentials = authorization.strip().partition(" ")
    if scheme.lower() != "basic":
        return bearer_token(authorization)
    try:
        user, _, password = base64.b64decode(credentials).decode().partition(":")
    except ValueError:
        return ""
    return password or user


def _host(headers: Headers) -> str | _Address:
    """Names are never resolved. A tunnel may use any port."""
    return _address(re.sub(r":[0-9]+$", "", headers.get("host", "").strip().lower()).strip("[]"))


def _address(name: str) -> str | _Address:
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return name
    return getattr(address, "ipv4_mapped", None) or address
