"""The `robustfit` command. Commands import the numerical libraries only once they run, so that help is instant."""

import re
import sys
from importlib import import_module

import click

from intervals._support import InputError, printable, suggestion
from robustfit import __version__
from robustfit.cli.command import Command
from robustfit.cli.output import ExitStatus, show
from robustfit.cli.spelling import with_flags

COMMANDS = ("fit", "predict", "minimize", "check", "roots", "pave", "feasible", "simulate", "identify", "models")
"""Each is a function in the module of its name."""


class _Commands(click.Group):
    """Loads only the command that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> Command:
        if name in COMMANDS:
            return Command(getattr(import_module(f"robustfit.cli.{name}"), name))
        ctx.fail(f"No such command '{name}'.{suggestion(name, COMMANDS)}")


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, message="robustfit %(version)s", help="Print the version.")
def app() -> None:
    """Fit models to data, resist outliers, and prove the answer.

    Exit status: 0 done; 2 bad input; 3 stopped short of convergence or proof, with the partial result printed.
    """


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    try:
        sys.exit(app(_protected(sys.argv[1:]), prog_name="robustfit", standalone_mode=False) or ExitStatus.DONE)
    except click.Abort:
        sys.exit(ExitStatus.INTERRUPTED)
    except click.ClickException as error:
        error.show()
    except InputError as error:
        show(f"Error: {printable(with_flags(str(error)))}", sys.stderr)
    except MemoryError:
        show("Error: Out of memory. Use fewer rows or parameters, or a lower --max-memory for a search.", sys.stderr)
    sys.exit(ExitStatus.BAD_INPUT)


def _protected(words: list[str]) -> list[str]:
    """A space in front keeps an expression such as -x^2 from being taken for a flag."""
    if not words or words[0] not in ("minimize", "roots", "pave"):
        return words
    return [f" {word}" if re.match(r"-(?!-|h$).", word) else word for word in words]
