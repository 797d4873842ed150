"""Messages, warnings and progress bars, on standard error."""

import inspect
import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

OnProgress = Callable[[int, int], None]

_LIBRARY_FOLDERS = ("cfpo_gym", "contextlib")


def wrapped(text: str, width: int) -> str:
    """Wrap text at spaces only, so that no name or number is split across lines."""
    fill = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False).fill
    return "\n".join(map(fill, text.split("\n")))


def say(message: str) -> None:
    if sys.stderr and sys.stderr.isatty():
        message = wrapped(message, shutil.get_terminal_size().columns)
    print(message, file=sys.stderr, flush=True)


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package, however deep the call has gone."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARY_FOLDERS:
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def progress_bar(unit: str, shown: bool | None = True) -> Iterator[OnProgress]:
    """A bar in a terminal or a notebook. In a log, a line at each tenth of the way.

    If `shown` is None, there is a bar but a log gets nothing.
    """
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel.")
    live = in_notebook or bool(sys.stderr and sys.stderr.isatty())
    if not (live if shown is None else shown):
        yield lambda done, total: None
        return
    from tqdm import tqdm

    tenths = [-1]
    with tqdm(desc=unit, unit="", leave=False, disable=not live, file=sys.stderr) as bar:

        def update(done: int, total: int) -> None:
            if live:
                bar.total = total
                bar.update(done - bar.n)
            elif 10 * done // total > tenths[-1]:
                tenths.append(10 * done // total)
                say(f"{unit}: {done}/{total}")

        yield update
