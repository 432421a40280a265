"""A saved fit is passed around, so loading trusts nothing in it."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from released_fits import ANSWERS, unpacked

import drcate
from drcate import DrcateError
from drcate.estimator.saving.archive import read_archive, write_archive


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """By format, and then by kind."""
    old = {kind: unpacked(kind, tmp_path_factory.mktemp("format_1")) for kind in ANSWERS}
    new = {kind: path.with_suffix(".new") for kind, path in old.items()}
    for kind, path in new.items():
        drcate.load(old[kind]).save(path)
    return {1: old, 2: new}


def poke(value, place=0):
    def change(array):
        array.flat[place] = value
        return array

    return change


def without_last(array):
    return array[..., :-1]


@pytest.mark.parametrize(
    ("kind", "name", "change", "message"),
    [
        ("design", "flexible/0/node_cuts", poke(2**30), "trees are not sound"),
        ("design", "flexible/0/node_cuts", poke(-2), "trees are not sound"),
        ("design", "flexible/0/node_cuts", lambda cuts: 0 * cuts, "trees are not sound"),
        ("design", "flexible/0/nodes", poke(2**20), "trees are not sound"),
        ("design", "flexible/0/nodes", poke(200), "trees are not sound"),
        ("design", "flexible/0/nodes", lambda nodes: nodes.astype(">i4"), "holds >i4"),
        ("design", "flexible/0/node_counts", poke(-1), "do not add up"),
        ("design", "flexible/0/cut_counts", poke(10**6), "do not add up"),
        ("design", "flexible/0/order", poke(99), "modifier that is not there"),
        ("design", "flexible/0/products", poke(-1), "input that is not there"),
        ("design", "flexible/0/coefficients", without_last, "has the length"),
        ("design", "flexible/0/products", without_last, "do not match its terms"),
        ("design", "clusters", poke(2**40), "not numbered in turn"),
        ("design", "strata", poke(1), "lies in two strata"),
        ("design", "weights", poke(-1), "negative"),
        ("design", "frame/0", without_last, "another number of rows"),
        ("given_draws", "t", lambda t: t[:1], "t has the length 1 where 90 belongs"),
        ("given_draws", "t", poke(2), "no treatment of its kind"),
        ("given_draws", "y", poke(np.nan), "y is not finite"),
        ("given_draws", "nuisances/kept_outcome", without_last, "length 89 where 90"),
        ("given_draws", "scores/mean", lambda scores: scores.repeat(3, 0), "length 3 where 1"),
        ("no_overlap", "x", poke(7, place=5), "factor has no indicators"),
        ("split", "half", poke(2), "halves are not two"),
        ("split", "basis/knots", lambda knots: knots[::-1], "do not rise"),
        ("split", "average/covariance", poke(-1), "is no covariance"),
        ("trial", "known_propensity", poke(1), "no chance"),
    ],
)
def test_an_unsound_array_is_refused_by_name(files, tmp_path, kind, name, change, message):
    saved = read_archive(files[2][kind])
    saved.arrays[name] = change(saved.arrays[name])
    write_archive(tmp_path / "other.drcate", saved)
    with pytest.raises(DrcateError, match=f"is damaged.*{message}"):
        drcate.load(tmp_path / "other.drcate")


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()) if name == "fit.json" else old.read(name))
    return target


def of_the_fit(change):
    """`change` edits the fields of the DoublyRobustFit in a file of format 1."""

    def on_text(text):
        manifest = json.loads(text)
        change(manifest["fit"]["object"][1]["fit_"]["object"][1])
        return json.dumps(manifest)

    return on_text


def first_tally(fit):
    return fit["tallies"][0]["object"][1]


@pytest.mark.parametrize(
    ("version", "change", "message"),
    [
        (2, lambda text: json.dumps(json.loads(text) | {"format_version": 4}), "format 4.*Upgrade"),
        (2, lambda text: text.replace('"additive_bcf"', '"subprocess.Popen"'), "damaged.*models is unknown"),
        (2, lambda text: text.replace('"two arms"', '"four"'), "damaged.*kind of treatment is unknown"),
        (2, lambda text: text.replace('"trees": 25,', '"trees": 1000000000,'), "damaged.*trees are not sound"),
        (2, lambda text: text.replace('"shift"', '"other"'), "damaged.*flexible.0.shift"),
        (1, lambda text: text.replace('["BayesianDRLearner"', '["subprocess.Popen"'), "damaged.*holds no fit"),
        (1, lambda text: text.replace('"<f8"', '"|O"', 1), "damaged.*no numbers"),
        (1, lambda text: text.replace('"<f8", [', '"<f8", [1000000000, ', 1), "damaged.*cut short"),
        (1, lambda text: text.replace('"<i4"', '">i4"'), "damaged.*trees are not sound"),
        (1, of_the_fit(lambda fit: fit.update(cate=fit["flexible"], flexible=None)), "damaged"),
        (1, of_the_fit(lambda fit: first_tally(fit).update(_t={"array": 0})), "damaged.*copies of t differ"),
        (1, of_the_fit(lambda fit: first_tally(fit).update(_kept=first_tally(fit)["_kept"] * 99)), "too often"),
    ],
)
def test_a_newer_or_altered_manifest_is_refused(files, tmp_path, version, change, message):
    with pytest.raises(DrcateError, match=message):
        drcate.load(rewritten(files[version]["design"], tmp_path / "other.drcate", change))


@pytest.mark.parametrize("version", [1, 2])
def test_a_damaged_file_is_refused(files, tmp_path, version):
    source, path = files[version]["single_index"], tmp_path / "other.drcate"
    whole = source.read_bytes()
    with zipfile.ZipFile(source) as archive:
        middles = [member.header_offset + 100 + member.file_size // 2 for member in archive.infolist()]
    flips = (whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in middles)
    for content in (b"", whole[: len(whole) // 2], b"\x80\x04]\x94.", *flips):
        path.write_bytes(content)
        with pytest.raises(DrcateError, match="is damaged"):
            drcate.load(path)
    with pytest.raises(DrcateError, match="No such file"):
        drcate.load(tmp_path / "absent")


@pytest.mark.slow
@pytest.mark.parametrize("version", [pytest.param(1, marks=pytest.mark.thorough), 2])
def test_every_mutated_file_gives_a_fit_or_a_refusal(files, version, tmp_path):
    fuzzer = Path(__file__).parents[1] / "fuzz_loader.py"
    paths = list(files[version].values())
    if version == 2:
        released = Path(__file__).parents[1] / "released" / "saved_2"
        paths += [unpacked(kind, tmp_path, released) for kind in ("arms", "contrast", "dose")]
    command = [sys.executable, fuzzer, "--cases=300", "--refit-every=25", *paths]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    last = done.stdout.splitlines()[-1]
    assert done.returncode == 0, f"{last}\n{done.stderr}"
    assert min(json.loads(last).get(outcome, 0) for outcome in ("refused", "loaded")) > 30
    assert json.loads(last)["refitted"]
