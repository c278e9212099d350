"""Text as Spark, PostgreSQL, pandas and Excel write it."""

import csv
import io
import random

import pytest

from tec.errors import InputError
from tec.files import Reading, ReadOptions, layouts

PAIR = ("worker_id", "template_id")


@pytest.fixture
def read(tmp_path):
    def read(text, layout=layouts.FAVORITES, **options):
        (tmp_path / "file").write_text(text)
        reading = Reading(tmp_path / "file", ReadOptions(**options))
        rows = [list(row.values())[1:] for row in reading.table(layout).to_pylist()]
        return [[cell for cell in row if cell is not None] for row in rows], " ".join(reading.notes)

    return read


def random_rows(characters):
    choose = random.Random(0).choices
    return [[f"a{''.join(choose(characters, k=4))}z" for _ in PAIR] for _ in range(300)]


def test_sparks_escaped_quotes_do_not_shift_cells(read):
    text = 'template_id,title,market\nt,"say \\"hi\\", ok",\nu,"one\n\\"two\\", 3\\"",north\n'
    rows, notes = read(text, layouts.TEMPLATES)
    assert rows == [["t"], ["u", "north"]]
    assert "Spark" in notes


def test_sparks_escapes_are_decoded_only_in_quoted_cells(read):
    rows, _ = read('a\\\\b,"[\\"x\\",\\"y\\\\\\\\\\"]"\n', header=PAIR)
    assert rows == [["a\\\\b", "x"], ["a\\\\b", "y\\"]]


def test_standard_csv_keeps_its_backslashes(read):
    rows, text = [*random_rows('\\",x'), ["a,\\", "b,\\"]], io.StringIO()
    csv.writer(text).writerows([PAIR, *rows])
    assert read(text.getvalue()) == (rows, "")


@pytest.mark.parametrize("mark", "\t|,")
def test_postgres_text_format_is_decoded(read, mark):
    rows = random_rows('\\"\t\n|,N')
    escapes = str.maketrans({mark: f"\\{mark}"} | {"\\": "\\\\", "\t": "\\t", "\n": "\\n"})
    lines = [mark.join([*(cell.translate(escapes) for cell in row), "\\N"]) for row in rows]
    text = "\n".join([*lines, "\\.\n"])
    assert read(text, header=(*PAIR, "market"), quotes="postgres") == (rows, "")


def test_postgres_escapes_get_a_notice_without_the_flag(read):
    rows, notes = read("a\\\\b\tt\n", header=PAIR)
    assert rows == [["a\\\\b", "t"]]
    assert "--quotes postgres" in notes


def test_a_tab_separates_cells_though_each_line_has_as_many_commas(read):
    assert read("w\t{a,b}\n", header=PAIR) == ([["w", "a"], ["w", "b"]], "")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("worker_id,template_ids,probabilities", {}),
        ("worker_id,candidates", {}),
        ("worker_id,scores", {"template_id": "scores.key", "probability": "scores.value"}),
    ],
)
def test_a_header_of_lists_alone_is_a_file_with_no_rows(read, header, columns):
    assert read(header, layouts.CANDIDATES, columns=columns) == ([], "There are no rows to read.")


def test_a_wrong_header_alone_is_refused(read):
    with pytest.raises(InputError, match=r"no column template_id.*'candidates'"):
        read("worker_id,candidates\n")


@pytest.mark.parametrize("cell", ["{'b', 'a'}", "['a', 'b']"])
def test_python_sets_and_lists_lose_their_quotes(read, cell):
    assert sorted(read(f'worker_id,template_id\nw,"{cell}"')[0]) == [["w", "a"], ["w", "b"]]
    assert read(f'template_id,tags\nt,"{cell}"', layouts.TEMPLATES)[0] == [["t", ["a", "b"]]]


@pytest.mark.parametrize("null", ["null", "NA"])
def test_a_null_does_not_hide_a_column_of_lists(read, null):
    text = f'worker_id,template_id\nv,{null}\nw,"[1,2]"'
    assert read(text, skip_bad_rows=True)[0] == [["w", "1"], ["w", "2"]]


@pytest.mark.parametrize("cell", ["[a, b]", "('a', 'b')", "[np.int64(1), np.int64(2)]"])
def test_an_id_that_looks_like_a_list_gets_a_notice(read, cell):
    rows, notes = read(f'worker_id,template_id\nw,"{cell}"')
    assert rows == [["w", cell]]
    assert "look like lists" in notes


def test_a_spreadsheets_error_is_not_an_id(read):
    assert read("worker_id,template_id\nw,#1\n")[0] == [["w", "#1"]]
    with pytest.raises(InputError, match="line 3: template_id '#N/A' is a spreadsheet's error"):
        read("worker_id,template_id\nw,a\nw,#N/A\n")


@pytest.mark.parametrize(
    "text",
    [
        " template_id \n-------------\n a\n b\n(2 rows)\n\n",
        " template_id \n─────────────\n a\n b\n(2 行)\n\n",
        " template_id | title \n-------------+-------\n a           | x\n b           | y\n",
        *(f"template_id\na\nb\n(2 {rows})\n" for rows in ("rows", "строки", "righe", "行记录")),
        "Timing is on.\ntemplate_id\na\nb\nTime: 0.415 ms\n",
        "+-------------+\n| template_id |\n+-------------+\n| a           |\n| b           |\n",
    ],
)
def test_what_psql_prints_around_rows_is_no_id(read, text):
    with pytest.raises(InputError, match=r"printed for the screen.*psql -X --csv"):
        read(text, layouts.TEMPLATES)
    assert read(text, layouts.TEMPLATES, skip_bad_rows=True)[0] == [["a"], ["b"]]


def test_a_row_of_single_dashes_is_no_rule(read):
    assert read("template_id,x,y\n-,-,-\n", layouts.TEMPLATES)[0] == [["-"]]


@pytest.mark.parametrize(
    "text",
    ["-[ RECORD 1 ]--\ntemplate_id | a\nmarket      | m\n", "┌──┐\n│ template_id │\n│ a │\n"],
)
def test_a_printed_table_with_no_plain_rows_is_refused(read, text):
    with pytest.raises(InputError, match="this is a table printed for the screen"):
        read(text, layouts.TEMPLATES, skip_bad_rows=True)


def test_ids_may_hold_dashes_and_brackets(read):
    ids = ["-", "-1", "---a", "(3)", "(3 west)"]
    assert read("\n".join(["template_id", *ids]), layouts.TEMPLATES) == ([[n] for n in ids], "")
