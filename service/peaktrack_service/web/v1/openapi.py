"""The OpenAPI document, made from the table of routes and the types of their JSON."""

from functools import cache
from importlib.metadata import version
from typing import Any

import msgspec

from peaktrack_service.api.rights import ROLES, Role
from peaktrack_service.web.exchange import STATUSES
from peaktrack_service.web.v1 import bodies
from peaktrack_service.web.v1.routes import CALLS, Call

_REFERENCE = "#/components/schemas/{name}"
_SESSION = {"name": "session", "in": "path", "required": True, "schema": {"type": "string"}}
_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "New for each call. The same request with the same key is answered again, and does nothing twice.",
    "schema": {"type": "string", "maxLength": 128},
}


@cache
def document() -> dict[str, Any]:
    kinds = list(dict.fromkeys([bodies.Error, *(kind for call in CALLS for kind in (call.request, call.answer))]))
    references, components = msgspec.json.schema_components(kinds, ref_template=_REFERENCE)
    schemas = dict(zip(kinds, references, strict=True))
    paths: dict[str, Any] = {}
    for call in CALLS:
        paths.setdefault(f"/v1{call.path}", {})[call.method.lower()] = _operation(call, schemas, components)
    statuses = ", ".join(f"{kind.__name__} {status.value}" for kind, status in STATUSES.items())
    return {
        "openapi": "3.1.0",
        "info": {"title": "peaktrack", "version": version("peaktrack")},
        "paths": paths,
        "security": [{"token": []}, {}],
        "components": {
            "schemas": components,
            "responses": {"Error": {"description": f"An error: {statuses}.", **_json(schemas[bodies.Error])}},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(call: Call, schemas: dict[type, Any], components: dict[str, Any]) -> dict[str, Any]:
    request, role = schemas[call.request], ROLES[call.rpc]
    parameters: list[Any] = [_SESSION] * ("{session}" in call.path) + [_KEY] * (role > Role.READ)
    if call.method == "GET":
        for name, schema in components[request["$ref"].rpartition("/")[2]]["properties"].items():
            spelling = _json(schema) if schema.get("type") == "object" else {"schema": schema}
            parameters.append({"name": name, "in": "query", **spelling})
    return {
        "operationId": call.rpc,
        "summary": call.summary,
        "description": f"It needs the role {role}.",
        "parameters": parameters,
        **({"requestBody": {"required": True, **_json(request)}} if call.method == "POST" else {}),
        "responses": {
            "200": {"description": "Done.", **_json(schemas[call.answer])},
            "default": {"$ref": "#/components/responses/Error"},
        },
    }


def _json(schema: Any) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}
