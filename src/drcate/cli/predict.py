"""`drcate predict`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from drcate.cli.options import FileOptions, with_option_groups
from drcate.cli.results_folder import SAVED_FIT, SAVED_POLICY, summary_in
from drcate.core.errors import DrcateError, collected_warnings, listing, warn
from drcate.output.files import check_replaceable
from drcate.output.terminal import printable

if TYPE_CHECKING:
    import pandas as pd

    from drcate.inputs.encoder import Encoder
    from drcate.readers.table import Table

CONTROL = "Of several arms, the one that the others are compared with; by default the folder's own, or else the first."
CONTRAST = "Of a dose, compare the dose A with the dose B; by default the folder's own two, or else the average slope."
# The first line of every file that this command writes.
HEADER = rb"row,(arm,better|effect,stderr,lower,upper,band_lower,band_upper(,arm,against)?(,policy(,better)?)?)\n"


@with_option_groups
def predict(
    fitted: Annotated[Path, Argument(help="The folder that `drcate fit` wrote, a saved fit or a saved policy.")],
    file: Annotated[Path, Argument(help="A table with the fit's modifiers.")],
    out: Annotated[Path, Option(help="The CSV file to write.", metavar="FILE")],
    reading: FileOptions,
    control: Annotated[str | None, Option(help=CONTROL, metavar="LABEL")] = None,
    contrast: Annotated[str | None, Option(help=CONTRAST, metavar="A,B")] = None,
) -> None:
    """Estimate the effect at each row of a new table, or choose its arm, from a saved fit or policy."""
    import numpy as np
    import pandas as pd

    from drcate.cli.analysis import against, effects_in
    from drcate.cli.fit_inputs import two_doses
    from drcate.cli.fit_tables import DIGITS, policy_table, row_effects
    from drcate.estimator.loading import load
    from drcate.estimator.policies.policy import Policy
    from drcate.output.spreadsheets import write_csv

    summary = summary_in(fitted)
    if out.resolve() in [path.resolve() for path in (file, *(fitted / name for name in summary.get("files", [])))]:
        raise DrcateError(f"The results would overwrite {out}. Choose another --out.")
    check_replaceable(out, HEADER)
    if out.is_file() and not re.match(rb"\d+,", out.read_bytes().rstrip().rpartition(b"\n")[2]):
        raise DrcateError(f"{out} has had lines added since drcate wrote it. Move it, or choose another --out.")
    saved = load(fitted / SAVED_FIT if fitted.is_dir() else fitted)
    if (control is not None or contrast is not None) and isinstance(saved, Policy):
        raise DrcateError("--control and --contrast are for a fit, and this is a policy. Leave them out.")
    # A policy that the folder's summary does not list may be of another fit.
    has_policy = SAVED_POLICY in summary.get("files", []) if summary else (fitted / SAVED_POLICY).is_file()
    policy = saved if isinstance(saved, Policy) else load(fitted / SAVED_POLICY) if has_policy else None
    of_columns = saved.rules_ if isinstance(saved, Policy) else saved.data_
    table = reading.read(file, of_columns.missing_codes)
    if of_columns.missing_codes:
        table.notes.append(f"As at the fit, these values mean missing: {listing(of_columns.missing_codes)}.")
    rows = np.arange(1, len(table) + 1)
    with collected_warnings() as cautions:
        V = _like_the_fit(table, of_columns.encoder)
        if isinstance(saved, Policy):
            found, what = policy_table(saved, rows, V), "arms"
        else:
            doses = two_doses(contrast) or summary.get("doses")
            compared = against(saved, summary.get("control") if control is None else control, doses)
            warn(compared.summary().warnings[len(saved.summary().warnings) :])
            each = effects_in(compared)
            found = pd.concat(row_effects(effects, rows, V).assign(**part.labels) for part, effects in each)
            effect, _, labels = each[0][0]
            what = effect.plural + (
                f" against '{effect.arms.labels[0]}'" if labels else f" of {effect.name}" * bool(doses)
            )
            if policy:
                found = found.assign(policy=np.tile(policy.predict(V), len(each)), better=policy.rules_.goal.better)
    write_csv(out, found, DIGITS, private=True)
    for remark in [*(f"Warning: {text}" for text in dict.fromkeys(cautions)), *(f"Note: {n}" for n in table.notes)]:
        print(printable(remark))
    if policy:
        print(printable(str(policy.rules_.goal)))
    print(printable(f"The {what} of {len(table)} rows are in {out}"))


def _like_the_fit(table: "Table", encoder: "Encoder") -> "pd.DataFrame":
    """Returns the fit's modifiers in a new table, each read as the kind of column that it was then."""
    import pandas as pd

    from drcate.inputs.text.cell_text import tidy

    def spelling(label: str) -> str:
        return label.casefold().removesuffix(".0")

    def read(name: str) -> pd.Series:
        if name in encoder.levels:
            known = {spelling(level): level for level in encoder.levels[name]} | {k: k for k in encoder.levels[name]}
            labels = table.labels(name).astype(object)
            labels = labels.map(lambda label: known.get(label) or known.get(spelling(label), label), na_action="ignore")
            # A word such as NA is a gap, unless the fit had it as a label.
            return labels.mask(~labels.isin(encoder.levels[name]) & tidy(labels).isna())
        is_number = name in encoder.columns and name not in encoder.times
        return table.numbers(name) if is_number else table.column(name, encoder.first_years.get(name))

    return pd.DataFrame({name: read(name) for name in encoder.needed}, table.frame.index)
