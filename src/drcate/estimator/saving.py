"""A fit in one file: a zip of fit.json and arrays.bin. Nothing in it is pickled, so loading runs no code from it."""

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from drcate.checks.lack_of_fit import LackOfFit
from drcate.checks.overlap import Overlap
from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.core.folds import Fold
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.estimator.arguments import Arguments
from drcate.estimator.effects import Effects
from drcate.estimator.nuisances import FitRecipe
from drcate.estimator.packing import ARRAY_KINDS, Packer, UnknownClassError, Unpacker
from drcate.estimator.summary import Summary
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, WaldTest
from drcate.inference.stages.basis import Basis
from drcate.inference.stages.flexible import FlexibleEffect
from drcate.inference.tally import Tally
from drcate.inference.treatments.binary import PseudoOutcomes
from drcate.inputs.data import Data
from drcate.inputs.encoder import Encoder
from drcate.inputs.gaps import Gaps
from drcate.nuisance.additive.features import Curve, Lines
from drcate.nuisance.additive.single_index import Index
from drcate.nuisance.additive.surface import PackedForest, Surface
from drcate.nuisance.additive.terms import Terms
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.models import MODELS
from drcate.output.files import atomically

FORMAT, FORMAT_VERSION = "drcate fit", 1

# These names and their fields are the format. tests/released has a file that must go on opening.
CLASSES: dict[str, type] = {
    kind.__name__: kind
    for kinds in (
        (Effects, Summary, FitRecipe, Arguments, *MODELS.values()),
        (Data, Encoder, Gaps, Sample, SamplingDesign, Fold),
        (DoublyRobustFit, Basis, Projection, Tally, PseudoOutcomes, WaldTest, LackOfFit, Overlap, Diagnostics),
        (FlexibleEffect, Surface, Terms, Lines, Curve, Index, CutPoints, PackedForest),
    )
    for kind in kinds
}


def save(fit: Effects, path: Path) -> None:
    """A fit with a class of the user's own is saved without the means to refit it."""
    without_refits = Effects(fit.data_, fit.fit_, fit.summary_)
    try:
        packed = (packer := Packer(CLASSES if type(fit) is Effects else _with_learner())).pack(fit)
    except UnknownClassError:
        packed = (packer := Packer(CLASSES)).pack(without_refits)
    header = {"format": FORMAT, "format_version": FORMAT_VERSION}
    layout = [[array.dtype.str, array.shape] for array in packer.arrays]
    with atomically(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(zipfile.ZipInfo("fit.json"), json.dumps(header | {"arrays": layout, "fit": packed}))
        with archive.open("arrays.bin", "w", force_zip64=True) as file:
            for array in packer.arrays:
                file.write(array.tobytes())


def load(path: str | Path) -> Effects:
    """Read a fit that `Effects.save` or `drcate fit` wrote. It runs no code from the file.

    Parameters
    ----------
    path : str or path
        The saved fit. A damaged file, or one from a newer release, is refused.

    Returns
    -------
    Effects
        The fit, which answers as it did before it was saved.

    Examples
    --------
    >>> fit.save("fit.drcate")
    >>> drcate.load("fit.drcate").ate() == fit.ate()
    True
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("it is compressed")
            manifest = json.loads(archive.read("fit.json"))
            _check_header(manifest, path)
            with archive.open("arrays.bin") as file:
                arrays = [_read_array(file, np.dtype(dtype), shape) for dtype, shape in manifest["arrays"]]
                if file.read(1):  # reading to the end also checks the CRC
                    raise ValueError("it has bytes left over")
        return _checked(Unpacker(_with_learner(), arrays).unpack(manifest["fit"]))
    except NewerFormatError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DrcateError(f"{path}: {error.strerror}. Give the path of a saved fit.") from None
    except Exception as error:
        reason = " ".join(str(error).split())[:80] or type(error).__name__
        raise DrcateError(f"{path} is damaged, or is no saved fit ({reason}). Copy it again, or refit.") from None


def _with_learner() -> dict[str, type]:
    from drcate.estimator.learner import BayesianDRLearner  # `drcate fit` is spared scikit-learn's import

    return CLASSES | {"BayesianDRLearner": BayesianDRLearner}


class NewerFormatError(DrcateError):
    pass


def _check_header(manifest: dict[str, Any], path: str | Path) -> None:
    if manifest["format"] != FORMAT:
        raise ValueError("it has another format")
    if (version := manifest["format_version"]) > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path} has format {version}, and this drcate reads up to {FORMAT_VERSION}. Upgrade drcate."
        )


def _read_array(file: Any, dtype: np.dtype, shape: list[int]) -> Array:
    if dtype.kind not in ARRAY_KINDS or min(shape, default=0) < 0:
        raise ValueError("an array holds no numbers")
    return np.frombuffer(bytearray(file.read(math.prod(shape) * dtype.itemsize)), dtype).reshape(shape)


def _checked(fit: Any) -> Effects:
    if not isinstance(fit, Effects):
        raise ValueError("it holds no fit")
    if (flexible := fit.fit_.flexible) and not (
        isinstance(flexible.function, Surface) and Surface.is_sound(flexible.function)
    ):
        raise ValueError("its trees are not sound")
    fit.fit_.conditional.effect(fit.fit_.design(fit.data_.sample.v[:1]))  # a lost field shows now, and not later
    return fit
