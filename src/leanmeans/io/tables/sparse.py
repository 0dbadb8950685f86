"""Tables that are mostly zeros, and stay sparse: libsvm text, Matrix Market, and SciPy's .npz."""

import io
import re
from collections.abc import Iterator, Sequence
from math import comb
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from leanmeans.core.arrays import working_dtype
from leanmeans.io.tables.archives import ZIP_ERRORS
from leanmeans.io.tables.decoding import TextFile
from leanmeans.io.tables.numbers import NumberReader
from leanmeans.io.tables.source import Reading, Source, numbered_name
from leanmeans.io.wording import first_line, quoted

MAX_SPARSE_COLUMNS = 2**21  # the centres are dense

_LIBSVM_LINE = re.compile(r"(?i)\s*([-+0-9.e,]+(?=\s|$))?(\s+qid:\d+)?((?:\s*\d+:(?:[-+0-9.e]+|nan)(?=\s|$))*+)\s*")
_MATRIX_KIND = r"matrix (coordinate|array) (real|double|(?:unsigned-)?integer|pattern) (general|(?:skew-)?symmetric)"
_REAL = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:nan|inf|infinity))"
_TIMES_OF_DAY = re.compile(r"(\s*([01]?\d|2[0-4]):[0-5]\d)+")


def is_libsvm(lines: list[str]) -> bool:
    """Whether the first line and most others are libsvm. Any bad line gets its own error later."""
    rows = [_LIBSVM_LINE.fullmatch(text) for line in lines if (text := line.partition("#")[0]).strip()]
    entries = [row[3] for row in rows if row and row[3]]
    return 2 * len(entries) > len(rows) and rows[0] is not None and not all(map(_TIMES_OF_DAY.fullmatch, entries))


class SparseSource(Source):
    """A table held as the CSR `matrix`, with a column for each of `names`. Its batches hold row labels or numbers."""

    matrix: Any
    _others: pl.DataFrame
    first_index = 1  # the number in the first name

    @property
    def cell_names(self) -> list[str]:
        return self._others.columns

    def batches(self) -> Iterator[pl.DataFrame]:
        yield self._others

    def check_width(self, width: int) -> None:
        if width > MAX_SPARSE_COLUMNS:
            raise ValueError(f"{self.title} has {width:,} columns, and the limit is {MAX_SPARSE_COLUMNS:,} if sparse.")

    def _keep(self, matrix: Any) -> None:
        if not (matrix.shape[0] and matrix.shape[1]):
            raise ValueError(f"{self.title} has shape {matrix.shape}, but a table needs rows and columns.")
        self.matrix = matrix.astype(working_dtype(matrix), copy=False)
        self.names = [numbered_name(place + self.first_index - 1) for place in range(matrix.shape[1])]

    def _keep_numbered(self, matrix: Any) -> None:
        """Keep a matrix whose file has no row labels, and number its rows instead."""
        from scipy import sparse

        self._check_shape(*matrix.shape)
        self._keep(sparse.csr_array(matrix))
        self.matrix.sum_duplicates()
        self._others = pl.DataFrame({"row": np.arange(1, matrix.shape[0] + 1)})

    def _check_shape(self, n_rows: int, width: int) -> None:
        self.check_width(width)
        self.check_area(n_rows)


class NpzSource(SparseSource):
    def __init__(self, path: Path, title: str) -> None:
        from scipy import sparse

        super().__init__(path, title)
        try:
            with path.open("rb") as file:
                matrix = sparse.load_npz(file)
            if len(matrix.shape) != 2 or matrix.dtype.kind not in "biuf":
                raise TypeError(f"it holds {matrix.dtype} of shape {matrix.shape}")
            if hasattr(matrix, "check_format"):  # neither SciPy's conversions nor our kernels check an index
                matrix.check_format(full_check=True)
                if (np.diff(matrix.indptr) < 0).any():
                    raise TypeError("its rows overlap")
        except (ValueError, TypeError, KeyError, AttributeError, IndexError, *ZIP_ERRORS) as error:
            raise ValueError(f"{title} cannot be read as a sparse matrix: {first_line(error)}.") from None
        self._keep_numbered(matrix)


