"""A user's instrument. It takes the treatment's place in the fit, and the treatment becomes a second response."""

from drcate.core.arrays import PerRow
from drcate.core.defaults import Kind
from drcate.core.errors import DrcateError, listing
from drcate.inputs import columns
from drcate.inputs.frames import check_complete
from drcate.inputs.given import GivenColumns
from drcate.inputs.treatments import TreatmentColumn, read_treatment


def read_instrument(given: GivenColumns, kind: Kind) -> tuple[TreatmentColumn, PerRow]:
    """Returns the instrument's description, and 1 for each row that had the offer."""
    column = given.design["instrument"]
    if kind != "two arms":
        raise DrcateError(
            f"An instrument needs a treatment of two values, and takes no {kind}. Use BayesianDRLearner, without "
            "--arms or --dose."
        )
    if given.event is not None:
        raise DrcateError("An instrument takes no censored times. Leave out the instrument, or the event (--event).")
    if given.outcome.hasnans:
        raise DrcateError(
            f"An instrument takes no missing outcomes, and {given.outcome.name} has {given.outcome.isna().sum()}. "
            "Impute them, or drop those rows (--drop-missing) if their loss has nothing to do with the treatment."
        )
    check_complete(column.to_frame(), "Every row needs its instrument. Fill them in, or drop those rows.")
    values, name = columns.levels(column), column.name
    if len(values) != 2:
        raise DrcateError(
            f"The instrument {name} needs exactly two values, and has {len(values)}: {listing(values)}. Check the "
            "column, or cut it in two."
        )
    if columns.obvious_one(values) is None:
        raise DrcateError(
            f"The instrument {name} has the values {listing(values)}, and neither is clearly the offer. Name that, "
            f"as in --instrument '{name}=VALUE', or in Python pass True for the rows that had the offer."
        )
    return read_treatment(column, kind, None)
