"""The public surface, which is kept for good. A later release may add to these lists, and never take away."""

import inspect
import json

import numpy as np
import pytest
import typer
from PIL import Image

import leanmeans
from leanmeans.cli.app import app, main

SIGNATURES = {
    "KMeans": "(n_clusters=8, *, init='k-means++', n_init='auto', max_iter=300, tol=0.0001, verbose=0, "
    "random_state=None, copy_x=True, algorithm='auto', algorithm_params=None, metric='euclidean', change_tol=0.0, "
    "refine=False, n_threads=None, nan_policy='raise')",
    "BisectingKMeans": "(n_clusters=8, *, init='random', n_init=1, random_state=None, max_iter=300, verbose=0, "
    "tol=0.0001, copy_x=True, algorithm='auto', bisecting_strategy='biggest_inertia', n_threads=None)",
    "MiniBatchKMeans": "(n_clusters=8, *, init='auto', max_iter=100, batch_size='auto', verbose=0, "
    "compute_labels=True, random_state=None, tol=0.0, max_no_improvement='auto', init_size=None, n_init='auto', "
    "reassignment_ratio='auto', metric='euclidean', n_threads=None)",
    "KMeansConstrained": "(n_clusters=8, size_min=None, size_max=None, init='k-means++', n_init=10, max_iter=300, "
    "tol=0.0001, verbose=False, random_state=None, copy_x=True, n_jobs=1, *, metric='euclidean', change_tol=0.0, "
    "n_threads=None)",
    "k_means": "(X, n_clusters, *, sample_weight=None, init='k-means++', n_init='auto', max_iter=300, verbose=False, "
    "tol=0.0001, random_state=None, copy_x=True, algorithm='auto', return_n_iter=False)",
    "choose_k": "(X, ks, *, method='gap', random_state=None, sample_weight=None, **kmeans_params)",
    "kmeans_plusplus": "(X, n_clusters, *, sample_weight=None, x_squared_norms=None, random_state=None, "
    "n_local_trials=None)",
    "fit_many": "(problems, n_clusters, *, sample_weight=None, **kmeans_params)",
    "silhouette_samples": "(X, labels, *, metric='euclidean', n_threads=None, **kwds)",
    "silhouette_score": "(X, labels, *, metric='euclidean', sample_size=None, random_state=None, n_threads=None, "
    "**kwds)",
    "load": "(path)",
}
IMAGE_SIGNATURES = {
    "quantize": "(image, k=16, *, random_state=None, n_threads=None)",
    "segment": "(image, k, *, position_weight=0.0, random_state=None, n_threads=None)",
    "compress": "(image, k=256, *, block=4, random_state=None, n_threads=None)",
    "decompress": "(data)",
}
READING = "--columns --na --sep --decimal --encoding --header --no-header --skip --sheet --missing --threads --json"
FITTING = "-k --weights --scale --method --plot --seed --init --n-init --max-iter --tol --change-tol --algorithm "
FITTING += "--algorithm-param --metric --refine"
SHAPING = "--exclude --categories --log --clip --coordinates"
FITTING += f" {SHAPING}"
REPORTING = f"{SHAPING} -o --output -k --weights --scale --no-scale --refine --no-refine --method --seed"
PAINTING = "-k -o --output --seed --threads --json"
# For each command: its flags, a use of it, and the keys that --json then prints.
COMMANDS = {
    "fit": (
        f"{READING} {FITTING} -o --output --model --scheduler --minibatch --min-size --max-size --balanced",
        "t.npy -k 2 --model m.json",
        "k n_rows n_unlabelled columns left_out centers sizes weights inertia n_iter scaled metric algorithm seconds",
    ),
    "predict": (f"{READING} -o --output", "m.json t.npy", "k n_rows n_unlabelled columns sizes"),
    "choose-k": (f"{READING} {FITTING}", "t.npy -k 1-3", "k method scores notes n_rows columns"),
    "quantize": (PAINTING, "i.png -k 2", "width height k palette sizes psnr"),
    "segment": (f"{PAINTING} --position-weight", "i.png -k 2", "width height k centers sizes n_unlabelled"),
    "compress": (f"{PAINTING} --block", "i.png -o i.lmq", "width height k block bytes bits_per_pixel psnr"),
    "decompress": ("-o --output --json", "i.lmq -o j.png", "width height k block bytes bits_per_pixel"),
}
X = np.random.default_rng(0).random((30, 2))


def without_annotations(function):
    signature = inspect.signature(function)
    bare = [parameter.replace(annotation=signature.empty) for parameter in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


@pytest.mark.parametrize(("module", "expected"), [(leanmeans, SIGNATURES), (leanmeans.image, IMAGE_SIGNATURES)])
def test_names_and_signatures(module, expected):
    assert {name: without_annotations(getattr(module, name)) for name in module.__all__} == expected
    assert public(module) - {"image"} == set(expected)


def test_methods_and_attributes():
    shared = {"fit", "predict", "transform", "score", "fit_predict", "fit_transform", "save", "get_params"}
    shared |= {"as_sklearn"}
    shared |= {"set_params", "set_output", "get_feature_names_out", "cluster_centers_", "labels_", "inertia_"}
    for cls, own in (
        (leanmeans.KMeans, {"n_iter_", "history_"}),
        (leanmeans.KMeansConstrained, {"n_iter_", "history_"}),
        (leanmeans.BisectingKMeans, set()),
        (leanmeans.MiniBatchKMeans, {"n_iter_", "n_steps_", "partial_fit"}),
    ):
        model = cls(2).fit(X)
        routing = {name for name in public(model) if name.endswith(("_request", "_routing"))}  # scikit-learn's
        assert public(model) - routing - set(model.get_params()) == shared | own | {"n_features_in_"}
    choice = leanmeans.choose_k(X, [1, 2])
    assert (public(choice), list(choice.scores)) == (
        {"k", "method", "scores", "notes", "plot"},
        ["k", "inertia", "score", "error"],
    )


def test_commands_flags_and_json_keys(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("t.npy", X)
    Image.fromarray((255 * X).astype(np.uint8)).save("i.png")
    commands = typer.main.get_command(app).commands
    assert set(commands) == {*COMMANDS, "compile", "report"}
    assert {
        flag for parameter in commands["report"].params[1:] for flag in parameter.opts + parameter.secondary_opts
    } == {
        *READING.removesuffix("--json").split(),
        *REPORTING.split(),
    }
    assert [parameter.opts for parameter in commands["compile"].params] == [["--all"], ["--json"]]
    for name, (flags, use, keys) in COMMANDS.items():
        found = {flag for parameter in commands[name].params for flag in parameter.opts + parameter.secondary_opts}
        assert {flag for flag in found if flag.startswith("-")} == set(flags.split())
        assert main([name, *use.split(), "--json"]) == 0
        assert set(json.loads(capsys.readouterr().out)) == set(keys.split())