class MatrixMarketSource(SparseSource):
    """A Matrix Market file. It is checked first, since SciPy trusts its sizes and ignores text after a number."""

    def __init__(self, file: TextFile) -> None:
        from scipy.io import mmread

        super().__init__(file.path, file.title)
        self.notes = file.notes
        banner = next(line for line in file.lines() if line.strip()).lower().split()[1:]
        if not (kind := re.fullmatch(_MATRIX_KIND, " ".join(banner))):
            raise self._invalid(f"it declares {quoted(' '.join(banner))}, and only a matrix of real numbers is read")
        layout, field, symmetry = kind.groups()
        lines = pl.concat([pl.Series([block]).str.split("\n")[0].str.strip_chars() for block in file.blocks()])
        lines = lines.filter((lines != "") & ~lines.str.starts_with("%"))
        sizes, entries = " ".join(lines.head(1)).split(), lines[1:]
        if len(sizes) != (2 if layout == "array" else 3) or not all(re.fullmatch("[0-9]{1,18}", n) for n in sizes):
            raise self._invalid("the line of sizes is missing or damaged")
        n_rows, width = int(sizes[0]), int(sizes[1])
        self._check_shape(n_rows, width)
        if not (n_rows and width) or (symmetry != "general" and n_rows != width):
            raise self._invalid(f"a {symmetry} table cannot be {n_rows:,} by {width:,}")
        in_array = {"general": n_rows * width, "symmetric": width * (width + 1) // 2}.get(symmetry, comb(width, 2))
        if len(entries) != (expected := in_array if layout == "array" else int(sizes[2])):
            raise self._invalid(f"it has {len(entries):,} entries where it declares {expected:,}")
        cells = ([] if layout == "array" else ["[0-9]+", "[0-9]+"]) + ([] if field == "pattern" else [_REAL])
        for line in entries.filter(~entries.str.contains("^" + "[ \t]+".join(cells) + "$")).head(1):
            raise self._invalid(f"{quoted(line)} is not an entry")
        # Read as real numbers, fractions in a file that declares integers are not cut off.
        top = f"%%MatrixMarket matrix {layout} {'pattern' if field == 'pattern' else 'real'} {symmetry}"
        body = entries.str.replace_all(r"(^|\s)\+", "${1}").str.join("\n")[0]
        try:
            matrix = mmread(io.BytesIO(f"{top}\n{' '.join(sizes)}\n{body}\n".encode()))
        except (ValueError, OverflowError, IndexError) as error:
            raise self._invalid(re.sub(r"^Line \d+: ", "", first_line(error))) from None
        self._keep_numbered(matrix)

    def _invalid(self, cause: str) -> ValueError:
        return ValueError(f"{self.title} cannot be read as Matrix Market: {cause}.")


class LibsvmSource(SparseSource):
    """A libsvm file. It does not state its width, nor whether columns count from 0 or 1, so `span` sets both."""

    def __init__(self, file: TextFile) -> None:
        from scipy import sparse

        super().__init__(file.path, file.title)
        self.notes = file.notes
        parts, labels, n_lines = [], [], 0
        for block in file.blocks():
            lines = block.split("\n")[:-1]
            parts.append(self._parse(lines, n_lines))
            self.check_width(parts[-1].shape[1] - 1)
            firsts = (words[0] for line in lines if (words := line.partition("#")[0].encode().split(None, 1)))
            labels += [None if b":" in first else first.decode() for first in firsts]
            n_lines += len(lines)
        self.stop = max(part.shape[1] for part in parts)
        self._entries = sparse.vstack([_with_columns(part, 0, self.stop) for part in parts], "csr")
        self._others = pl.DataFrame({"label": labels}, {"label": pl.String})
        self.span(0 if (self._entries.indices == 0).any() else 1, self.stop)

    def span(self, first_index: int, stop: int) -> None:
        """Give the matrix the columns from `first_index` up to, but not including, `stop`."""
        self.first_index = first_index
        self._keep(_with_columns(self._entries, first_index, stop))
        self.header = None if first_index else self.names  # a model must remember that they count from 0

    def _parse(self, lines: list[str], n_before: int) -> Any:
        """Parse lines as a sparse matrix. On an error, bisect them to name the bad line."""
        from sklearn.datasets import load_svmlight_file

        try:
            return load_svmlight_file(io.BytesIO("\n".join(lines).encode()), multilabel=True, zero_based=True)[0]
        except (ValueError, OverflowError) as error:
            if half := len(lines) // 2:
                self._parse(lines[:half], n_before)
                self._parse(lines[half:], n_before + half)
            where = f"Line {n_before + 1} of {self.title}, {quoted(lines[0])},"
            raise ValueError(f"{where} is not valid libsvm: {first_line(error)}.") from None


def stacked(sources: Sequence[SparseSource], reading: Reading) -> Any:
    from scipy import sparse

    matrix = sources[0].matrix if len(sources) == 1 else sparse.vstack([each.matrix for each in sources], "csr")
    data = NumberReader(None, reading.missing, None).without_sentinels(matrix.data, matrix.dtype == np.float32)
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _with_columns(matrix: Any, first: int, stop: int) -> Any:
    from scipy import sparse

    wide = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], max(stop, matrix.shape[1])))
    return wide if first == 0 and stop == wide.shape[1] else wide[:, first:stop]
