"""Running the program: exit codes, and errors without tracebacks."""

import atexit
import gc
import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bayespanel import progress
from bayespanel.cli import terminal
from bayespanel.cli.advice import in_flags
from bayespanel.cli.commands import app_for
from bayespanel.errors import BayespanelError, BayespanelWarning

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    if arguments is None:
        arguments = sys.argv[1:]
        atexit.register(gc.freeze)  # the process is ours, and need not search for garbage as it ends
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    code = 0
    with warnings.catch_warnings(), _termination_interrupts(), _advising_in_flags():
        warnings.simplefilter("default", BayespanelWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.advise("Warning", str(message))
        try:
            app_for(arguments)(args=arguments, prog_name="bayespanel")
        except SystemExit as ending:
            code = int(ending.code or 0)
        except KeyboardInterrupt:
            code = INTERRUPTED
        except BayespanelError as error:
            terminal.advise("Error", str(error))
            code = BAD_INPUT
        except MemoryError as error:
            terminal.advise("Error", str(error) or "There is not enough memory.")
            code = 1
    if code == INTERRUPTED:
        terminal.note("Interrupted.")
    return code


@contextmanager
def _advising_in_flags() -> Iterator[None]:
    token = progress.REWORDING.set(in_flags)
    try:
        yield
    finally:
        progress.REWORDING.reset(token)


@contextmanager
def _termination_interrupts() -> Iterator[None]:
    """Treat a request to stop, as job schedulers send, like Ctrl-C, so that it too leaves files in order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
