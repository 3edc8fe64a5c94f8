"""Tables of counts, as people and spreadsheets write them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sbmlevo
from sbmlevo.errors import ModelError

pytestmark = pytest.mark.filterwarnings("ignore:The fitted model could hardly")


def rate(data, **options):
    """The estimate is the sum of the counts over that of time × fraction."""
    options = {"observe": {"colonies": "X"}, "time": 1} | options
    return sbmlevo.fit("-> X; k; X = 0; k = 1", data, estimate="k", **options).estimates["k"]


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "counts.csv").write_bytes(text.encode(encoding))
    return tmp_path / "counts.csv"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("colonies\n3\n5\n", 4),
        ("3\n5\n", 4),
        ("Plate counts\n\n3\r\n5\r\n\r\n", 4),
        ("3;;\n5;;\n", 4),
        ("Monday, second try\nplate,colonies\nA,3\nB,\nC,NA\nD,5\n", 4),
        ("Colonies;Fraction\n3;0,5\n5;0,5\n", 8),
        ("colonies\tfraction\tTime (h)\n3\t50%\t2\n5\t50%\t2\n", 4),
        ("colonies,time\n3,2 x 10^1\n5,2E+01\n", 0.2),
        ('colonies,plate\n980,a\n"1,020",b\n', 1000),
        ("colonies;plate\n980;a\n1 020;b\n", 1000),
        ("colonies,plate\n3.000,a\n5.000,b\n", 4),
        ("colonies,plate\n3,a\ncolonies,plate\n5,b\n", 4),
        ("colonies\n3\n>= 0\n5\n", 4),
    ],
)
def test_spellings(tmp_path, text, expected):
    assert rate(written(tmp_path, text)) == pytest.approx(expected, rel=1e-3)


def test_other_containers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Assay 3"], [], ["plate", "colonies"], ["a", 3], ["b", 5.0], ["c", None]):
        book.active.append(row)
    book.save(tmp_path / "counts.xlsx")
    frame = pd.DataFrame({"colonies": pd.array([3, None, 5], dtype="Int64")})
    sources = (
        tmp_path / "counts.xlsx",
        written(tmp_path, "colonies\n3\n5\n", "utf-16"),
        frame,
        frame["colonies"],
        np.array([3.0, 5]),
        (3, 5),
    )
    assert [rate(source) for source in sources] == pytest.approx([4] * 6, rel=1e-3)
    assert rate([3, 5], observe=None) == rate([3, 5], observe="X") == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("colonies\n3\n-1\n", "counts.csv: In row 3, the count '-1' is not a whole number"),
        ("3\n2.5\n", "In row 2, the count '2.5' is not a whole number"),
        ("3\nmany\n", "In row 2, the count 'many'"),
        ("colonies,plate\n3,a\nTNTC,b\n", "In row 3.*such as '>=500'"),
        ("colonies;plate\n980;a\n1.000;b\n", "In row 3.*could mark decimals or thousands"),
        ('colonies,time\n3,"1,500"\n', "In row 2.*could mark decimals or thousands"),
        ("colonies,fraction\n3,10\n", "In row 2, the fraction is 10"),
        ("colonies,time\n3,-1\n", "In row 2, the time is -1"),
        ("colonies,colonies\n3,4\n", "Several columns are called 'colonies'"),
        ("plate,mutants\n1,4\n", "no column called 'colonies'. It has 'plate,mutants'"),
        ("colonies,plate\n,a\n", "no counts"),
        ("", "no column|empty"),
    ],
)
def test_errors_name_the_row(tmp_path, text, message):
    with pytest.raises(ModelError, match=message):
        rate(written(tmp_path, text))
