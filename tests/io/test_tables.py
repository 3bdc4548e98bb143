import codecs
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gputv._base.errors import FileError
from tests.io.trips import convert, noise, read

CLEAN = "time,température,site,p\n0,20.5,Zürich,1013.25\n1,21.5,Köln,1012.5\n2,19.25,Köln,998.5\n"
VALUES = [[20.5, 1013.25], [21.5, 1012.5], [19.25, 998.5]]
SHIFTED = "time,température,site,p\n0,21.5,Zürich,1014.25\n1,22.5,Köln,1013.5\n2,20.25,Köln,999.5\n"


def german(text):
    return text.replace(",", ";").replace(".", ",")


def each_cell(text, spell):
    return "".join(",".join(map(spell, line.split(","))) + "\n" for line in text.splitlines())


def under_header(line):
    return lambda text: text.replace("\n", f"\n{line}\n", 1)


DIALECTS = {
    "clean": str,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "shift-jis": lambda text: (
        text.replace("é", "e").replace("ü", "表").replace("ö", "ポ").encode("cp932")
    ),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "blanks": lambda text: text.replace(",", "   "),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": german,
    "decimal commas in quotes": lambda text: each_cell(text, lambda c: f'"{c.replace(".", ",")}"'),
    "padded": lambda text: each_cell(text, lambda cell: f" {cell} "),
    "hard text": lambda text: text.replace("Zürich", '"=A1, ""b"";\n1,2"'),
    "title": lambda text: "Run 7, March\n\n,,,\n" + text,
    "titles with commas": lambda text: "Run 7, March\nHall 2, east\n" + german(text),
    "settings": lambda text: "Device,X1\nRate,1000\n" + text,
    "comments": lambda text: "# rate: 5\n" + under_header("# resumed")(text),
    "commented header": lambda text: "# " + text,
    "sep line": lambda text: "sep=;\n" + german(text),
    "units": under_header("s,°C,,hPa"),
    "dashes for units": under_header("-,-,,-"),
    "groups": lambda text: "When,Air,,Air\n" + text,
    "empty rows": lambda text: text.replace("\n1,", "\n\n  \n,,,\n1,") + ",,,\n\n",
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "fence": lambda text: f"```csv\n{text}```\n",
    "total": lambda text: text + "Total,61.25,,3024.25\n",
}


