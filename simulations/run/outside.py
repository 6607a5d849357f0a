"""What a method or a study depends on besides Python code: files, and other programs."""

import sys
from pathlib import Path
from typing import NamedTuple

from competitors import Method
from simulations.study import Study
from stpde import InputError


class Outside(NamedTuple):
    files: list[Path]
    software: str = ""

    @property
    def contents(self) -> list[bytes]:
        """The files' bytes. A missing one counts as empty, to fail only the fits that read it."""
        return [file.read_bytes() if file.is_file() else b"" for file in self.files]


def of_method(method: type[Method]) -> Outside:
    try:
        return Outside(_files(method), str(method.software()))
    except Exception as error:
        raise InputError(
            f"files() and software() of {method.name} must be class methods, and give a list of "
            f"paths and text. {type(error).__name__}: {error}"
        ) from None


def of_study(study: Study) -> Outside:
    try:
        return Outside(_files(study))
    except Exception as error:
        raise InputError(
            f"files() of {study.name} must give a list of paths. {type(error).__name__}: {error}"
        ) from None


def _files(owner: type[Method] | Study) -> list[Path]:
    names = owner.files()
    if isinstance(names, str | Path):
        raise TypeError("one path is not a list")
    return [Path(str(sys.modules[owner.__module__].__file__)).parent / name for name in names]
