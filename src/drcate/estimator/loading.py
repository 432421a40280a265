"""Opens a saved fit as the class that was saved."""

from pathlib import Path

from pydantic import ValidationError

from drcate.core.errors import DrcateError
from drcate.estimator.effects import Effects
from drcate.estimator.saving.archive import NewerFormatError, read_archive
from drcate.estimator.saving.parts import FitParts
from drcate.estimator.saving.restoring import restore

LONGEST_REASON = 100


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
        return _as_saved(restore(read_archive(Path(path))))
    except NewerFormatError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DrcateError(f"{path}: {error.strerror}. Give the path of a saved fit.") from None
    except Exception as error:  # a mutated file can trip any of the libraries that read it
        raise DrcateError(
            f"{path} is damaged, or is no saved fit ({_reason(error)}). Copy it again, or refit."
        ) from None


def _as_saved(parts: FitParts) -> Effects:
    fit = Effects(parts.data, parts.fit, parts.summary, parts.recipe)
    if not parts.learner:
        return fit
    from drcate.estimator.learner import BayesianDRLearner  # `drcate predict` is spared scikit-learn's import

    return BayesianDRLearner(**parts.learner.parameters)._become(fit, parts.learner.models)


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    else:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    return " ".join(reason.split())[:LONGEST_REASON] or type(error).__name__
