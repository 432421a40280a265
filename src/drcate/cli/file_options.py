"""The options on reading a file, which `fit` and `predict` share."""

from typing import Annotated, Literal

from typer import Option

Sheet = Annotated[str | None, Option(help="The sheet of a workbook.", metavar="NAME")]
Encoding = Annotated[str | None, Option(help="Of a text file that is not Unicode.", metavar="NAME")]
Decimal = Annotated[Literal[".", ","] | None, Option(help="The decimal mark, where it is in doubt.")]
DateOrder = Annotated[Literal["dmy", "mdy"] | None, Option(help="Day or month first, as in 01/02/2020.")]
Missing = Annotated[str | None, Option(help="Values that mean missing, such as NA,-99.", metavar="A,B,C")]
