"""Serves the scripts, styles and images that app/web/build.js writes to `static/`."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from fastapi import APIRouter, Request, Response

from bellbeacon_app.api.http.cache_headers import REVALIDATE, is_cached
from bellbeacon_app.api.http.problems import not_found

FOLDER = Path(__file__).with_name("static")
_MEDIA_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}
_FOR_EVER = "public, max-age=31536000, immutable"

router = APIRouter()


@dataclass(frozen=True)
class StaticFiles:
    """Pages put `version` in each file's URL, so browsers can cache the files for ever."""

    contents: dict[str, bytes]
    checker: bytes
    version: str

    @classmethod
    def load(cls) -> Self:
        paths = sorted(path for path in FOLDER.iterdir() if path.suffix in _MEDIA_TYPES)
        contents = {path.name: path.read_bytes() for path in paths}
        checker = (FOLDER / "check.html").read_bytes()
        digest = hashlib.sha256(b"".join([*contents.values(), checker])).hexdigest()
        return cls(contents, checker, digest[:16])


def _response(http: Request, content: bytes, media_type: str, headers: dict[str, str]) -> Response:
    headers |= {"etag": f'"{http.app.state.static_files.version}"'}
    if is_cached(http, headers["etag"]):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=media_type)


@router.get("/static/{name:path}")
async def static_file(http: Request, name: str) -> Response:
    files: StaticFiles = http.app.state.static_files
    version = None
    if name not in files.contents:
        # Any version is accepted, since the page may have been opened before an upgrade.
        version, _, name = name.partition("/")
    if name not in files.contents:
        raise not_found("such file")
    caching = _FOR_EVER if version == files.version else REVALIDATE
    media_type = _MEDIA_TYPES[Path(name).suffix]
    return _response(http, files.contents[name], media_type, {"cache-control": caching})


@router.get("/check.html")
async def checker_page(http: Request) -> Response:
    checker = http.app.state.static_files.checker
    # The file has its own content security policy in a meta element.
    headers = {"cache-control": REVALIDATE, "content-security-policy": "frame-ancestors 'none'"}
    return _response(http, checker, "text/html", headers)
