"""Importing this does all that makes a service slow to start. The fork server imports it once."""

import gc
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import scipy.special  # noqa: F401
import sqlalchemy.dialects.postgresql.psycopg
import sqlalchemy.dialects.sqlite  # noqa: F401

import bellbeacon_app.cli.main
import bellbeacon_app.recovery.restore
import bellbeacon_app.serve.http_server
import bellbeacon_app.serve.processes
import bellbeacon_app.worker.main_loop  # noqa: F401
import tests.support.forked  # noqa: F401
from bellbeacon_engine.extractor import extract, extractor_sizes, toeplitz

_SIZES = {"input_bits": 4096, "bits": 8, "bit_error": 2.0**-40}
extract(bytes(512), bytes(-(-extractor_sizes(*_SIZES.values()).seed_bits // 8)), **_SIZES)
toeplitz(bytes(1), bytes(2), input_bits=8, bits=8)
gc.freeze()
