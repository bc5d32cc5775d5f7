"""Users' names: which are allowed, and how they appear in messages."""

import difflib
import unicodedata
from collections.abc import Iterable

from fracbench.errors import InputError
from fracbench.limits import MAX_NAME_LENGTH

_RESERVED = {"t": "time", "pi": "the constant 3.14159..."}
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"


def normalize(text: str) -> str:
    """One spelling for letters that look the same: composed accents, and mu for the micro sign.

    Compatibility forms are left alone, since they would turn a squared `x` into the name `x2`.
    """
    return unicodedata.normalize("NFC", text).replace("\u00b5", "\u03bc")


def continues_name(character: str) -> bool:
    """Whether a name may hold this character after its first."""
    # Unicode counts the middle dot as a letter; in a formula it multiplies.
    return character in _SUBSCRIPTS or (character != "·" and f"_{character}".isidentifier())


def check_name(spelling: object, *, in_expressions: bool = True) -> str:
    """Return the normalized name. One that is not used `in_expressions` may be any short line."""
    if not isinstance(spelling, str) or not spelling.strip():
        raise InputError("a name must be text, and not empty.")
    text = normalize(spelling.strip())
    if len(text) > MAX_NAME_LENGTH:
        raise InputError(f"the name is past the limit of {MAX_NAME_LENGTH} characters. Shorten it.")
    if not text.isprintable():
        raise InputError("the name holds an invisible character. Type it again.")
    if not in_expressions:
        return text
    if text in _RESERVED:
        raise InputError(f"the name {text!r} is reserved for {_RESERVED[text]}. Choose another.")
    if not (text[0].isidentifier() and all(map(continues_name, text))):
        mended = "".join(c if continues_name(c) else "_" for c in text)
        raise InputError(
            f"{quote(text)} cannot be used in an expression. Use letters, digits and underscores, "
            f"starting with a letter, as in {quote(mended if text[0].isalpha() else 'x' + mended)}."
        )
    return text


def quote(value: object, limit: int = 60) -> str:
    """A user's text for a message: quoted, short, and free of control characters."""
    text = str(value)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def printable(value: object, limit: int = 300) -> str:
    """A user's key or path for a message: bare if it is plain, and otherwise quoted."""
    text = str(value)
    return text if text and text.isprintable() and len(text) <= limit else quote(text, limit)


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else lists them."""
    options = list(choices)
    folded = {option.casefold(): option for option in reversed(options)}
    close = difflib.get_close_matches(wrong.casefold()[:MAX_NAME_LENGTH], folded, n=1)
    if close:
        return f"Did you mean {quote(folded[close[0]])}?"
    listed = ", ".join(map(printable, options[:30])) + (", ..." if len(options) > 30 else "")
    return f"Choose from: {listed}." if options else "There are none to choose from."
