"""The `flexpact` command. A sub-command's module is loaded only when it is run."""

import atexit
import gc
import importlib
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

import click

from launch.cli.streams import guard_streams
from launch.cli.terminal import Suggesting, say
from launch.processes.environment import YOUNG_OBJECTS, blas_threads, prepare_blas
from launch.processes.interrupts import sigterm_as_ctrl_c
from protocol.errors import FlexpactError, InputError
from protocol.files import MOST_DIGITS, is_full_disk
from protocol.interrupts import interrupts_held

COMMANDS_BY_USER = {
    "For analysts, who plan a programme": {
        "simulate": "Negotiate between an LSE process and a process per customer.",
        "init": "Write a commented case with sample files, to edit.",
        "inspect": "Show how a meter file is read.",
        "report": "Make a result's HTML page again.",
    },
    "For the utility's operators": {
        "invite": "Write the one file that a customer needs in order to join.",
        "lse": "Run the LSE alone.",
        "operate": "Signal each slot's mismatch to the customers, and keep a ledger.",
        "status": "Say whether the LSE is running, and how each customer is doing.",
        "settle": "Make each customer's statement from a ledger.",
    },
    "For customers": {
        "customer": "Negotiate as one customer or aggregator.",
        "contract": "Say what was agreed, or pause, resume or leave.",
        "battery": "Simulate a battery that follows set-points over MQTT.",
    },
    "For researchers": {
        "bench": "Measure convergence, speed and scale against baselines.",
        "study": "Compare the paper's policies on held-out slots.",
        "central": "Solve the same problem centrally, knowing every cost.",
    },
}
COMMANDS = tuple(name for commands in COMMANDS_BY_USER.values() for name in commands)
_OVERLONG_NUMBER = re.compile(rf"(--[\w-]+=)?[-+]?\d{{{MOST_DIGITS + 1},}}")
FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130


class _Commands(Suggesting):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        with interrupts_held():  # a library would turn one into an ImportError, or swallow it
            module = importlib.import_module(f"launch.cli.{cmd_name}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for user, commands in COMMANDS_BY_USER.items():
            with formatter.section(user):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands.items()])

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """Run as the whole program, in which collecting garbage would take a fifth of a short run.

        Imports make many objects that live to the end, so they are looked at seldom, and
        not at all on the way out.
        """
        gc.set_threshold(YOUNG_OBJECTS)
        atexit.register(gc.freeze)
        with sigterm_as_ctrl_c(), _output_checked(), _explained():
            prepare_blas()
            with _early_servers(sys.argv[1:]) as servers:
                return super().__call__(*arguments, obj=servers, **options)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _explained():
            if huge := next(filter(_OVERLONG_NUMBER.fullmatch, args), None):
                raise InputError(f"{huge[:30]}… has over {MOST_DIGITS} digits. Correct it.")
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _explained():
            return super().invoke(ctx)


def _early_servers(arguments: list[str]) -> AbstractContextManager[object]:
    """A simulation's other processes load while this one does, which has yet to start its BLAS."""
    if arguments[:1] == ["simulate"] and {"--in-process", "-h", "--help"}.isdisjoint(arguments):
        from launch.processes.servers import Servers

        with suppress(FlexpactError):  # the command tries again, and says why not
            return Servers(spare_threads=blas_threads())
    return nullcontext()


@contextmanager
def _explained() -> Iterator[None]:
    """Turn a failure into one message and an exit code."""
    try:
        yield
    except FlexpactError as error:
        problem, code = f"Error: {error}", BAD_INPUT if isinstance(error, InputError) else FAILED
    except ModuleNotFoundError as error:
        problem = f"Error: this command needs {error.name}. Install flexpact with its dependencies."
        code = FAILED
    except MemoryError:
        problem, code = "Error: memory ran out. Use fewer customers or slots.", FAILED
    except OSError as error:
        remedy = "Free some space" if is_full_disk(error) else "Mend that"
        problem, code = f"Error: {error}. {remedy}, and run the command again.", FAILED
    except KeyboardInterrupt:
        problem, code = "Interrupted.", INTERRUPTED
    else:
        return
    say(problem)
    sys.exit(code)


@contextmanager
def _output_checked() -> Iterator[None]:
    """A command whose output was lost has not succeeded."""
    out, err = guard_streams()
    try:
        yield
    except SystemExit as ending:
        out.essential = False  # Python flushes once more on its way out
        sys.stdout.flush()
        if not ending.code and (failure := out.failure or err.failure):
            say(f"Error: {failure}")
            sys.exit(FAILED)
        raise


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(package_name="flexpact", prog_name="flexpact")
def main() -> None:
    """Negotiate demand-response contracts between a utility (the LSE) and its customers.

    Start with `flexpact simulate`, which runs a synthetic example.
    """
