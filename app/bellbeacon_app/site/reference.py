"""The API reference: Swagger UI, served from the files that fastapi-offline installs."""

from importlib.resources import files
from pathlib import Path
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from bellbeacon_app.site.rendering import page

router = APIRouter()

_SWAGGER_UI = Path(str(files("fastapi_offline") / "static"))


@router.get("/docs")
async def reference_page(http: Request) -> Response:
    response = await page(http, "reference.html", lambda _: {})
    # Swagger UI's style sheet has its icons as data URLs.
    policy = response.headers["content-security-policy"]
    response.headers["content-security-policy"] = policy.replace("img-src", "img-src data:")
    return response


@router.get("/docs/{name}")
async def swagger_ui_file(name: Literal["swagger-ui-bundle.js", "swagger-ui.css"]) -> Response:
    return FileResponse(_SWAGGER_UI / name, headers={"cache-control": "public, max-age=3600"})
