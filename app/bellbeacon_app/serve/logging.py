"""Logs on stderr, one line for each event, with the `extra` fields of each call."""

import json
import logging
from typing import Literal

from bellbeacon_app.clock import as_text

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time, level = as_text(int(record.created * 1000)), record.levelname.lower()
        fields = {key: value for key, value in vars(record).items() if key not in _STANDARD_FIELDS}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            head = {"time": time, "level": level, "logger": record.name}
            return json.dumps({**head, "event": record.getMessage(), **fields}, default=str)
        # JSON escapes keep line breaks and terminal codes in untrusted text harmless.
        event = json.dumps(record.getMessage())[1:-1]
        pairs = (f"{key}={json.dumps(value, default=str)}" for key, value in fields.items())
        return " ".join((time, level, event, *pairs))


def configure_logs(log_format: Literal["text", "json"]) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=log_format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("bellbeacon_app").setLevel(logging.INFO)
