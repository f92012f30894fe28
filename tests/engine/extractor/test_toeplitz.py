import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.extractor import hashing, toeplitz
from bellbeacon_engine.extractor.processor import available_kernels
from tests.engine.extractor import reference
from tests.engine.extractor.emulation import emulate_avx_512

BOUNDARIES = [1, 7, 8, 9, 63, 64, 65, 127, 128, 129, 511, 512, 513, 575, 576, 577, 1088, 1089]


def random_problem(input_bits, bits, data_bytes=None):
    """The spare bits of each last byte are random too."""
    rng = random.Random(f"{input_bits} {bits}")
    data = rng.randbytes((input_bits + 7) // 8)[:data_bytes]
    return (
        data,
        rng.randbytes((input_bits + bits + 6) // 8),
        {"input_bits": input_bits, "bits": bits},
    )


def by_big_integers(data, seed, input_bits, bits):
    """The definition again, fast enough for long inputs."""
    source = int.from_bytes(data.ljust((input_bits + 7) // 8, b"\0")) >> -input_bits % 8
    whole = int.from_bytes(seed) >> -(input_bits + bits - 1) % 8
    return reference.packed([(whole >> i & source).bit_count() % 2 for i in range(bits)][::-1])


def assert_every_kernel_matches(definition, data, seed, sizes, **options):
    outputs = {
        name: toeplitz(data, seed, **sizes, **options, kernel=name) for name in available_kernels()
    }
    assert outputs == dict.fromkeys(outputs, definition(data, seed, **sizes)), sizes


def test_an_input_with_one_bit_set_reads_the_seed_from_there():
    seed = bytes.fromhex("abcdef")
    assert toeplitz(b"\x80", seed, input_bits=12, bits=12).hex() == "abc0"
    assert toeplitz(b"\x00\x80", seed, input_bits=12, bits=12).hex() == "cde0"


@pytest.mark.parametrize("input_bits", BOUNDARIES)
def test_word_vector_and_tile_boundaries(input_bits):
    for bits in BOUNDARIES:
        assert_every_kernel_matches(by_big_integers, *random_problem(input_bits, bits))


@pytest.mark.parametrize("case", range(20))
def test_random_sizes_and_padding(case):
    rng = random.Random(case)
    input_bits = rng.randint(1, 4000)
    data_bytes = rng.choice([None, rng.randint(0, input_bits // 8)])
    problem = random_problem(input_bits, rng.randint(1, 700), data_bytes)
    assert_every_kernel_matches(reference.toeplitz, *problem)


@pytest.mark.parametrize("input_bits", [8191, 8192, 8703, 8704, 8705, 9216, 9728, 200_003])
@pytest.mark.parametrize("bits", [512, 1201])
def test_inputs_that_end_around_a_block(input_bits, bits):
    assert_every_kernel_matches(by_big_integers, *random_problem(input_bits, bits))


@pytest.mark.parametrize(("input_bits", "bits"), [(50_001, 10_000), (3001, 70_001)])
def test_long_outputs_which_get_longer_blocks(input_bits, bits):
    assert_every_kernel_matches(by_big_integers, *random_problem(input_bits, bits))


@pytest.mark.parametrize("data_bytes", [0, 1, 63, 64, 65, 124])
def test_short_data_is_padded_with_zeros(data_bytes):
    assert_every_kernel_matches(reference.toeplitz, *random_problem(997, 130, data_bytes))


@pytest.mark.parametrize("threads", [2, 3, 7, 64])
@pytest.mark.parametrize(("input_bits", "bits"), [(5, 3), (1001, 4000), (150_001, 600)])
def test_threads_do_not_change_the_output(monkeypatch, threads, input_bits, bits):
    monkeypatch.setattr(hashing, "_THREAD_PRODUCTS", 1)
    assert_every_kernel_matches(by_big_integers, *random_problem(input_bits, bits), threads=threads)


def test_neither_the_kind_of_buffer_nor_concurrent_calls_change_the_output():
    data, seed, sizes = random_problem(50_001, 700)
    kinds = [bytes, bytearray, memoryview, lambda buffer: memoryview(b"odd" + buffer)[3:]]
    with ThreadPoolExecutor(4) as pool:
        outputs = pool.map(lambda kind: toeplitz(kind(data), kind(seed), **sizes), kinds)
    assert set(outputs) == {by_big_integers(data, seed, **sizes)}


def test_over_all_seeds_every_difference_of_inputs_hashes_to_every_output_equally_often():
    seeds = [bytes([seed << 2]) for seed in range(64)]
    for difference in range(1, 16):
        data = bytes([difference << 4])
        outputs = Counter(toeplitz(data, seed, input_bits=4, bits=3) for seed in seeds)
        assert list(outputs.values()) == [8] * 8


@pytest.mark.parametrize(("input_bits", "bits"), [(1000, 64), (20_001, 777)])
def test_cryptomite_agrees_once_the_input_is_reversed_and_the_seed_rotated(input_bits, bits):
    cryptomite = pytest.importorskip("cryptomite")
    data, seed, sizes = random_problem(input_bits, bits)

    def theirs(data, seed, input_bits, bits):
        x, s = reference.bits_of(data)[:input_bits], reference.bits_of(seed)
        rotated = s[input_bits - 1 : input_bits + bits - 1] + s[: input_bits - 1]
        return reference.packed(cryptomite.Toeplitz(input_bits, bits).extract(x[::-1], rotated))

    assert_every_kernel_matches(theirs, data, seed, sizes)


def test_avx_512_gives_the_same_hash_with_its_one_instruction_emulated(monkeypatch):
    emulate_avx_512(monkeypatch)
    data, seed, sizes = random_problem(150_001, 600)
    expected = by_big_integers(data, seed, **sizes)
    assert toeplitz(data, seed, **sizes, kernel="vpclmul512") == expected


def test_bad_arguments_are_refused():
    data, seed, sizes = random_problem(800, 9)
    for buffers, options, cause in [
        ((data + b"\0", seed), {}, "101 bytes of input are more than 800 bits"),
        ((data, seed[:-1]), {}, "the seed must have 101 bytes, not 100"),
        ((data, seed + b"\0"), {}, "the seed must have 101 bytes, not 102"),
        ((data, seed), {"bits": 0}, "gives 1 to 1048576 bits, not 0"),
        ((b"", seed), {"input_bits": 0}, "input bits, not 0"),
        ((data, seed), {"threads": 0}, "at least one thread"),
        ((data, seed), {"kernel": "abacus"}, "portable, not 'abacus'"),
    ]:
        with pytest.raises(EngineError, match=cause):
            toeplitz(*buffers, **sizes | options)
