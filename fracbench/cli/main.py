"""The command line: it registers the commands and turns errors into exit statuses."""

import importlib
import importlib.util
import sys

import typer

from fracbench.cli.common import EXIT_BAD_INPUT, message
from fracbench.errors import InputError

app = typer.Typer(
    name="fracbench",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def _root() -> None:
    """Guaranteed simulation of fractional-order differential equations."""


for _name in ("list", "enclose", "verify", "check", "report", "falsify", "regress"):
    if importlib.util.find_spec(f"fracbench.cli.{_name}"):
        app.command(_name)(importlib.import_module(f"fracbench.cli.{_name}").command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    try:
        app(arguments, prog_name="fracbench")
    except InputError as error:
        message(f"Error: {error}")
        sys.exit(EXIT_BAD_INPUT)
