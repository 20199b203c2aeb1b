"""Files as people save them: each gives the clean table, or a message that names the way out."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import factormix as fm
from factormix._input import Reading, read_table

NAMES, IDS = ["größe", "weight kg", "z"], ["a", "b", "c", "d"]
VALUES = np.array([[1.5, -2, 1234.5], [2.25, np.nan, 7], [0.125, 4, 9], [8, 1, 3]])
FRAME = pd.DataFrame(VALUES, pd.Index(IDS, name="name"), NAMES)
CLEAN = FRAME.to_csv(lineterminator="\n")
EUROPEAN = FRAME.to_csv(sep=";", decimal=",")
SPACED = FRAME.to_csv(sep=" ", na_rep="NA", quoting=2).replace('"NA"', "NA")


def workbook(rows, before=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for name, lines in dict(before).items():
        sheet = book.create_sheet(name, 0)
        for line in lines:
            sheet.append(line)
    book.save(file)
    return file.getvalue()


CELLS = [
    ["name", *NAMES],
    *[[i, *(None if v != v else v for v in row)] for i, row in zip(IDS, VALUES, strict=True)],
]
FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": FRAME.to_csv(sep="\t"),
    "bars": FRAME.to_csv(sep="|"),
    "decimal comma": EUROPEAN,
    "decimal comma, quoted": FRAME.to_csv(decimal=","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "european thousands": EUROPEAN.replace("1234,5", "1.234,5"),
    "spaced thousands": EUROPEAN.replace("1234,5", "1\u00a0234,5"),
    "excel's sep line": "sep=;\n" + EUROPEAN,
    "padded": CLEAN.replace(",", " , "),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "title": "Results, spring 2020\n\n" + CLEAN,
    "padded title": "Results,,,\n,,,\n" + CLEAN,
    "units": CLEAN.replace("\n", "\n,-,kg,-\n", 1),
    "no units": CLEAN.replace("\n", "\n,-,-,-\n", 1),
    "comments": "# made by hand\n# on a Monday\n" + CLEAN,
    "footnote": CLEAN + ",,,\nSource: our lab,,,\n",
    "empty rows": CLEAN.replace("\nb", "\n\n,,,\nb") + "\n\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "write.csv": FRAME.rename_axis("").to_csv(quoting=2, na_rep="NA"),
    "write.table": SPACED.replace('"name" ', ""),
    "aligned": SPACED.replace('" ', '"     '),
    **{
        f"missing as {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "NaN", "#N/A", "null", "?", ".")
    },
    "full-width digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": FRAME.to_parquet(),
    "xlsx": workbook(CELLS),
    "xlsx with a title": workbook([["Results"], [], *CELLS], {"About": [["Read me"]]}),
    "xlsx with numbers as text": workbook(
        [[c if c is None else str(c) for c in row] for row in CELLS]
    ),
}


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Reading(**options))

    return run


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    table = read(FORMS[form])
    np.testing.assert_array_equal(table.values, VALUES)
    assert (table.columns, table.ids.tolist()) == (NAMES, IDS)


def test_transposed_headless_and_npy(read, monkeypatch):
    turned = read(FRAME.T.to_csv(), transpose=True)
    assert (turned.columns, turned.ids.tolist()) == (NAMES, IDS)
    file = io.BytesIO()
    np.save(file, VALUES)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    for table in (
        turned,
        read(FRAME.to_csv(header=False)),
        read(file.getvalue()),
        read_table("-", Reading()),
    ):
        np.testing.assert_array_equal(table.values, VALUES)


def test_a_stray_byte_does_not_garble_the_rest(read):
    table = read(CLEAN.replace("\nb", "\nääb").encode().replace(b"\nc", b"\nc\xff"))
    assert table.columns == NAMES
    assert "line 4" in table.notes[0]


def test_a_named_column_may_differ_in_case(read):
    assert read(CLEAN, ignore=["Weight  KG"]).columns == ["größe", "z"]


def pickled():
    file = io.BytesIO()
    np.save(file, np.array([{}, {}]), allow_pickle=True)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "at least 2 rows"),
        ("a,b\n1,2\n3,oops\n5,6.5\n", r"'b'.*row 2 \(line 3\) has 'oops'"),
        ("a,b\n1.5,x\n3,y\n", "'b' \\(text such as 'x'\\).*--ignore"),
        ("a,b\n1.5,2020-01-02\n3,2020-01-03\n", "'b' \\(dates"),
        ("a,b\n1.5,1_0\n3,2_0\n", "'b' \\(text"),
        ("a,b,c\n1,2,3\n4,5\n7,8,9\n1,1,2\n", "Line 3 has 2 cells"),
        ("a,b\n1,2\n4,5,6\n7,8\n1,1\n", "Line 3 has 3 cells"),
        (
            "id,a,b\n" + "".join(f"r{i},{i}.5,2\n" for i in range(9)) + "r,1,2,3,4\n",
            "Line 11 has 5",
        ),
        ("a;b\n1,234;2\n5,678;3\n", "--decimal"),
        ("400,402,404\n.1,.5,.2\n.3,.1,.9\n", "--header or --no-header"),
        ("a,b\n1,inf\n2,3\n", r"'b' has inf in row 1"),
        ("a,b\n1,2\n1,2\n1,2\n", "No column is left"),
        (CLEAN + "Total,11.875,3,1253.5\n", "summary row"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (pickled(), "Cannot read"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 250)), "binary"),
        (workbook(CELLS, {"Other": CELLS}), "--sheet"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_ambiguous_or_broken_is_refused(read, content, message):
    with pytest.raises(fm.FactormixError, match=message):
        read(content)


def test_flags_settle_what_is_ambiguous(read):
    assert read("a;b\n1,234;2\n5,678;3\n", decimal=",").values[0, 0] == 1.234
    assert read("a;b\n1,234;2\n5,678;3\n", decimal=".").values[0, 0] == 1234
    assert read("400,402,404\n.1,.5,.2\n.3,.1,.9\n", header=True).columns == ["400", "402", "404"]
    assert np.isnan(read("a,b\n1,-99\n2,ND\n4,1\n3,3\n", missing=["-99", "ND"]).values[:2, 1]).all()
    assert read("ř,b\n1,2\n3,5\n".encode("cp1250"), encoding="cp1250").columns[0] == "ř"


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("n", "1 2 3 4 5"),
        ("PatientID", "90 12 55 31 8"),
        ("code", "007 120 033 450 002"),
        ("", "5 9 2 7 1"),
    ],
)
def test_an_id_is_not_clustered_and_keeps_its_spelling(read, name, cells):
    text = f"{name},x\n" + "".join(
        f"{cell},{i * i + 0.5}\n" for i, cell in enumerate(cells.split())
    )
    table = read(text)
    assert (table.columns, table.ids.tolist()) == (["x"], cells.split())
    assert "names the rows" in table.notes[0]
    assert len(read(text, keep=[name or "column 1"]).columns) == 2


def test_distinct_text_names_the_rows_from_any_column(read):
    assert read("x,who\n1.5,a\n2,b\n7,c\n3,d\n1,e\n").ids.tolist() == list("abcde")


def test_useless_columns_are_set_aside_and_named(read):
    table = read("a,same,copy,blank,a\n1.5,7,1.5,,3\n4,7,4,,9\n2,7,2,,1\n")
    assert table.columns == ["a", "a.2"]
    assert all(
        text in " ".join(table.notes) for text in ("constant: same", "copy (= a)", "values: blank")
    )


def test_ratings_with_an_age_column_are_not_taken_for_counts():
    rng = np.random.default_rng(0)
    ratings = 1 + rng.binomial(5, np.linspace(0.2, 0.8, 24), (200, 24))
    assert not read_table(np.column_stack([ratings, rng.integers(18, 90, 200)]), Reading()).notes


def test_counts_get_a_hint_and_log1p_reaches_predictions(quick):
    counts = np.random.default_rng(0).negative_binomial(0.3, 0.01, (60, 4))
    with pytest.warns(fm.FactormixWarning, match="raw counts.*--log1p"):
        quick(counts)
    logged, plain = quick(counts, log1p=True), quick(np.log1p(counts))
    np.testing.assert_array_equal(
        logged.predict_proba(counts), plain.predict_proba(np.log1p(counts))
    )
