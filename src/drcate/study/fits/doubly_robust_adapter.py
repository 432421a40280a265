"""The paper's estimator, and the versions of it that the extensions take apart."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from drcate.core.folds import Fold, make_folds
from drcate.core.sampling import INDEPENDENT
from drcate.inference.doubly_robust import fit_doubly_robust
from drcate.inference.treatments.binary import Draws
from drcate.study.fits.posteriors import posterior_draws
from drcate.study.fits.projected import basis_of, projected
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def fit(trial: Trial, method: "Method") -> Estimate:
    settings = method.settings
    posteriors = {(fit.role, fit.fold): posterior_draws(trial, fit) for fit in method.nuisance_fits()}

    def draws_for(fold: Fold) -> Iterator[Draws]:
        rows = len(trial.sample.y[fold.test])
        (e,), (m0, m1) = (posteriors[role, fold.name].values[:, :, -rows:] for role in ("propensity", "outcome"))
        draws = Draws(e, m0, m1)
        yield Draws(*(part.mean(axis=0, keepdims=True) for part in draws)) if settings.plug_in else draws

    basis = basis_of(trial, settings)
    result = fit_doubly_robust(
        replace(trial.sample, design=INDEPENDENT),  # the paper's estimator takes the rows as independent
        basis,
        make_folds(trial.sample.t, settings.sample_split, trial.seed),
        draws_for,
        weighting=settings.weighting,
        clip=settings.clip,
        resamples=settings.resamples,
        seed=trial.seed,
    )
    cate, ate = result.cate, result.ate
    if settings.variance == "bootstrap":
        cate, ate = (replace(part, posterior_covariance=0 * part.posterior_covariance) for part in (cate, ate))
    diagnostics = {f"{role}, {fold}": draws.diagnostics for (role, fold), draws in posteriors.items()}
    return projected(trial, basis, cate, ate, diagnostics)
