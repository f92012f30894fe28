"""The API reference, rendered from the OpenAPI schema."""

import json
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Request, Response
from markupsafe import Markup, escape

from bellbeacon_app.site.rendering import page

router = APIRouter()

Schema = dict[str, Any]
_BOUNDS = {
    "minimum": "at least {}",
    "maximum": "at most {}",
    "minItems": "at least {} items",
    "maxItems": "at most {} items",
    "maxLength": "at most {} characters",
}


@dataclass(frozen=True)
class _Field:
    name: str
    note: str
    type: Markup
    description: str
    rules: str


def _type(schema: Schema) -> Markup:
    if "$ref" in schema:
        return Markup('<a href="#{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return Markup(" | ").join(map(_type, options))
    if "enum" in schema or "const" in schema:
        return escape(" | ".join(map(json.dumps, schema.get("enum") or [schema["const"]])))
    if "items" in schema:
        return Markup("array of {}").format(_type(schema["items"]))
    if isinstance(schema.get("additionalProperties"), dict):
        return Markup("object of {}").format(_type(schema["additionalProperties"]))
    return escape(schema.get("format") or schema.get("type", ""))


def _figure(value: Any) -> str:
    if isinstance(value, bool | str | list):
        return json.dumps(value)
    if abs(value) == 2**53 - 1:
        return "2⁵³ − 1" if value > 0 else "−(2⁵³ − 1)"
    return f"{int(value):,}" if value == int(value) else f"{value:.3g}"


def _rules(schema: Schema) -> list[str]:
    rules = [text.format(_figure(schema[key])) for key, text in _BOUNDS.items() if key in schema]
    if "pattern" in schema:
        rules.append(f"matches `{schema['pattern']}`")
    rules += [rule for option in schema.get("anyOf", []) for rule in _rules(option)]
    if schema.get("default") is not None:
        rules.append(f"by default {_figure(schema['default'])}")
    return rules


def _field(name: str, note: str, schema: Schema) -> _Field:
    rules = ", ".join(_rules(schema))
    return _Field(name, note, _type(schema), schema.get("description", ""), rules)


def _contents(part: Schema) -> list[tuple[str, Markup]]:
    contents = part.get("content", {}).items()
    return [(media_type, _type(each.get("schema", {}))) for media_type, each in contents]


def _operation(method: str, path: str, operation: Schema) -> Schema:
    return {
        "id": operation["operationId"],
        "tag": operation.get("tags", ["other"])[0],
        "method": method.upper(),
        "path": path,
        "description": operation.get("description", ""),
        "takes_key": "security" in operation,
        "parameters": [
            _field(each["name"], each["in"], each["schema"])
            for each in operation.get("parameters", [])
        ],
        "body": _contents(operation.get("requestBody", {})),
        "answers": [
            (status, _contents(answer))
            for status, answer in operation["responses"].items()
            if status.startswith("2")
        ],
    }


def _model(name: str, model: Schema) -> Schema:
    fields = [
        _field(field, "" if field in model.get("required", []) else "optional", schema)
        for field, schema in model.get("properties", {}).items()
    ]
    return {"name": name, "description": model.get("description", ""), "fields": fields}


@router.get("/docs")
async def reference_page(http: Request) -> Response:
    schema = http.app.openapi()
    groups: dict[str, list[Schema]] = {}
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            described = _operation(method, path, operation)
            groups.setdefault(described["tag"], []).append(described)
    context = {
        "summary": schema["info"]["description"],
        "groups": groups,
        "models": [_model(*each) for each in sorted(schema["components"]["schemas"].items())],
    }
    return await page(http, "reference.html", lambda _: context)