def save(content, name="in.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.mark.filterwarnings("ignore:line 5 is a summary")
@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_gives_the_clean_result_and_is_written_back(dialect):
    dataset = read(save(DIALECTS[dialect](CLEAN)))
    assert (dataset.data.tolist(), dataset.columns[1]) == (VALUES, "p")
    convert("in.csv", "out.csv", add=1)
    expected = Path(save(DIALECTS[dialect](SHIFTED), "expected.csv"))
    assert Path("out.csv").read_bytes() == expected.read_bytes()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('a\n"1,234.5"\n7\n', [1234.5, 7]),
        ("t;a\n0;1.234,5\n1;7\n", [1234.5, 7]),
        ("t;a\n0;1\xa0234,5\n1;7\n", [1234.5, 7]),
        ("t;a\n0;1\xa0234,5\n1;7\n".encode("cp1252"), [1234.5, 7]),
        ("t;a\n0;1'234.5\n1;7\n", [1234.5, 7]),
        ("t;a\n0,5;1.234\n1,5;2.500\n", [1234, 2500]),
        ("t;a\n0;1,234\n1;2,500\n", [1.234, 2.5]),
        ("t,a\n0,1.234\n1,2.500\n", [1.234, 2.5]),
        ("a\n1E3\n\N{MINUS SIGN}.5\n\N{FULLWIDTH DIGIT TWO}\n", [1000, -0.5, 2]),
        ("a\n1,5\n7,25\n2,5\n", [1.5, 7.25, 2.5]),
        ("1,5\n7\n2,5\n", [1.5, 7, 2.5]),
        ("0,5\n1,25\n2,7\n", [5, 25, 7]),
        ("0,5 1,5\n1,0 7,5\n1,5 2,5\n", [1.5, 7.5, 2.5]),
        ("3\n1\n2\n", [3, 1, 2]),
        ("# t y\n0 1.5\n1 0.5\n", [1.5, 0.5]),
        (",0\n0,1.5\n1,0.5\n", [1.5, 0.5]),
        ("date,a\n31 Jan 2024 12:00,1.5\n1 Feb 2024 12:00,0.5\n", [1.5, 0.5]),
        ("colour,a\n#f00,1.5\n#0f0,0.5\n", [1.5, 0.5]),
        ("t,a\n0,\n1,n/a\n2,3\n3,#DIV/0!\n4\n5,NaN\n", [np.nan, np.nan, 3, *[np.nan] * 3]),
        ('a\n""\n1\n\n2\n', [np.nan, 1, 2]),
        ("site,a\nBern,\nChur,1\n", [np.nan, 1]),
        ("date,a\n2024-01-01,\n2024-01-02,1\n2024-01-03,\n", [np.nan, 1, np.nan]),
    ],
)
def test_values(text, values):
    assert_array_equal(read(save(text)).data, np.array(values, float)[:, None], strict=True)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Time (s),a\n3,1\n1,2\n", "a"),
        ("time_ms,a\n3,1\n1,2\n", "a"),
        ("t,a\n0,1\n0.7,2\n", "a"),
        ("T,a\n3,1\n1,2\n2,2\n", "T a"),
        ("x,y\n3,1\n1,2\n2,2\n", "x y"),
        ("nm,a\n400,1\n410,2\n420,1\n", "a"),
        ("a,b\n1,1\n2,2\n9,1\n", "a b"),
        ("a,time\n3,0\n1,1\n", "a"),
        ("a,time\n3,2\n1,1\n2,5\n", "a time"),
        ("site,a\nA,1\nB,2\nC,3\n", "a"),
        ("a,zip\n3,01067\n1,80331\n", "a"),
        ("0,1,2\n3.5,1.5,1\n1.5,2.5,1\n", "0 1 2"),
        ("name,400,410,420\nA,1.5,2,3\nB,1,2,3\n", "400 410 420"),
        ("time,450,550\n0,1.5,2\n1,1,2\n", "450 550"),
        ("".join(f"{k * k},1\n" for k in range(9)).replace(",1", ",1.5"), "2"),
    ],
)
def test_time_and_index_are_left_alone(text, columns):
    assert read(save(text)).columns == tuple(columns.split())


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "mac_roman", "utf-16"])
def test_column_by_name_in_any_encoding_or_by_position(encoding):
    save(CLEAN.encode(encoding))
    assert read("in.csv", columns=("TEMPÉRATURE",)).data[:, 0].tolist() == [20.5, 21.5, 19.25]
    assert read("in.csv", columns=("p", "1")).columns == ("time", "p")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('t,a\n0,"1,234"\n1,"2,500"\n', {}, "line 2, column a: '1,234' is ambiguous.*--decimal"),
        ("t;a\n0;1.234\n1;2.500\n", {}, "'1.234' is ambiguous"),
        ("t;a\n0;1,5\n1;2.5\n", {}, "line 3, column a: '2.5' does not fit"),
        ("12,15\n13,17\n11,14\n", {}, "two columns or one number"),
        ("t,a\n0,1,5\n1,2,5\n", {}, "line 2 has 3 cells"),
        ("t,a,b\n0,1,5\n1,2,5\n2,1", {}, "line 4 .* truncated"),
        ('t,s,a\n0,"x\ny",1\n1,z,about 2\n', {}, "line 4, column a: 'about 2' is not a number"),
        ("date,a\n2024-01-01,about 2\n2024-01-02,1\n", {}, "line 2, column a"),
        ("a,b\nabout 2,1\n3,1\n1,1\n", {}, "line 2, column a"),
        ("site,a\nBern,<2\nChur,1\nSion,3\n", {}, "line 2, column a"),
        ("a\nabout 2.5\n3\n1\n", {}, "line 2, column a"),
        ("a\n2\n3\n10²\n", {}, "line 4, column a"),
        ("t,a\n0,1\n1,inf\n", {}, "line 3, column a: 'inf' is not finite"),
        ("t,a\n", {}, "no rows with numbers"),
        ("time,a\n0,\n1,\n", {}, "no column of numbers besides time"),
        ("time,a\n0,\n1,\n", {"columns": ("a",)}, "column a has no values"),
        (CLEAN, {"columns": ("q",)}, "'q' is not a column.*time, température, site, p"),
        (CLEAN, {"columns": ("site",)}, "'Zürich' is not a number"),
        ("a,a\n1,2\n", {"columns": ("a",)}, "several columns.*1 or 2"),
        (CLEAN.encode("utf-16")[:-1], {}, "truncated"),
        (b"PK\x03\x04", {}, "workbook"),
    ],
)
def test_what_is_unclear_is_named(text, options, message):
    with pytest.raises(FileError, match=message):
        read(save(text), **options)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("12,15\n11,14\n", {"decimal": ","}, [[12.15], [11.14]]),
        ("12,15\n10,14\n", {"delimiter": ","}, [[12, 15], [10, 14]]),
        ("t;a\n0;1.234\n1;2.500\n", {"decimal": ","}, [[1234], [2500]]),
        ("t;a\n0;1.234\n1;2.500\n", {"decimal": "."}, [[1.234], [2.5]]),
        ("5,5\nt,a\n0,1\n1,2\n", {"skip_rows": 1}, [[1], [2]]),
        ("t,Ж\n0,1\n1,2\n".encode("koi8-r"), {"encoding": "koi8-r", "columns": ("Ж",)}, [[1], [2]]),
    ],
)
def test_options_settle_it(text, options, values):
    assert read(save(text), **options).data.tolist() == values


def test_unchanged_values_keep_their_spelling():
    text = "t,a\n0,1.50\n1,+2E0\n"
    convert(save(text), "out.csv")
    assert Path("out.csv").read_text() == text


def test_the_outputs_suffix_sets_the_delimiter():
    convert(save("t\ta\ts\n0\t1,5\tx,y\n", "in.tsv"), "out.csv", add=1)
    assert Path("out.csv").read_text() == 't,a,s\n0,"2,5","x,y"\n'
    convert(save(CLEAN), "out.tsv")
    assert Path("out.tsv").read_text("utf-8") == CLEAN.replace(",", "\t")


def test_to_and_from_npy():
    assert convert(save(CLEAN), "out.npy") == ["out.npy does not keep the table's other columns"]
    assert np.load("out.npy").tolist() == VALUES
    np.save("in.npy", noise((4, 2), "float64"))
    convert("in.npy", "out.csv")
    assert_array_equal(np.loadtxt("out.csv", delimiter=","), noise((4, 2), "float64"))


@pytest.mark.parametrize("delimiter", ",; \t")
def test_millions_of_cells_in_a_line_are_refused(delimiter):
    Path("in.csv").write_text("a title\n" + f"1{delimiter}" * 5_000_000)
    with pytest.raises(FileError, match=r"more than 250,000 cells.*transpose"):
        read("in.csv")
