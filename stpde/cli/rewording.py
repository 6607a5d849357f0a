"""The messages of `Model`, in the command's terms: its flags, and the rows of the user's file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from stpde.errors import ConvergenceError, InputError

FLAGS = {
    r"family='(\w+)'": r"--family \1",
    r" If it holds numbers or dates, convert it with pandas.*": "",
    r", as pandas\.to_datetime makes them": "",
    r"Give a finer mesh": "Give more --nodes",
    r"give it as --time or --covariate": "put it in the formula",
}


@contextmanager
def reworded(rows: pd.Index | None = None) -> Iterator[None]:
    """For errors and warnings. The library counts from zero among these `rows`."""

    def renumbered(listed: re.Match[str]) -> str:
        assert rows is not None
        return re.sub(r"\d+", lambda number: str(rows[int(number[0])]), listed[0])

    def reword(message: object) -> str:
        text = str(message)
        for pattern, flag in FLAGS.items():
            text = re.sub(pattern, flag, text)
        return text if rows is None else re.sub(r"(?<=\bin )rows? \d+(, \d+)*", renumbered, text)

    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except (InputError, ConvergenceError) as error:
        raise type(error)(reword(error)) from None
    finally:
        for one in caught:
            warnings.warn(reword(one.message), one.category, stacklevel=3)
