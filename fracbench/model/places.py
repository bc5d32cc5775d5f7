"""Saying where in the input an error lies."""

from collections.abc import Iterator
from contextlib import contextmanager

from fracbench.errors import InputError
from fracbench.model.names import printable


@contextmanager
def place(*parts: object) -> Iterator[None]:
    """Put a file, a line or a dotted key in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{'.'.join(map(printable, parts))}: {error}") from None
