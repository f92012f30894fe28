"""`bellbeacon extract`: the extractor alone, on packed files."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated

import typer

from bellbeacon.cli.output import JsonFlag, fail, failing_on, print_json
from bellbeacon.format.bits import byte_length
from bellbeacon.format.error_bound import parse_bound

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
        str, typer.Option(metavar="E", help="The error per output bit, as 2^-100 or 1e-30.")
    ],
    zero_pad: Annotated[
        bool, typer.Option("--zero-pad", help="Pad a short INPUT with zeros, as a round does.")
    ] = False,
    threads: Annotated[
        int | None, typer.Option(min=1, max=256, help="By default, one for each core.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the TMPS extractor on packed files and print the output in hex.

    This certifies nothing: the output is only as good as the input's min-entropy.
    """
    from bellbeacon_engine import extractor
    from bellbeacon_engine.errors import EngineError

    error = _parse_bit_error(bit_error)
    with failing_on(EngineError):
        sizes = extractor.extractor_sizes(input_bits, bits, error)
        if bits > input_bits:
            fail(f"{bits} bits cannot be extracted from {input_bits}")
        data = _read_at_most(input_file, input_bits, "input")
        if len(data) < byte_length(input_bits) and not zero_pad:
            fail(_wrong_size(input_file, len(data), input_bits, "input") + "; see --zero-pad")
        seed = _read_at_most(seed_file, sizes.seed_bits, "seed")
        if len(seed) < byte_length(sizes.seed_bits):
            fail(_wrong_size(seed_file, len(seed), sizes.seed_bits, "seed"))
        output = extractor.extract(
            data, seed, input_bits=input_bits, bits=bits, bit_error=error, threads=threads
        )
    if as_json:
        print_json(
            {
                "output": output.hex(),
                "bits": bits,
                "input_bits": input_bits,
                "seed_bits": sizes.seed_bits,
                "field_bits": sizes.field_bits,
                "prime": sizes.prime,
                "block_sizes": sizes.block_sizes,
            }
        )
    else:
        typer.echo(output.hex())


def _parse_bit_error(text: str) -> Fraction:
    """The nearest double, exactly. It may lie far below the least error of a whole request."""
    with failing_on(ValueError):
        error = parse_bound(text)
    if not 0 < error < 1:
        fail(f"--bit-error must be a double between 0 and 1, not {text[:60]}")
    return Fraction(error)


def _read_at_most(path: Path, bits: int, role: str) -> bytearray:
    """Read in steps, so that pipes work and an endless file is refused."""
    content = bytearray()
    with path.open("rb") as file:
        while step := file.read(_READ_BYTES):
            content += step
            if len(content) > byte_length(bits):
                fail(_wrong_size(path, "too many", bits, role))
    return content


def _wrong_size(path: Path, size: int | str, bits: int, role: str) -> str:
    return f"{path} has {size} bytes, but the {role} of {bits} bits takes {byte_length(bits)}"
