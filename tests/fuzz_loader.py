"""Loads mutated copies of saved fits, under a cap on memory and on each case's time.

    python tests/fuzz_loader.py --cases 1000 --seed 0 one.drcate another.drcate

Each case must be refused with a DrcateError, or give a fit that answers or refuses every question. Anything else ends
the run, and the last line of its output is then the mutation that did it.
"""

import argparse
import copy
import faulthandler
import io
import json
import random
import resource
import sys
import tempfile
import warnings
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import drcate

SECONDS_PER_CASE = 120  # a first case may compile the samplers
SPARE_BYTES = 2_000_000_000
NUMBERS = [0, 1, -1, 2, 3, 127, 128, 255, 256, 10**4, 2**30, -(2**31), 2**62, 0.5, 1e-300, 1e300, np.inf, np.nan]
VALUES = [*NUMBERS, 10**30, None, True, "", "auto", "flexible", "overlap", "NaN", "frame/0", [], {}, [[0, 2**40]]]
DTYPES = ["<f8", "<f4", "<f2", "<i8", "<i4", "<u8", "|i1", "|b1", ">f8", ">i4", "<M8[s]", "<c16", "|S8"]


def places(value, path=()):
    if path:
        yield path
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        # A long list would otherwise take most of the mutations.
        if isinstance(key, str) or key < 4 or len(value) < 40:
            yield from places(item, (*path, key))


def at(value, path):
    for key in path:
        value = value[key]
    return value


def mutate_manifest(members, rng):
    manifest = json.loads(members["fit.json"])
    paths = list(places(manifest))
    path, how = rng.choice(paths), rng.choice(["set", "set", "nudge", "copy", "drop", "repeat"])
    parent, key = at(manifest, path[:-1]), path[-1]
    if how == "nudge" and type(parent[key]) in (int, float):
        parent[key] += rng.choice([-1, 1])
    elif how == "copy":
        parent[key] = copy.deepcopy(at(manifest, rng.choice(paths)))
    elif how == "drop":
        del parent[key]
    elif how == "repeat" and isinstance(parent[key], list):
        parent[key] *= 3
    else:
        parent[key] = rng.choice(VALUES)
    members["fit.json"] = json.dumps(manifest).encode()
    return f"{how} {path}"


def mutated_array(array, rng):
    how = rng.choice(["poke", "poke", "poke", "fill", "shorten", "empty", "double", "transpose", "cast"])
    array, axis = array.copy(), rng.randrange(array.ndim)
    if how in ("poke", "fill") and array.size:
        number = rng.choice(NUMBERS)
        array.flat[rng.randrange(array.size) if how == "poke" else slice(None)] = np.array(number).astype(array.dtype)
        return array, f"{how} {number}"
    if how in ("shorten", "empty"):
        return array.take(range(max(0, array.shape[axis] - 1) * (how == "shorten")), axis), f"{how} {axis}"
    if how == "double":
        return array.repeat(2, axis), f"{how} {axis}"
    if how == "transpose":
        return array.T, how
    dtype = rng.choice(DTYPES)
    return (array.view("i8") if array.dtype.kind in "mM" else array).astype(dtype), f"cast {dtype}"


def mutate_array(members, rng):
    if "arrays.bin" in members:
        return mutate_array_of_format_1(members, rng)
    name = rng.choice([name for name in members if name.endswith(".npy")])
    if rng.random() < 0.05:
        del members[name]
        return f"drop {name}"
    array, how = mutated_array(np.load(io.BytesIO(members[name])), rng)
    np.save(content := io.BytesIO(), array)
    members[name] = content.getvalue()
    return f"{how} {name}"


