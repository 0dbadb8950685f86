"""The result of `choose_k`, and the notes in it that other code looks for."""

from dataclasses import dataclass
from typing import Any

from leanmeans.core.arrays import Array

END_OF_RANGE = "end of the range"  # every note that asks for larger k says this
LONG_TAIL = "The rows are one cloud with a long tail: the gap rises along it, but no valley divides them."


@dataclass(frozen=True)
class KChoice:
    """What `choose_k` found.

    Attributes
    ----------
    k : int or None
        None means that there is no clear k among those tried.
    method : str
    scores : dict of ndarrays
        `k`, `inertia` and the method's `score` for each k tried; for "gap", also its standard `error`.
    notes : tuple of str
        Reasons for doubt: the pick is at an end of the range, another k came close, or a long tail raised the gap.
    """

    k: int | None
    method: str
    scores: dict[str, Array]
    notes: tuple[str, ...] = ()

    def plot(self, ax: Any = None) -> Any:
        """Draw the scores, or for "elbow" the inertia, on Matplotlib axes (new ones by default), and return those."""
        try:
            from matplotlib.ticker import MaxNLocator
        except ImportError:
            raise ImportError("Plotting needs Matplotlib, which comes with the 'plot' extra of leanmeans.") from None
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        shown = "inertia" if self.method == "elbow" else "score"
        ax.errorbar(self.scores["k"], self.scores[shown], self.scores.get("error"), marker="o", capsize=3)
        if self.k is not None:
            ax.axvline(self.k, color="grey", linestyle="--")
        label = {"gap": "Gap statistic", "elbow": "Inertia", "silhouette": "Mean silhouette"}[self.method]
        ax.set(xlabel="k", ylabel=label, title="No clear k" if self.k is None else f"k = {self.k}")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return ax
