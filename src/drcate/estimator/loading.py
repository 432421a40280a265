"""Opens a saved fit as the class that was saved."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from drcate.core.errors import DrcateError
from drcate.estimator.fitted import Fitted
from drcate.estimator.from_data import as_result
from drcate.estimator.policies.files import is_saved_policy, read_policy
from drcate.estimator.policies.policy import Policy
from drcate.estimator.reporting.summary import FitSummary
from drcate.estimator.results import FitResult
from drcate.estimator.saving.archive import NewerFormatError, read_archive
from drcate.estimator.saving.restoring import restore
from drcate.estimator.saving.storing import LearnerState

LONGEST_REASON = 100


def load(path: str | Path) -> Any:
    """Read a fit or a policy that its `save` or `drcate fit` wrote. It runs no code from the file.

    Parameters
    ----------
    path : str or path
        The saved fit. A damaged file, or one from a newer release, is refused.

    Returns
    -------
    Effects, ArmEffects, DoseEffects or Policy
        What was saved, which answers as it did before it was saved.

    Examples
    --------
    >>> fit.save("fit.drcate")
    >>> drcate.load("fit.drcate").ate() == fit.ate()
    True
    """
    try:
        if is_saved_policy(Path(path)):
            return Policy(*read_policy(Path(path)))
        return _as_saved(*restore(read_archive(Path(path))))
    except NewerFormatError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DrcateError(f"{path}: {error.strerror}. Give the path of a saved fit.") from None
    except Exception as error:  # a mutated file can trip any of the libraries that read it
        raise DrcateError(
            f"{path} is damaged, or is no saved fit ({_reason(error)}). Copy it again, or refit."
        ) from None


def _as_saved(fitted: Fitted, summary: FitSummary, learner: LearnerState | None) -> FitResult:
    result = as_result(fitted, summary)
    if not learner:
        return result
    from drcate.estimator.learners import Learner  # `drcate predict` is spared scikit-learn's import

    kind = next(kind for kind in Learner.__subclasses__() if issubclass(kind, type(result)))
    return kind(**learner.parameters)._become(result, learner.models)


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    else:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    return " ".join(reason.split())[:LONGEST_REASON] or type(error).__name__
