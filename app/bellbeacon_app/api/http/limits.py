"""The limits that no setting changes. docs/spec/http-api.md lists them."""

from bellbeacon.format.draws.entry_lists import MAX_LIST_DOCUMENT_BYTES

MAX_HEADER_BYTES = 16 * 2**10
"""For the request line and all headers together."""
MAX_HEADERS = 100
HEADER_SECONDS = 30
MAX_BODY_BYTES = 64 * 2**10
MAX_TEXT_BODY_BYTES = 4 * 2**20
"""A body that carries a list may be larger, and JSON escapes can triple the list's size."""
MAX_LIST_BODY_BYTES = MAX_LIST_DOCUMENT_BYTES
BODY_SECONDS = 30
SEND_SECONDS = 60
"""A connection is closed when its client has read nothing of a response for this long."""

MAX_CONNECTIONS_PER_CLIENT = 2048
"""Enough for 300 browsers behind one address, with six connections each."""
MAX_UPLOAD_BYTES_PER_CLIENT = 20 * 2**20
MAX_UPLOAD_BYTES = 64 * 2**20
MAX_UNREAD_BYTES_PER_CLIENT = 32 * 2**20
MAX_HEAVY_JOBS_PER_CLIENT = 8

MAX_WAIT_SECONDS = 120
MAX_PULSES_PER_PAGE = 1000
MAX_ROUNDS_PER_PAGE = 100
MAX_PAGE_BYTES = 4 * 2**20
MAX_UNFINISHED_PER_CLIENT = 64
ANONYMOUS_DAILY_LIST_BYTES = 16 * 2**20
MAX_DAYS_AHEAD = 366
