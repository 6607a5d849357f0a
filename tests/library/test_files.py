import pandas as pd
import pytest

from stpde.io.atomic import atomic_path
from stpde.io.tables import write_csv


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    target = tmp_path / "scores.csv"
    target.write_text("old")
    with pytest.raises(OSError, match="full"), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise OSError("disk full")
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(target, "old")]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_csv(pd.DataFrame({"=a": ["=1+1", "plain"], "b": [-1.5, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == ["'=a,b", "'=1+1,-1.5", "plain,2.0"]
