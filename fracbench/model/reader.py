"""The reader of case files."""

import os
import tomllib
from decimal import Decimal
from pathlib import Path

from fracbench.errors import InputError
from fracbench.limits import MAX_CASE_BYTES
from fracbench.model.case import Case
from fracbench.model.places import place
from fracbench.model.schema import build_case
from fracbench.model.text import read_text


def read_case(path: str | os.PathLike[str]) -> Case:
    """Read a case file. The name of the case is the stem of the file."""
    with place(os.fspath(path)):
        return parse_case(read_text(path, MAX_CASE_BYTES), Path(path).stem)


def parse_case(text: str, name: str = "model") -> Case:
    """The case that the text of a case file states."""
    try:
        return build_case(name, tomllib.loads(text, parse_float=Decimal))
    except tomllib.TOMLDecodeError as error:
        raise InputError(str(error)) from None