def mutate_array_of_format_1(members, rng):
    manifest, content = json.loads(members["fit.json"]), io.BytesIO(members["arrays.bin"])
    arrays = [
        np.frombuffer(content.read(int(np.prod(shape)) * np.dtype(dtype).itemsize), dtype).reshape(shape)
        for dtype, shape in manifest["arrays"]
    ]
    k = rng.randrange(min(len(arrays), rng.choice([120, len(arrays)])))  # the later ones are all trees
    arrays[k], how = mutated_array(arrays[k], rng)
    manifest["arrays"][k] = [arrays[k].dtype.str, arrays[k].shape]
    members["fit.json"], members["arrays.bin"] = json.dumps(manifest).encode(), b"".join(a.tobytes() for a in arrays)
    return f"{how} array {k}"


def mutate_bytes(members, rng):
    """Of one member, whose checksum is then right again. The first bytes are an array's header."""
    name = rng.choice(list(members))
    content = bytearray(members[name])
    place = rng.randrange(min(len(content), rng.choice([80, len(content)])))
    content[place] = rng.choice(b"0199-(,]\x00\x7f\xff")
    members[name] = bytes(content)
    return f"byte {place} of {name}"


def mutant(members, rng):
    members, notes = dict(members), []
    mutations = [mutate_manifest] * 4 + [mutate_array] * 5 + [mutate_bytes]
    for mutate in rng.choices(mutations, k=rng.choice([1, 1, 1, 2])):
        with suppress(Exception):  # the first mutation may leave nothing for the second to read
            notes.append(mutate(members, rng))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    whole = bytearray(content.getvalue())
    if rng.random() < 0.05:  # the zip's own directory is at its end
        whole[place := len(whole) - 1 - rng.randrange(200)] = rng.randrange(256)
        notes.append(f"byte {place} of the zip")
    return bytes(whole), "; ".join(notes)


def question(fit, refits):
    """A fit refuses the questions of other kinds as it does any other."""
    thirds = np.arange(len(fit.data_.used)) % 3
    questions = [
        lambda: (str(fit.summary()), fit.summary().to_dict()),
        lambda: fit.effect_interval(fit.data_.modifiers[:5], simultaneous=True),
        lambda: (fit.ate_interval(), fit.scores()),
        lambda: fit.arm_means(groups=thirds, target="overlap"),
        lambda: fit.ate(target="treated"),
        lambda: (fit.contrasts(), fit.contrast(*fit.arm_means().index[:2]).effect()),
        lambda: (fit.curve(simultaneous=True), fit.average_slope().effect()),
        lambda: fit.group_effects(thirds),
        fit.coefficients,
    ]
    slow = [
        lambda name=name: getattr(fit, name)() for name in ("outcomes", "modifier_tests", "validate", "sensitivity")
    ]
    for ask in [*questions, *slow] if refits else questions:
        with suppress(drcate.DrcateError):
            ask()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="the case to start from")
    parser.add_argument("--refit-every", type=int, default=10, help="of the fits that load, refit one in this many")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    faulthandler.enable()

    originals = []
    for file in options.files:
        with zipfile.ZipFile(file) as archive:
            originals.append((file, {name: archive.read(name) for name in archive.namelist()}, drcate.load(file)))
    if sys.platform == "linux":  # macOS does not enforce it
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + SPARE_BYTES,) * 2)

    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mutant.drcate")
        for case in range(options.first, options.first + options.cases):
            file, members, original = originals[case % len(originals)]
            content, note = mutant(members, random.Random(f"{options.seed} {case}"))
            print(f"case {case}, {file.name}: {note}", flush=True)
            path.write_bytes(content)
            faulthandler.dump_traceback_later(SECONDS_PER_CASE, exit=True)
            try:
                fit = drcate.load(path)
            except drcate.DrcateError as error:
                assert "MemoryError" not in str(error) and "Unable to allocate" not in str(error), error
                outcomes["refused"] += 1
                continue
            outcomes["loaded"] += 1
            # A file may rightly ask for a billion sweeps, so only its own recipe is run again.
            is_same = all(getattr(fit.recipe_, key) == getattr(original.recipe_, key) for key in ("settings", "models"))
            refits = is_same and outcomes["loaded"] % options.refit_every == 0
            outcomes["refitted"] += refits
            question(fit, refits)
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main()
