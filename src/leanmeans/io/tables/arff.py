"""Weka's ARFF."""

import re
from collections.abc import Iterator
from itertools import islice

import polars as pl

from leanmeans.io.tables.decoding import TextFile
from leanmeans.io.tables.source import Source, distinct_names
from leanmeans.io.wording import quoted

_ATTRIBUTE = re.compile(r"""\s*@attribute\s+(?:'((?:[^'\\]|\\.)*)'|"([^"]*)"|([^\s{]+))\s*(.*)""", re.IGNORECASE)
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_FIRST_VALUE = re.compile(rf"\{{\s*({_QUOTED}|[^,}}]+)")
_COMMENT = re.compile(rf"({_QUOTED}|\d%(?=\s*(?:,|$)))|%.*")  # group 1 is no comment: text in quotes, or 12%
_WEIGHT = re.compile(r"(?<=[,\s}])\{\s*[-+.\deE]+\s*\}$")
_BATCH_CELLS = 2**20


def is_arff(file: TextFile, first_lines: list[str]) -> bool:
    lines = file.lines() if first_lines and first_lines[0].startswith("%") else first_lines  # comments can be long
    first = next((line for line in lines if line.strip() and not line.lstrip().startswith("%")), "")
    return re.match(r"\s*@(relation|attribute)\s", first, re.IGNORECASE) is not None


class ArffSource(Source):
    """An ARFF file. The `arff` parser is told that all attributes are strings, so cells and dates stay as typed."""

    def __init__(self, file: TextFile) -> None:
        super().__init__(file.path, file.title)
        self._file, self.notes, self._n_top_lines = file, file.notes, 0
        self.header, kinds = [], []
        for line in file.lines():
            self._n_top_lines += 1
            if line.strip().lower().startswith("@data"):
                break
            if found := _ATTRIBUTE.match(line):
                self.header.append(re.sub(r"\\(.)", r"\1", found[1]) if found[1] else found[2] or found[3] or "")
                kinds.append(found[4].strip())
                self.check_width(len(kinds))
        else:
            raise ValueError(f"{self.title} begins like ARFF, but has no @data line.")
        if not kinds or any(kind.lower().startswith("relational") for kind in kinds):
            raise ValueError(f"{self.title} is ARFF with no attributes, or with a relational one; export it as CSV.")
        self.names = distinct_names(self.header)
        declared = dict(zip(self.names, kinds, strict=True))
        self.categories = {name for name, kind in declared.items() if not re.match("(?i)numeric|real|integer", kind)}
        # What a sparse row leaves out is the first of the declared values, where the library would put 0.
        firsts = {place: found[1].strip() for place, kind in enumerate(kinds) if (found := _FIRST_VALUE.match(kind))}
        self._defaults = [
            f"{place} {first if re.fullmatch(_QUOTED, first) else repr(first)}"
            for place, first in firsts.items()
            if first != "0"
        ]

    def _plain_row(self, line: str) -> str:
        """Rewrite a line of data in the subset of ARFF that the parser reads."""
        if "%" in line:
            line = _COMMENT.sub(lambda found: found[1] or "", line)
        line = line.strip().rstrip(", \t")
        if line.endswith("}") and (weight := _WEIGHT.search(line)):
            line = line[: weight.start()].rstrip(", \t")
            if (note := f"The rows of {self.title} have weights in braces, which were not used.") not in self.notes:
                self.notes.append(note)
        if line.startswith("{") and line.endswith("}"):  # of two entries for one attribute, the later counts
            return "{" + ",".join(filter(None, [*self._defaults, line[1:-1].strip()])) + "}"
        return line if re.search("[,'\"{]", line) else ",".join(line.split())  # Weka also parts cells by spaces

    def batches(self) -> Iterator[pl.DataFrame]:
        import arff

        number, line = 0, ""

        def lines() -> Iterator[str]:
            nonlocal number, line
            yield from ["@relation r", *(f"@attribute a{place} string" for place in range(len(self.names))), "@data"]
            for number, line in enumerate(self._file.lines(), 1):
                if number > self._n_top_lines:
                    yield self._plain_row(line)

        rows = arff.load(lines(), return_type=arff.DENSE_GEN)["data"]
        while True:
            try:
                batch = list(islice(rows, 1 + _BATCH_CELLS // len(self.names)))
            except (arff.ArffException, IndexError, KeyError, UnicodeError):
                raise self._bad_row(number, line) from None
            except ValueError as error:
                raise error if self.title in str(error) else self._bad_row(number, line) from None
            if not batch:
                return
            yield pl.DataFrame(batch, dict.fromkeys(self.names, pl.String), orient="row")

    def _bad_row(self, number: int, line: str) -> ValueError:
        return ValueError(
            f"Line {number} of {self.title} is not a row of its {len(self.names):,} attributes: {quoted(line.strip())}."
        )
