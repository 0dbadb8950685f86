"""Assigns batch after batch of a shard's rows, in memory that is laid out once."""

from dataclasses import replace

import numpy as np

from leanmeans.algorithms.assigner import ShardAssigner
from leanmeans.algorithms.auto import screening_wins
from leanmeans.algorithms.bounds.screening import Screening
from leanmeans.algorithms.codings import encoded, fitting_trials, may_keep
from leanmeans.algorithms.ledger import Ledger
from leanmeans.algorithms.lloyd import Lloyd
from leanmeans.core.arrays import UNWEIGHTED, Array
from leanmeans.core.interfaces import Batch
from leanmeans.rows.codes import Encoder
from leanmeans.rows.costs import total_cost
from leanmeans.rows.shard import Shard

_BATCHES_IN_A_SHORT_PASS = 50


class LocalBatches:
    def __init__(self, whole: Shard, grid: Array, size: int, k: int) -> None:
        self._whole, self._costs = whole.rows, np.empty(size)
        self._shard = replace(whole, rows=whole.rows.room_for(size), weights=UNWEIGHTED, grid=grid, copies={})
        self._coding = fitting_trials(whole, k)[0].coding if screening_wins(whole, k) else None
        self._assigner: ShardAssigner | None = None
        is_often_read = whole.rows.shape[0] <= _BATCHES_IN_A_SHORT_PASS * size
        keeps_codes = self._coding and is_often_read and may_keep(whole, self._coding)
        self._codes = encoded(whole, self._coding).codes if self._coding and keeps_codes else None

    def __call__(self, rows: Array, centres: Array) -> Batch:
        shard = self._shard
        self._whole.copy_into(shard.rows, rows)
        if self._assigner is None:
            ledger = Ledger(shard, len(centres))
            self._assigner = Screening(ledger, self._coding) if self._coding else Lloyd(ledger)
        else:
            self._assigner.forget()
            if isinstance(self._assigner, Screening):
                self._renew_codes(self._assigner.encoder, rows)
        sums, labels = self._assigner.assign(centres).sums, self._assigner.labels()
        total_cost(shard.rows, UNWEIGHTED, self._assigner.centres, labels.view(np.uint32), shard.team, self._costs)
        return Batch(sums, labels, self._costs)

    def _renew_codes(self, encoder: Encoder, rows: Array) -> None:
        if self._codes is None:
            encoder.run()
        else:
            np.take(self._codes.words, rows, axis=0, out=encoder.codes.words, mode="clip")
            np.take(self._codes.facts, rows, axis=1, out=encoder.codes.facts, mode="clip")
