import csv
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cli.flags.files import FileFlags, readings
from tec import importing
from tec.errors import InputError
from tec.files import Reading, ReadOptions, layouts
from tec.files.formats.refusals import MAX_ROW_CHARACTERS
from tec.importing.pairs import Pairs

HEADER = "worker_id,template_id,probability"
PAIRS = {"w1": {"a": 0.5, "b": 0.25}, "w2": {"c": 0.75}}
ROWS = [(w, t, p) for w, own in PAIRS.items() for t, p in own.items()]
BODY = "".join(f"{w},{t},{p}\n" for w, t, p in ROWS)
RENAMED = {"worker_id": "user_id", "template_id": "item_id", "probability": "score"}


def write(path, records, form):
    if form == "parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    elif form == "xlsx":
        import openpyxl

        book = openpyxl.Workbook()
        for row in [["A title"], list(records[0]), *(list(r.values()) for r in records)]:
            book.active.append(row)
        book.save(path)
    elif form in ("csv", "python"):
        show = str if form == "python" else lambda c: c if isinstance(c, str) else json.dumps(c)
        text = io.StringIO()
        csv.writer(text).writerows([records[0], *(map(show, r.values()) for r in records)])
        path.write_text(text.getvalue())
    else:
        lines = "\n".join(map(json.dumps, records))
        path.write_text(json.dumps(records) if form == "array" else lines)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def read(path, text=None, favorites=False, notes=None, **options):
    if text is not None:
        path.write_text(text)
    reading, found = Reading(path, ReadOptions(**options)), {}
    with Pairs(reading, "favorites" if favorites else "candidates") as pairs:
        for group in pairs.groups(""):
            for worker, own in group:
                names = [pairs.template_ids[number] for number in group.templates[own]]
                values = group.probabilities[own].tolist()
                found[worker] = names if favorites else dict(zip(names, values, strict=True))
    reading.check()
    if notes is not None:
        notes += reading.notes
    return found


@pytest.mark.parametrize("form", ["csv", "lines", "array", "parquet", "xlsx"])
def test_other_names_are_mapped_and_a_refusal_shows_how(path, form):
    write(path, [dict(zip(RENAMED.values(), row, strict=True)) for row in ROWS], form)
    assert read(path, columns=RENAMED) == PAIRS
    with pytest.raises(InputError, match="--column market=region matches no column"):
        read(path, columns=RENAMED | {"market": "region"})
    with pytest.raises(InputError, match="must start with one of worker_id"):
        read(path, columns=RENAMED | {"user_id": "worker_id"})
    with pytest.raises(InputError, match=r"'item_id', 'score'.* --column probability=score"):
        read(path, columns={"worker_id": "user_id", "template_id": "item_id"})


def test_a_mapping_wins_over_a_column_of_our_name(path):
    swapped = {"worker_id": "template_id", "template_id": "worker_id"}
    assert read(path, f"{HEADER}\na,w,0.5", columns=swapped) == {"w": {"a": 0.5}}


def test_with_several_files_a_mapping_must_match_in_one(path, tmp_path):
    path.write_text("worker_id,item,probability\n" + BODY)
    (demand := tmp_path / "demand").write_text("template_id,slots\na,2\n")

    def read_both(*column):
        with readings(FileFlags(column=list(column)).options(), several=True) as open_file:
            both = (
                open_file(path).table(layouts.CANDIDATES),
                open_file(demand).table(layouts.DEMAND),
            )
        return [table["template_id"].to_pylist() for table in both]

    assert read_both("template_id=item", "mean_capacity=slots") == [["a", "b", "c"], ["a"]]
    with pytest.raises(Exception, match="market=area matches in no file"):
        read_both("template_id=item", "mean_capacity=slots", "market=area")


@pytest.mark.parametrize("text", [BODY, BODY.replace(",", "\t"), f"{HEADER}\n{BODY}"])
def test_a_given_header_loses_no_row(path, text):
    assert read(path, text, header=HEADER.split(",")) == PAIRS


def test_no_row_is_silently_taken_for_a_header_or_a_title(path):
    with pytest.raises(InputError, match=f"--header {HEADER}"):
        read(path, BODY)
    with pytest.raises(InputError, match="--header names 4 columns"):
        read(path, header=[*HEADER.split(","), "market"])
    read(path, f"{BODY}{HEADER}\nw3,a,1\n", notes=(notes := []))
    assert "Line 1 looks like a row" in notes[0]
    assert read(path, header=HEADER.split(",")) == PAIRS | {"w3": {"a": 1}}


