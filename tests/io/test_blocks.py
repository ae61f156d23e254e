"""Text files that hold more than one table."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuselfsim as gs
from gpuselfsim.cli import main
from gpuselfsim.io.formats.delimited import pieces
from gpuselfsim.io.sources import text as text_module

X, Y = (50 + 9 * gs.FGN(0.7).sample(60, reps=2, rng=1)).round(1).tolist()
DAYS = pd.date_range("2024-01-01", periods=60).strftime("%F")


def rows(template, x=X, start=0):
    return "".join(
        template.format(i=i, d=DAYS[i], x=v, y=Y[i]) + "\n" for i, v in enumerate(x, start)
    )


def read(path, **options):
    with warnings.catch_warnings(action="ignore"):
        return gs.read_table(path, **options)


ONE_TABLE = {
    "repeated header": (
        "a b\n" + rows("{y} {x}", X[:25]) + "a b\n" + rows("{y} {x}", X[25:], 25),
        "b",
    ),
    "repeated banner": (
        "".join(f"--cpu-- ---io---\nus id wa\n{y} {x} 0\n" for x, y in zip(X, Y, strict=True)),
        "id",
    ),
    "alternating": (rows("{d} 10:00:00\ncpu: us id\n{y} 3\n\nDevice r w\nvda {y} {x}\n"), "w"),
    "date and time under one name": ("r cs UTC\n" + rows("{y} {x} {d} 10:00:00"), "cs"),
    "header with a time": (
        "Linux 6.1 (a) 01/01/24\n\n09:00:00 AM CPU %us %id\n" + rows("10:{i:02}:00 AM all {x} {y}"),
        "%us",
    ),
    "header in a comment": ("Made by us\n" + rows("\n# t pid cpu\n{i} 1 {x}"), "cpu"),
    "names of several words": ("Time (s)   Flow (m3/s)\n" + rows("{i} {x}"), "Flow (m3/s)"),
    "hash in a cell": ("date,t,site,flow\n" + rows("{d},{y},Well #1,{x}"), "flow"),
    "hash in a word": ("date t site flow\n" + rows("{d} {y} #1 {x}"), "flow"),
    "hash as a label": ("site,flow\n" + rows("w,{x}", X[:9]) + rows("#{i},{x}", X[9:], 9), "flow"),
    "remarks": (
        "t x\n"
        + rows("{i} {x}", X[:50])
        + rows("{i} {x}# new", X[50:55], 50)
        + rows("{i} {x} Provisional", X[55:], 55),
        "x",
    ),
    "settings": ("Latitude,52.1\nLongitude,4.3\nHeight,10\n\ndate,flow\n" + rows("{d},{x}"), None),
    "the only one with the column": ("d,a\n" + rows("{d},{y}") + "\nd,b\n" + rows("{d},{x}"), "b"),
    "colons": ("in out\n\n" + rows("17000000{i:02}: {x} {y}"), "in"),
}


@pytest.mark.parametrize("policy", ["error", "zero"])
@pytest.mark.parametrize(("content", "column"), ONE_TABLE.values(), ids=ONE_TABLE)
def test_one_table_is_found_without_a_warning(save, content, column, policy):
    assert gs.read_series(save(content), column=column, missing=policy).tolist() == X


TWO_TABLES = {
    "headers": ("d,a\n" + rows("{d},{y}") + "d,b\n" + rows("{d},{x}"), "2"),
    "sections": ("[Zones]\n" + rows("{y}") + "\n[Data]\n" + rows("{x}"), "data"),
    "one header": ("North\nd,a\n" + rows("{d},{y}") + "\nSouth\nd,a\n" + rows("{d},{x}"), "South"),
    "numbered runs": ("Run 1\n" + rows("{i} {y}") + "\nRun 2\n" + rows("{i} {x}"), "Run 2"),
    "comments": (
        "# name: a\n# rows: 60\n" + rows("{y}") + "\n\n# name: b\n# rows: 60\n" + rows("{x}"),
        "b",
    ),
    "shapes": (rows("{i},{y},{y}") + rows("{i},{x}"), "2"),
    "separators": (rows("{i};{y}") + rows("{i} {x}"), "2"),
}


@pytest.mark.parametrize("policy", ["error", "drop", "interpolate"])
@pytest.mark.parametrize(("content", "sheet"), TWO_TABLES.values(), ids=TWO_TABLES)
def test_different_blocks_are_listed_and_never_joined(save, content, sheet, policy):
    with pytest.raises(ValueError, match=r"several blocks.*give sheet") as refusal:
        gs.read_series(save(content), missing=policy)
    assert gs.read_series(save(content), sheet=sheet, missing=policy).tolist() == X
    lines = re.findall(r"lines (\d+-\d+)", str(refusal.value))[1]
    assert gs.read_series(save(content), lines=lines).tolist() == X


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            "d,a\n" + rows("{d},{x}") + "\nAnnual\nd,a\n2024,1\n2025,2\n",
            {},
            "of its 2 blocks, took 1",
        ),
        (
            "d,a\n" + rows("{d},{x}", X[:9]) + "restarted\n" + rows("{d},{x}", X[9:], 9),
            {},
            "line 11.*note",
        ),
        ("60 1 0.5\n" + rows("{i} {x}"), {}, "line 1: skipped '60 1 0.5'"),
        ("60\n" + rows("{i} {x}"), {"missing": "zero"}, "line 1: skipped '60'"),
        (rows("{x}") + "End of data\n", {"missing": "zero"}, "below the table"),
    ],
)
def test_what_is_left_out_gets_a_warning(save, content, options, message):
    with pytest.warns(UserWarning, match=message):
        assert gs.read_series(save(content), **options).tolist() == X


def test_names_that_cannot_be_matched_are_refused_until_they_are_given(save):
    path = save("flow level site\n" + rows("{x} {y} 1 2 3"))
    with pytest.raises(ValueError, match=r"line 1: its 3 names cannot be matched to the 5.*names"):
        gs.read_series(path, column="level")
    assert gs.read_series(path, column="b", names="a,b,,,").tolist() == Y
    with pytest.raises(ValueError, match="2 names for 5 cells"):
        gs.read_series(path, names=["a", "b"])


@pytest.mark.parametrize("lines", ["3-9,11-12", "2-9,11-12"])
def test_lines_are_taken_as_they_are(save, lines):
    table = gs.read_table(save("A title\nb,a\n" + rows("{y},{x}")), lines=lines, column="a")
    assert table.values.tolist() == X[:7] + X[8:10]
    assert table.source.used + table.source.skipped + 1 == 62


@pytest.mark.parametrize("lines", ["0-5", "9-3", "5-9,7-", "a", (3, 2), "", "-1-2"])
def test_bad_lines(save, lines):
    with pytest.raises(ValueError, match="ascending ranges"):
        gs.read_series(save("1\n2\n"), lines=lines)


def test_flatten_takes_no_index_for_values(save):
    twice = "".join(f"{1990 + i // 2} {X[i]} {Y[i]}\n" for i in range(60))
    with pytest.raises(ValueError, match="looks like a year"):
        gs.read_series(save(twice), flatten=True)
    found = read(save(twice), flatten=True, names="index,a,b").values
    assert found.tolist() == np.c_[X, Y].ravel().tolist()
    ragged = "".join(
        ",".join(map(str, row)) + ",\n" for row in np.split(X, [2, 5, *range(13, 60, 8)])
    )
    assert gs.read_series(save(ragged), flatten=True).tolist() == X


@pytest.mark.slow
def test_a_second_table_far_down_a_large_file_is_seen(save):
    first, second = (
        f"t,{name}\n" + "".join(f"{i},{i * i % k}.5\n" for i in range(60000))
        for name, k in (("a", 7), ("b", 9))
    )
    with pytest.raises(ValueError, match=r"several blocks.*60003-120002"):
        gs.read_series(save(first + second), missing="drop")
    for column, k in ("a", 7), ("b", 9):
        assert np.array_equal(
            gs.read_series(save(first + second), column=column), np.arange(60000) ** 2 % k + 0.5
        )


TITLES = [
    "Daily report",
    "Station 12, north bank",
    "[Data]",
    "Exported 2024-05-01",
    "# a comment",
    "",
]
NOTES = ["", "# checked", "Source: our own gauges", "All values are provisional"]


@st.composite
def files(draw):
    """A text, and the columns of values of each of its tables."""
    separator, lines, columns = draw(st.sampled_from([",", ";", "\t", " "])), [], []
    for k in range(draw(st.integers(1, 3))):
        rng = np.random.default_rng(draw(st.integers(0, 99)))
        values = rng.normal(
            50, 9, (draw(st.sampled_from([3, 8, 40])), draw(st.integers(1, 3)))
        ).round(2)
        stamp = draw(st.sampled_from([None, DAYS, range(60)]))
        stamp = DAYS if separator != " " and stamp is None and values.shape[1] > 1 else stamp
        lines += ["", f"Part {'ABC'[k]}:"] * (k > 0) + draw(
            st.lists(st.sampled_from(TITLES), max_size=2)
        )
        names = ["date"] * (stamp is not None) + [
            f"{'uvw'[j]}{draw(st.sampled_from('xy'))}" for j in range(values.shape[1])
        ]
        lines += [separator.join(names)] * draw(st.booleans())
        for i, row in enumerate(values):
            lines.append(separator.join(map(str, [*([] if stamp is None else [stamp[i]]), *row])))
        lines += draw(st.lists(st.sampled_from(NOTES), max_size=2))
        columns += values.T.tolist()
    return "".join(f"{line}\n" for line in lines), columns


@settings(max_examples=300)
@given(
    files(),
    st.sampled_from(["error", "drop", "zero", "interpolate"]),
    st.sampled_from([{}, {"column": "ux"}, {"column": -1}, {"sheet": "2"}]),
    st.booleans(),
)
def test_the_result_is_one_tables_column_or_a_refusal(save, file, policy, options, in_pieces):
    content, columns = file
    with pytest.MonkeyPatch.context() as patch:
        if in_pieces:
            for module, name in (text_module, "CHUNK"), (pieces, "CHUNK"), (pieces, "OPENING"):
                patch.setattr(module, name, 200 if module is text_module else 25)
        try:
            table = read(save(content), missing=policy, **options)
        except ValueError as error:
            assert re.search(
                r"(give|with|or|as) (sheet|lines|names|column|missing|separator)", str(error)
            )
            return
    assert all(series in columns for series in np.atleast_2d(table.values).tolist())
    has_header = table.source.time_column not in (None, "0") or not table.names[0].isdecimal()
    assert table.source.used + table.source.skipped + has_header == content.count("\n")


def test_the_command_shows_blocks_and_lines_and_writes_the_series(save, tmp_path, capsys):
    path, output = str(save("[a]\n1\n2\n3\n\n[b]\ndate,=x\n" + rows("{d},{x}"))), tmp_path / "o.csv"
    assert main(["read", path, "--sheet", "b", "-o", str(output)]) == 0
    shown = capsys.readouterr().out
    assert "Block 1 ('[a]', 3 rows, lines 2-4)" in shown and re.search(
        rf"59 +67 +{DAYS[59]} +{X[59]}", shown
    )
    assert output.read_text().startswith(f"time,'=x\n{DAYS[0]},{X[0]}\n")
    for name in ("o.csv", "o.npy", "o.txt.gz"):
        assert main(["read", path, "--lines", "8-", "--json", "-o", str(tmp_path / name)]) == 0
        assert json.loads(capsys.readouterr().out)["ends"][0][0]["line"] == 8
        assert gs.read_series(tmp_path / name).tolist() == X


def test_a_year_with_two_rows_is_not_read_twice(save):
    grid = np.reshape(X, (5, 12))
    first = [
        f"{1990 + i} {' '.join(map(str, row))} {row.mean():.1f}\n" for i, row in enumerate(grid)
    ]
    second = [f"{1990 + i}{' 99' * 12}\n" for i in range(4)] + [""]
    head = "Year Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec Mean\n"
    with pytest.warns(UserWarning, match="second row for 1990"):
        assert (
            gs.read_series(
                save(head + "".join(map(str.__add__, first, second))), flatten=True
            ).tolist()
            == X
        )
    with pytest.raises(ValueError, match="1994 comes twice"):
        gs.read_series(save(head + "".join(first + first[-1:])))


def test_mixed_units_are_judged_from_more_than_the_first_rows(save):
    content = "t,x\n" + rows("{i},{x} MB", X[:9]) + rows("{i},{x} kB", X[9:], 9)
    assert gs.read_series(save(content)) == pytest.approx(np.multiply(X, [1e6] * 9 + [1e3] * 51))
