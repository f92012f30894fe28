"""Chooses the pairs of qubits on which the Bell tests run."""

Pair = tuple[int, int]
"""Alice's qubit and Bob's qubit."""

LARGEST_ERROR = 0.1
"""A noisier pair would lower the pooled violation by more than its trials are worth."""


def pair_name(pair: Pair) -> str:
    # Without the letters, a spreadsheet would turn 3-4 into a date.
    return f"q{pair[0]}-q{pair[1]}"


def choose_pairs(errors: dict[Pair, float], most: int) -> list[Pair]:
    """The best pairs of which no two share a qubit or are adjacent, to limit cross-talk.

    `errors` has every coupled pair, with the sum of its gate error and its readout errors.
    """
    chosen: list[Pair] = []
    blocked: set[int] = set()
    for pair in sorted(errors, key=lambda pair: (errors[pair], pair)):
        if len(chosen) < most and errors[pair] <= LARGEST_ERROR and blocked.isdisjoint(pair):
            chosen.append(pair)
            blocked.update(qubit for other in errors if set(other) & set(pair) for qubit in other)
    return sorted(chosen)
