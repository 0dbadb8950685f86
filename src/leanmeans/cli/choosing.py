"""Choosing k, for `choose-k` and for `fit -k auto`."""

import re
from typing import Any

from leanmeans.cli.console import progress
from leanmeans.cli.tables import Prepared, check_k, errors_in_terms_of
from leanmeans.methods.choosing.result import KChoice
from leanmeans.methods.choosing.search import choose_from, choose_widening
from leanmeans.methods.options import Options

_MAX_CANDIDATES = 10_000
_MOST_CHOSEN = 40


def parse_ks(text: str) -> list[int]:
    """Parse a range such as 2-10, or a list such as 2,4,8."""
    ks: set[int] = set()
    for part in text.split(","):
        span = re.fullmatch(r"\s*([0-9]{1,9})(?:(?:-|\.\.|:)([0-9]{1,9}))?\s*", part)
        candidates = range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0)
        if not 0 < len(candidates) <= _MAX_CANDIDATES or candidates[0] < 1:
            raise ValueError(f"-k must be a range such as 2-10 or a list such as 2,4,8, from 1 up; got {text!r}.")
        ks.update(candidates)
    return sorted(ks)


def choose(data: Prepared, ks: list[int] | None, options: Options, method: str, **running: Any) -> KChoice:
    if ks:
        check_k(ks[-1], data.table)
    with errors_in_terms_of(data.table), progress() as bar:
        return choose_from(data.values, ks, options, method, weights=data.table.weights, progress=bar, **running)


def choose_for_fit(data: Prepared, options: Options, method: str, **running: Any) -> KChoice:
    """Choose k for `fit -k auto`, doubling the range while the gap statistic finds no clear k in it."""

    def next_end(choice: KChoice) -> int:
        end, most = 2 * int(choice.scores["k"][-1]), min(_MOST_CHOSEN, data.table.n_rows // 4)
        return end if method == "gap" and choice.k is None and end <= most else 0

    with errors_in_terms_of(data.table), progress() as bar:
        weights = data.table.weights
        return choose_widening(data.values, options, method, next_end, weights=weights, progress=bar, **running)
