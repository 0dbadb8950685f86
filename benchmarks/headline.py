"""The README's two tables, from generated data and the photos in scikit-learn."""

from benchmarks import large_k, peers


def main() -> None:
    peers.main()
    large_k.main()
