import json
import random
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bellbeacon_app.cli.main import cli
from tests.engine.extractor import reference
from tests.engine.extractor.vectors import CASES, input_of, seed_of

CASE = CASES["k256"]
TOEPLITZ_SEED = random.Random(1).randbytes((CASE["m"] + 20 - 1 + 7) // 8)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, seed = input_of(CASE), seed_of(CASE)
    padded = data.ljust(CASE["m"] // 8, b"\0")
    contents = {
        "input": padded,
        "short-input": data,
        "long-input": padded + b"\0",
        "seed": seed,
        "short-seed": seed[:-1],
        "long-seed": seed + b"\0",
        "toeplitz-seed": TOEPLITZ_SEED,
    }
    for name, content in contents.items():
        Path(name).write_bytes(content)


def run(arguments):
    """A later option overrides the case's own."""
    sizes = f"--input-bits {CASE['m']} --bits {CASE['k']} --bit-error {CASE['bit_error']}"
    return CliRunner().invoke(cli, f"extract {sizes} {arguments}")


@pytest.mark.parametrize(
    "arguments",
    [
        "input seed",
        "input seed --threads 3",
        "input seed --extractor tmps",
        "short-input seed --zero-pad",
    ],
)
def test_prints_the_known_answer(arguments):
    result = run(arguments)
    assert (result.exit_code, result.stdout) == (0, CASE["output"] + "\n")


def test_json_gives_the_sizes():
    assert json.loads(run("input seed --json").stdout) == {
        "output": CASE["output"],
        "bits": CASE["k"],
        "input_bits": CASE["m"],
        "seed_bits": CASE["seed_bits"],
        "field_bits": CASE["l"],
        "prime": CASE["t"],
        "block_sizes": [CASE["k"]],
    }


@pytest.mark.parametrize("power", ["2^-134", "2**-134", "2^−134"])
def test_a_power_is_the_same_as_its_decimal(power):
    result = run(f"input seed --bit-error {power}")
    assert result.exit_code == 0
    assert result.stdout == run(f"input seed --bit-error {2.0**-134}").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("short-input seed", "short-input has 10000 bytes, but the input of 100000 bits takes"),
        ("long-input seed --zero-pad", "long-input has too many bytes"),
        ("input short-seed", "short-seed has 41616 bytes, but the seed of 332929 bits takes 41617"),
        ("input long-seed", "long-seed has too many bytes"),
        ("input /dev/zero", "/dev/zero has too many bytes"),
        ("input toeplitz-seed --extractor toeplitz", "takes no --bit-error"),
        ("absent seed", "absent: No such file"),
        ("input absent", "absent: No such file"),
        (". seed", "Is a directory"),
        ("input seed --bits 0", "gives 1 to"),
        ("input seed --bits 100001", "cannot be extracted from 100000"),
        ("input seed --input-bits -5", "input bits, not -5"),
        ("input seed --input-bits 2199023255552", "input has 12500 bytes"),
        ("input seed --bit-error small", "is not a number"),
        ("input seed --bit-error nan", "is not a number"),
        ("input seed --bit-error 1", "between 0 and 1"),
        ("input seed --bit-error 10^-999", "between 0 and 1"),
        ("input seed --bit-error 2^-999", "too small"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(arguments, cause):
    result = run(arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr
    assert result.stderr.count("\n") == 1


def run_toeplitz(arguments):
    sizes = f"--input-bits {CASE['m']} --bits 20"
    return CliRunner().invoke(cli, f"extract --extractor toeplitz {sizes} {arguments}")


def test_toeplitz_gives_the_reference_output():
    output = reference.toeplitz(input_of(CASE), TOEPLITZ_SEED, CASE["m"], 20).hex()
    assert run_toeplitz("input toeplitz-seed").stdout == output + "\n"
    assert json.loads(run_toeplitz("short-input toeplitz-seed --zero-pad --json").stdout) == {
        "output": output,
        "bits": 20,
        "input_bits": 100_000,
        "seed_bits": 100_019,
    }


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("input seed", 1, "seed has too many bytes, but the seed of 100019 bits takes 12503"),
        ("input toeplitz-seed --bits 26", 1, "has 12503 bytes, but the seed of 100025 bits"),
        ("input toeplitz-seed --bits 0", 1, "gives 1 to"),
        ("input toeplitz-seed --extractor tmps", 2, "--bit-error: the tmps extractor needs one"),
        ("input toeplitz-seed --extractor sha256", 2, "'sha256' is not one of"),
    ],
)
def test_toeplitz_mistakes_are_named(arguments, status, cause):
    result = run_toeplitz(arguments)
    assert (result.exit_code, result.stdout) == (status, "")
    assert cause in result.stderr
