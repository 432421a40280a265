"""Each exposure of an analysis as a dose. The others are not adjusted for, as the paper takes them together."""

import pandas as pd

from drcate.core.errors import collected_warnings
from drcate.estimator.learners import DoseDRLearner
from drcate.study.nhanes.samples import SurveySample

CURVES = ["exposure", "dose", "mean", "stderr", "lower", "upper", "has_jump"]
SLOPES = ["exposure", "slope", "stderr", "flatness_p", "effective_rows", "warnings"]


def dose_tables(survey: SurveySample, seed: int, wanted: bool) -> dict[str, pd.DataFrame]:
    """They are empty unless they are wanted."""
    curves, slopes = [], []
    design = {} if survey.design is None else dict(survey.design.items())
    for name, dose in survey.exposures.items() if wanted and survey.exposures is not None else ():
        with collected_warnings() as cautions:
            fit = DoseDRLearner(seed=seed).fit(y=survey.y, t=dose, X=survey.X, V=[], **design)
            curves += fit.curve().reset_index().assign(exposure=name, has_jump=fit.has_jump).to_dict("records")
            slope, effective = fit.average_slope(), fit.summary().overlap["effective_rows"].sum()
        slopes.append(
            [name, slope.ate(), slope.ate_stderr(), fit.flatness_test().p_value, effective, " ".join(cautions)]
        )
    return {"doses": pd.DataFrame(curves, columns=CURVES), "slopes": pd.DataFrame(slopes, columns=SLOPES)}
