"""Telling a waiting user how far a fit has come, and early on if it will be long. A short fit prints nothing."""

import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

LONG = 60.0  # seconds
_QUIET = 2.0  # seconds before the first line on a screen
_REDRAWN, _LOGGED = 0.25, 20.0  # seconds between lines on a screen, and in a log
_REVISED = 2.5  # an estimate is given again if it grows so many times
_UNITS = ((1, "seconds", 100), (60, "minutes", 100), (3600, "hours", 48))  # length in seconds, name, and largest count


class _Reporter:
    def __init__(self, quicker: Callable[[], str]) -> None:
        self._quicker = quicker
        self.began = time.monotonic()
        self._is_screen = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._next_line = _QUIET if self._is_screen else _LOGGED  # when it is due, in elapsed seconds
        self._width = 0  # of the line that is on the screen
        self._foretold = 0.0  # the last estimate that was given, in seconds
        self.places: list[str] = []  # how far each loop has come, the outermost first

    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def draw(self) -> None:
        if (elapsed := self.elapsed()) < self._next_line:
            return
        if elapsed > LONG and not self._foretold:
            self._advise("this fit is long, and how much is left cannot be told yet", LONG)
        line = f"bayespanel: {', '.join(filter(None, self.places)) or 'working'} ({duration(elapsed)} so far)"
        self._next_line = elapsed + (_REDRAWN if self._is_screen else _LOGGED)
        if self._is_screen:
            print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._width = len(line)
        else:
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0

    def expect(self, seconds_left: float, what: str) -> None:
        is_long = self.elapsed() + seconds_left > LONG and seconds_left > LONG / 3
        if is_long and seconds_left > _REVISED * self._foretold:
            self._advise(f"{what} will take about {duration(seconds_left)} more", seconds_left)

    def _advise(self, news: str, seconds: float) -> None:
        self._foretold = seconds
        self.clear()
        print(f"bayespanel: {news}. {REWORDING.get()(self._quicker())}", file=sys.stderr, flush=True)


_REPORTER: ContextVar[_Reporter | None] = ContextVar("reporter", default=None)
REWORDING: ContextVar[Callable[[str], str]] = ContextVar("rewording", default=str)  # of the advice on a long fit
_BUDGET: ContextVar["Budget | None"] = ContextVar("budget", default=None)
_PAUSES: list[tuple[float, float]] = []  # in this process: when each long one ended, and how long it was


class OutOfTime(KeyboardInterrupt):
    """Stops the work in hand, and leaves things in order just as Ctrl-C does."""


@dataclass(frozen=True)
class Budget:
    """Seconds from a moment on the wall clock, so that other processes can keep to it too. Pauses do not count."""

    seconds: float
    began: float = field(default_factory=time.time)

    def is_spent(self) -> bool:
        paused_for = sum(length for ended, length in _PAUSES if ended > self.began)
        return time.time() - self.began - paused_for > self.seconds

    @contextmanager
    def kept(self) -> Iterator[None]:
        """The work within raises `OutOfTime` when it next reports its progress, if this is spent by then."""
        token = _BUDGET.set(self)
        try:
            yield
        finally:
            _BUDGET.reset(token)


def _stop_if_late() -> None:
    if (budget := _BUDGET.get()) and budget.is_spent():
        raise OutOfTime


def duration(seconds: float) -> str:
    """A time in round numbers.

    >>> duration(12.3), duration(400), duration(20_000)
    ('12 seconds', '7 minutes', '6 hours')
    """
    for length, unit, most in _UNITS:
        if seconds / length < most:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds / 86_400:.0f} days"


@contextmanager
def shown(is_wanted: bool, quicker: Callable[[], str]) -> Iterator[None]:
    """Show the progress of the work within. ``quicker`` gives the advice that goes with a long estimate."""
    reporter = _Reporter(quicker) if is_wanted else None
    token = _REPORTER.set(reporter)
    try:
        yield
    finally:
        _REPORTER.reset(token)
        if reporter:
            reporter.clear()


@contextmanager
def paused() -> Iterator[None]:
    """Stop the clock for time that is not the fit's own, such as that of compiling once."""
    began = time.monotonic()
    yield
    length = time.monotonic() - began
    if length > _QUIET:
        _PAUSES.append((time.time(), length))
    if reporter := _REPORTER.get():
        reporter.began += length


def expect(seconds_left: float, what: str) -> None:
    """Tell the user how long ``what`` will take, if that is long and much longer than was last said."""
    _stop_if_late()
    if reporter := _REPORTER.get():
        reporter.expect(seconds_left, what)


def beat() -> None:
    """Show that a step of unknown length goes on."""
    _stop_if_late()
    if reporter := _REPORTER.get():
        reporter.draw()


def counted[T](items: Collection[T], noun: str, what: str, least: int | None = None) -> Iterator[T]:
    """Give the items, and show how far the loop over them has come, as in "search 3 of 8".

    ``noun`` names one item, and ``what`` the whole work. If the loop may end early, ``least`` are sure to be done.
    """
    if not (reporter := _REPORTER.get()) or len(items) < 2:
        for item in items:
            _stop_if_late()
            yield item
        return
    began, total, depth = reporter.elapsed(), least or len(items), len(reporter.places)
    try:
        for done, item in enumerate(items):
            place = f"{noun} {done + 1:,} of {total:,}" if done < total else f"{noun} {done + 1:,}"
            reporter.places[depth:] = [place if done or total > 1 else ""]
            if done and (spent := reporter.elapsed() - began) > _QUIET:
                reporter.expect(spent / done * (total - done), what)
            reporter.draw()
            _stop_if_late()
            yield item
    finally:
        del reporter.places[depth:]
