"""`drcate predict`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drcate.cli.file_options import FileOptions
from drcate.cli.option_groups import with_option_groups
from drcate.core.errors import DrcateError, collected_warnings, listing
from drcate.output.terminal import printable

CONTROL = "Of several arms, the one that the others are compared with; by default the folder's own, or else the first."


@with_option_groups
def predict(
    fitted: Annotated[Path, Argument(help="The folder that `drcate fit` wrote, a saved fit or a saved policy.")],
    file: Annotated[Path, Argument(help="A table with the fit's modifiers.")],
    out: Annotated[Path, Option(help="The CSV file to write.", metavar="FILE")],
    reading: FileOptions,
    control: Annotated[str | None, Option(help=CONTROL, metavar="LABEL")] = None,
) -> None:
    """Estimate the effect at each row of a new table, or choose its arm, from a saved fit or policy."""
    import numpy as np
    import pandas as pd

    from drcate.cli.analysis import comparisons
    from drcate.cli.row_tables import DIGITS, SAVED_FIT, SAVED_POLICY, row_effects
    from drcate.estimator.arm_effects import ArmEffects
    from drcate.estimator.dose_effects import DoseEffects
    from drcate.estimator.loading import load
    from drcate.estimator.policies.policy import Policy
    from drcate.output.spreadsheets import write_csv
    from drcate.readers.selection import like_the_fit

    paths = [fitted / SAVED_FIT, fitted / SAVED_POLICY] if fitted.is_dir() else [fitted]
    if out.resolve() in [path.resolve() for path in (file, *paths)]:
        raise DrcateError(f"The results would overwrite {out}. Choose another --out.")
    saved = load(paths[0])
    if control is not None and not isinstance(saved, ArmEffects):
        raise DrcateError("--control is for a fit of several arms. Leave it out.")
    is_policy = isinstance(saved, Policy)
    of_columns = saved.rules_ if is_policy else saved.data_
    table = reading.read(file, of_columns.missing_codes)
    if of_columns.missing_codes:
        table.notes.append(f"As at the fit, these values mean missing: {listing(of_columns.missing_codes)}.")
    rows = np.arange(1, len(table) + 1)
    with collected_warnings() as cautions:
        V = like_the_fit(table, of_columns.encoder)
        if is_policy:
            found, what = pd.DataFrame({"row": rows, "arm": saved.predict(V)}), "arms"
        else:
            each = comparisons(saved, _control_of(fitted) if control is None else control)
            what = "average slopes" if isinstance(saved, DoseEffects) else "effects"
            if isinstance(saved, ArmEffects):
                what += f" against '{each[0].labels['against']}'"
            found = pd.concat(row_effects(own.effects, rows, V).assign(**own.labels) for own in each)
            if paths[-1].name == SAVED_POLICY and paths[-1].exists():
                found["policy"] = np.tile(load(paths[-1]).predict(V), len(each))
    write_csv(out, found, DIGITS)
    for remark in [*(f"Warning: {text}" for text in dict.fromkeys(cautions)), *(f"Note: {n}" for n in table.notes)]:
        print(printable(remark))
    print(printable(f"The {what} of {len(table)} rows are in {out}"))


def _control_of(folder: Path) -> str | None:
    """The arm that the folder's own contrasts are against. A saved fit alone has none."""
    try:
        return str(json.loads((folder / "summary.json").read_bytes())["control"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
