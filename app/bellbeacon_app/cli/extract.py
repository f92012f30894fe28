"""`bellbeacon extract`: runs an extractor on files of packed bits."""

from dataclasses import asdict
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from bellbeacon.cli.output import JsonFlag, fail, failing_on, print_json
from bellbeacon.format.bits import byte_length
from bellbeacon.format.requests.error_bound import parse_bound

_READ_BYTES = 1 << 20


def extract(
    input_file: Annotated[
        Path, typer.Argument(metavar="INPUT", help="The input, most significant bit first.")
    ],
    seed_file: Annotated[
        Path, typer.Argument(metavar="SEED", help="Uniform bits, independent of the input.")
    ],
    input_bits: Annotated[int, typer.Option(metavar="M", help="The input's length in bits.")],
    bits: Annotated[int, typer.Option(metavar="K", help="How many bits to extract.")],
    bit_error: Annotated[
        str | None,
        typer.Option(metavar="E", help="For tmps: the error per output bit, as 2^-100 or 1e-30."),
    ] = None,
    name: Annotated[
        Literal["tmps", "toeplitz"],
        typer.Option("--extractor", help="tmps for purified distance, toeplitz for trace."),
    ] = "tmps",
    zero_pad: Annotated[
        bool, typer.Option("--zero-pad", help="Pad a short INPUT with zeros, as a round does.")
    ] = False,
    threads: Annotated[
        int | None,
        typer.Option(min=1, max=256, help="Threads to use; by default one for each core."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run an extractor on packed files and print the output in hex.

    This certifies nothing: the output is only as good as the input's entropy.
    """
    from bellbeacon_engine import extractor
    from bellbeacon_engine.errors import EngineError

    with failing_on(EngineError):
        if name == "toeplitz":
            if bit_error is not None:
                fail("the toeplitz extractor takes no --bit-error")
            run = partial(extractor.toeplitz)
            seed_bits, details = extractor.toeplitz_seed_bits(input_bits, bits), {}
        else:
            error = _parse_bit_error(bit_error)
            run = partial(extractor.extract, bit_error=error)
            sizes = extractor.extractor_sizes(input_bits, bits, error)
            seed_bits, details = sizes.seed_bits, asdict(sizes)
        if bits > input_bits:
            fail(f"{bits} bits cannot be extracted from {input_bits}")
        data = _read_at_most(input_file, input_bits, "input")
        if len(data) < byte_length(input_bits) and not zero_pad:
            fail(_wrong_size(input_file, len(data), input_bits, "input") + "; see --zero-pad")
        seed = _read_at_most(seed_file, seed_bits, "seed")
        if len(seed) < byte_length(seed_bits):
            fail(_wrong_size(seed_file, len(seed), seed_bits, "seed"))
        output = run(data, seed, input_bits=input_bits, bits=bits, threads=threads)
    if as_json:
        lengths = {"bits": bits, "input_bits": input_bits, "seed_bits": seed_bits}
        print_json({"output": output.hex(), **lengths, **details})
    else:
        typer.echo(output.hex())


def _parse_bit_error(text: str | None) -> Fraction:
    """Parse to the nearest double. Unlike a request's error, it may be far below 2^-128."""
    if text is None:
        raise typer.BadParameter("the tmps extractor needs one", param_hint="--bit-error")
    with failing_on(ValueError):
        error = parse_bound(text)
    if not 0 < error < 1:
        fail(f"--bit-error must be a double between 0 and 1, not {text[:60]}")
    return Fraction(error)


def _read_at_most(path: Path, bits: int, role: str) -> bytearray:
    """Read in chunks, so that pipes work and an endless file is refused."""
    content = bytearray()
    with path.open("rb") as file:
        while step := file.read(_READ_BYTES):
            content += step
            if len(content) > byte_length(bits):
                fail(_wrong_size(path, "too many", bits, role))
    return content


def _wrong_size(path: Path, size: int | str, bits: int, role: str) -> str:
    return f"{path} has {size} bytes, but the {role} of {bits} bits takes {byte_length(bits)}"
