"""What the user has asked of a report's clustering."""

from dataclasses import dataclass

from leanmeans.methods.options import Options

_MOST_CLUSTERS = 1000


@dataclass(frozen=True)
class Request:
    k: int | None  # None lets the report choose
    method: str
    refine: bool
    uses_incomplete: bool
    seed: int
    threads: int | None

    def __post_init__(self) -> None:
        if (self.k or 0) > _MOST_CLUSTERS:
            raise ValueError(f"A report shows at most {_MOST_CLUSTERS:,} clusters; use fit for more.")

    @property
    def options(self) -> Options:
        return Options.parse(refine=self.refine, nan_policy="omit" if self.uses_incomplete else "raise")
