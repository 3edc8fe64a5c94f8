"""Which rows of a table differ in one position. `alleles` has a row of numbers for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sbmlevo.native.structs import Longs

_MOST_COUNTED = 10**7


def _classes(alleles: Any) -> list[Any]:
    """For each position, numbers that are equal for the rows that agree before it."""
    classes, base = [np.zeros(len(alleles), np.int64)], int(alleles.max()) + 1
    for column in alleles.T[:-1]:
        classes.append(np.unique(classes[-1] * base + column, return_inverse=True)[1])
    return classes


def families(alleles: Any) -> Iterator[tuple[Any, Any]]:
    """For each position, the rows in families that agree elsewhere, and each family's size."""
    for before, after in zip(_classes(alleles), _classes(alleles[:, ::-1])[::-1], strict=True):
        key = before * len(alleles) + after
        yield np.argsort(key, kind="stable"), np.unique(key, return_counts=True)[1]


def pack(alleles: Any) -> Longs:
    """The families of each row, in one array whose size does not grow with the alphabet.

    Words `row` and `row + 1` bound the row's pairs of words, one for each of its families: how
    many neighbours it has in that family and the earlier ones, and where the family's members end.
    """
    members, others, ends, filled = [], [], [], 0
    for order, sizes in families(alleles):
        members.append(order[np.repeat(sizes > 1, sizes)])
        sizes = sizes[sizes > 1]
        others.append(np.repeat(sizes - 1, sizes))
        ends.append(np.repeat(filled + sizes.cumsum(), sizes))
        filled += len(members[-1])
    rows = np.concatenate(members)
    by_row = np.argsort(rows, kind="stable")
    first = np.concatenate([[0], np.bincount(rows, minlength=len(alleles)).cumsum()])
    total = np.concatenate([[0], np.concatenate(others)[by_row].cumsum()])
    pairs = np.column_stack(
        [
            total[1:] - total[first[rows[by_row]]],
            np.concatenate(ends)[by_row] + len(first) + 2 * len(rows),
        ]
    )
    return np.concatenate([len(first) + 2 * first, pairs.ravel(), rows])


def neighbours_of(words: Longs, row: int) -> list[int]:
    """A row's neighbours, from what `pack` gave."""
    found: list[int] = []
    for total, end in words[words[row] : words[row + 1]].reshape(-1, 2).tolist():
        family = words[end - (total - len(found)) - 1 : end]
        found += family[family != row].tolist()
    return found


def count_unlisted(alleles: Any, choices: list[int]) -> tuple[int, bool]:
    """How many neighbours are not rows, with `choices` alleles at each position.

    The second value is False if they are too many to tell apart, and the count is a lower bound.
    """
    # Each genotype is known by a sum of random words, which two share with a chance of 2^-64.
    words = np.random.SeedSequence(0).generate_state(len(choices) * max(choices), np.uint64)
    words = words.reshape(len(choices), -1)
    sums = np.zeros(len(alleles), np.uint64)
    for own, column in zip(words, alleles.T, strict=True):
        sums += own[column]
    found, counts = [], []
    for position, (order, sizes) in enumerate(families(alleles)):
        counts.append(len(sizes) * choices[position] - len(alleles))
        if sum(counts) <= _MOST_COUNTED:
            absent = np.ones((len(sizes), choices[position]), bool)
            absent[np.repeat(np.arange(len(sizes)), sizes), alleles[order, position]] = False
            family, allele = np.nonzero(absent)
            row, own = order[sizes.cumsum() - 1][family], words[position]
            found.append(sums[row] - own[alleles[row, position]] + own[allele])
    ordered = np.sort(np.concatenate([np.zeros(0, np.uint64), *found]))
    distinct = len(ordered) - int(np.count_nonzero(ordered[1:] == ordered[:-1]))
    return max(distinct, *counts), sum(counts) <= _MOST_COUNTED
