"""Run one benchmark and print its tables as Markdown. Nothing else should run meanwhile."""

import argparse
import importlib
import warnings

from benchmarks.measure import describe_machine

SUITES = {
    "headline": "the README's table; takes a path for its picture",
    "peers": "whole fits beside scikit-learn and faiss; takes extra data sets as FILE.npy:K or FILE.npz:K",
    "everyday": "small fits, restarts and fit_many, beside scikit-learn, Intel's extension and kmeans1d",
    "silhouette": "silhouette_score beside scikit-learn's; takes extra data sets as FILE.npy:K",
    "sizes": "clusters of equal size, beside k-means-constrained and scikit-learn; takes FILE.npy:K, or growth",
    "auto": "auto beside each fixed algorithm, over a grid of shapes",
    "awkward": "data that are hard for the filters, beside scikit-learn; takes words of their names",
    "first_run": "whole processes with an empty cache and a full one, and the compile command",
    "kernels": "one kernel in our compiler layer beside plain Numba: compiling, loading and calling",
    "large_k": "thousands of clusters beside faiss, e-means and SuperKMeans; takes FILE.npy:K, or the word growth",
    "minibatch": "MiniBatchKMeans beside scikit-learn's; the word stream leaves only partial_fit",
    "incomplete": "rows with missing values beside the same rows complete",
    "optimal": "the optimum of one column beside ckmeans-1d-dp, which must be installed",
    "choose_k": "each method's picks on sets with a known k; takes more as FILE:K, or FILE:K:COLUMNS for a table",
    "costs": "the kernel, threads, small inputs, memory, growth and predict; takes their names",
    "methods": "sparse input, bisecting and refine; takes .npz files of term counts, or of rows X and labels y",
    "command_line": "whole commands on a table, embeddings and a photo; takes those words",
    "scaling": "a file beyond the memory allowed (mapped), and Dask (distributed, many_chunks, small_worker)",
    "papers.alsabti": "tables 2 and 3 of Alsabti et al., leaf sizes, split rules and the constant-time update",
    "papers.hamerly": "tables 2 to 4 of Hamerly, and his lesion study",
    "papers.kanungo": "cluster separation, and BIRCH",
}


def main() -> None:
    listing = "\n".join(f"  {name:16}{purpose}" for name, purpose in SUITES.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suite", choices=SUITES, metavar="SUITE")
    parser.add_argument("arguments", nargs="*", metavar="ARGUMENT")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(describe_machine())
    importlib.import_module(f"benchmarks.{options.suite}").main(*options.arguments)


if __name__ == "__main__":
    main()
