"""The theorem behind trace distance, on states small enough to try every seed."""

import math
from functools import cache

import numpy as np
import pytest

from bellbeacon_engine.extractor import toeplitz
from bellbeacon_engine.parameters import WEIGHT_SCALE, trace_evidence_threshold
from tests.engine.proof.definition import sandwiched_renyi_power

SIZES = [(2, 1), (3, 1), (3, 2), (5, 2), (6, 1)]
BETAS = [0.005, 0.1, 0.5, 1.0]


@cache
def deviations(input_bits, bits):
    """By seed, output and input: 1 if the real extractor gives that output, less 2^−k."""
    seed_bits, sizes = input_bits + bits - 1, {"input_bits": input_bits, "bits": bits}
    inputs = [bytes([value << 8 - input_bits]) for value in range(2**input_bits)]
    seeds = [bytes([value << 8 - seed_bits]) for value in range(2**seed_bits)]
    outputs = [[toeplitz(data, seed, **sizes)[0] >> 8 - bits for data in inputs] for seed in seeds]
    return (np.array(outputs)[:, None, :] == np.arange(2**bits)[:, None]) - 2.0**-bits


def true_distance(states, bits):
    """κ times the trace distance from ideal, for an adversary who also holds the seed."""
    differences = np.tensordot(deviations(len(states).bit_length() - 1, bits), states, 1)
    return np.abs(np.linalg.eigvalsh(differences)).sum() / len(differences) / 2


def renyi_sum(states, reference, beta):
    return sum(sandwiched_renyi_power(state, reference, beta) for state in states)


def examples(input_bits):
    """The adversary's state for each input on success, and a state to compare those with."""
    rng, inputs = np.random.default_rng(input_bits), 2**input_bits
    for case in range(36):
        dimension, rank = rng.integers(1, 4, 2)
        roots = rng.normal(size=(inputs, dimension, rank, 2)) @ [1, 1j]
        states = roots @ roots.conj().mT
        if case % 2:
            states *= np.eye(dimension)  # a classical adversary
        chances = rng.random(inputs) ** rng.choice([0, 1, 30])
        states *= (chances / chances.sum() / np.trace(states, axis1=1, axis2=2))[:, None, None]
        succeeds = rng.random(inputs) < rng.choice([1, 0.5])
        succeeds[chances.argmax()] = True
        yield states * succeeds[:, None, None], states.sum(axis=0)


@pytest.mark.parametrize(("input_bits", "bits"), SIZES)
def test_the_true_distance_is_below_the_bound(input_bits, bits):
    shares, bounds = [], []
    for states, reference in examples(input_bits):
        for beta in BETAS:
            alpha = 1 + beta
            scaled = 2 ** (beta * bits) * renyi_sum(states, reference, beta)
            bounds.append(2 ** (2 / alpha - 2) * scaled ** (1 / alpha))
            shares.append(true_distance(states, bits) / bounds[-1])
    # The bound says something, and is within a factor of two of the truth somewhere.
    assert min(bounds) < 0.5
    assert 0.5 < max(shares) <= 1


@pytest.mark.parametrize(("input_bits", "bits"), SIZES)
@pytest.mark.parametrize("revealed", [0, 1, 2])
def test_no_state_has_the_evidence_for_an_error_as_small_as_its_distance(
    input_bits, bits, revealed
):
    """The adversary also learns the input's first bits, as it may learn when a round stopped."""
    for states, reference in examples(input_bits):
        told = np.eye(2**revealed)[np.arange(len(states)) >> input_bits - revealed]
        informed = np.array([np.kron(np.diag(t), s) for t, s in zip(told, states, strict=True)])
        distance = true_distance(informed, bits)
        for beta in BETAS:
            evidence = -math.log2(renyi_sum(states, reference, beta))
            assert evidence * WEIGHT_SCALE < trace_evidence_threshold(
                beta, bits, distance, revealed
            )