LAYOUTS = {
    "structs": lambda own: {"top": [{"template_id": t, "rating": p} for t, p in own.items()]},
    "parallel": lambda own: {"template_ids": list(own), "rating": list(own.values())},
    "map": lambda own: {"candidates": own},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", ["lines", "array", "parquet", "csv", "python"])
@settings(max_examples=10, derandomize=True, deadline=None)
@given(
    st.lists(st.dictionaries(st.text("ab,'é", min_size=1, max_size=3), st.floats(0, 1), max_size=3))
)
def test_lists_give_a_row_for_each_pair(tmp_path_factory, layout, form, lists):
    path = tmp_path_factory.mktemp("lists") / "file"
    pairs = {f"w{n}": own for n, own in enumerate([{}, *lists, {"z": 0.5}])}
    if (layout, form) == ("map", "parquet"):
        maps = pa.array(pairs.values(), pa.map_(pa.string(), pa.float64()))
        pq.write_table(pa.table({"worker_id": list(pairs), "candidates": maps}), path)
    else:
        write(path, [{"worker_id": w, **LAYOUTS[layout](own)} for w, own in pairs.items()], form)
    assert read(path, columns={} if layout == "map" else {"probability": "rating"}) == pairs


@pytest.mark.parametrize("form", ["lines", "parquet", "csv"])
def test_unequal_and_null_lists_are_bad_rows(path, form):
    rows = [("w1", ["a", "b"], [0.5]), ("w2", [], [0.5]), ("w3", ["a"], [0.5])]
    rows += [("w4", None, None)] * (form != "csv")
    write(path, [dict(zip(HEADER.split(","), row, strict=True)) for row in rows], form)
    with pytest.raises(InputError, match="differ in length: template_id 2, probability 1"):
        read(path)
    assert read(path, skip_bad_rows=True) == {"w3": {"a": 0.5}}


@pytest.mark.parametrize("form", ["lines", "parquet"])
def test_worker_bodies_keep_candidates_and_favorites_apart(path, form):
    body = {"worker_id": "w", "candidates": [{"template_id": "a", "probability": 0.5}]}
    write(path, [body | {"favorites": ["b"], "blocked": []}], form)
    assert (read(path), read(path, favorites=True)) == ({"w": {"a": 0.5}}, {"w": ["b"]})
    write(path, [body], form)
    with pytest.raises(InputError, match="no column template_id"):
        read(path, favorites=True)


def test_lists_as_postgresql_and_numpy_write_them(path):
    start, uuid = "worker_id\ttemplate_id\n", "{123e4567-e89b-12d3-a456-426614174000}"
    assert read(path, start + 'w\t{a,"b c"}\nv\t{}', favorites=True) == {"w": ["a", "b c"], "v": []}
    assert read(path, f"{start}w\t{uuid}", favorites=True) == {"w": [uuid]}
    with pytest.raises(InputError, match="not a list with commas"):
        read(path, start + "w\t['a' 'b']", favorites=True)


@pytest.mark.anyio
async def test_an_empty_list_removes_what_was_stored(store, file):
    await importing.import_candidates(store, file(HEADER, "w,a,0.5"))
    await importing.import_favorites(store, file("worker_id,template_id", "w,a"))
    for load in (importing.import_candidates, importing.import_favorites):
        reading = file('{"worker_id": "w", "candidates": [], "favorites": []}')
        assert (await load(store, reading))["workers"] == 1
        assert "Workers with an empty list" in reading.notes[-1]
    worker = await store.workers.get("w")
    assert (worker.candidates, worker.favorites) == ([], [])


@pytest.mark.anyio
async def test_scores_keep_their_order_through_storage(store, file):
    scores = [-1.7e308, -3, -1e-300, 0, 1e-300, 1, 1 + 2**-52, 1e17, 1e17 + 16, 1.7e308]
    rows = [f"w,t{n},{score!r}" for n, score in enumerate(scores)]
    with pytest.raises(InputError, match="give --scores"):
        await importing.import_candidates(store, file(HEADER, *rows))
    await importing.import_candidates(store, file(HEADER, *rows, scores=True))
    stored = (await store.workers.get("w")).candidates
    assert [c.template_id for c in stored] == [f"t{n}" for n in reversed(range(10))]
    assert all(0 < c.probability < 1 for c in stored)


@pytest.mark.parametrize("closing", ['27" screens', '27"'])
@pytest.mark.parametrize("mark", ",\t")
def test_a_stray_quote_swallows_no_rows(path, mark, closing):
    text = f'{HEADER},title\nw1,a,0.5,"Big sale\nw1,b,0.25,plain\nw2,c,0.75,{closing}\n'
    with pytest.raises(InputError, match="line 2 opens a quote that runs on to line 4"):
        read(path, text.replace(",", mark))
    assert read(path, quotes="text") == PAIRS
    assert read(path, quotes="csv") == {"w1": {"a": 0.5}}


def test_cells_of_several_lines_and_long_cells_are_read(path):
    note = '"Bring:\nboots, gloves, 2, hats\nx,y,z\n' + "long " * 600_000 + '"'
    assert read(path, f"{HEADER},note\n" + BODY.replace("\n", f",{note}\n")) == PAIRS


@pytest.mark.parametrize("start", [f"{HEADER}\n", '{"a": "', '[{"a": "'])
def test_an_endless_line_is_refused(path, start):
    with pytest.raises(InputError, match="longer than the limit of 16,000,000 characters"):
        read(path, start + "x" * (MAX_ROW_CHARACTERS + 1))


def test_json_names_its_ignored_fields_even_late_ones(path):
    records = [dict(zip(HEADER.split(","), row, strict=True)) for row in ROWS]
    write(path, [*records[:2], records[2] | {"region": "north"}], "lines")
    assert read(path, notes=(notes := [])) == PAIRS
    assert notes == ["Ignored columns: 'region'."]


@pytest.mark.parametrize("block", range(8, 30, 3))
def test_an_array_is_read_across_blocks(path, monkeypatch, block):
    monkeypatch.setattr("tec.files.formats.json_text._BLOCK", block)
    records = [dict(zip(HEADER.split(","), row, strict=True), x=[None, "é" * 9]) for row in ROWS]
    text = json.dumps(records, indent=1)
    assert read(path, text) == PAIRS
    for damaged in (text[:-1], text[:-30], text + text):
        with pytest.raises(InputError, match="not valid JSON"):
            read(path, damaged)
