import csv
import io
import random

import numpy as np
import pytest

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.readers import delimited

CLEAN = "sku,holding_cost,price\n007,5;10;15,1500.5\nCafé,8,0.12\n"
EXPECTED = {
    "holding_cost": [[5, 10, 15], [8, 8, 8]],
    "price": [1500.5, 0.12],
    "sku": ["007", "Café"],
}
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n"),
    "padded": CLEAN.replace(",", ", "),
    "german": 'sku;holding_cost;price\n007;"5;10;15";1.500,50 €\nCafé;8,00;12%\n',
    "declared": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Price\nSpring list, 2024; draft\n\n" + CLEAN,
    "printed title": "Printed on Monday,by us,for you,in town\n" + CLEAN,
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": ",sku,,holding_cost,price,\n,007,,5;10;15,1500.5,\n,Café,,8,0.12,\n",
    "trailing delimiters": CLEAN.replace(".5\n", ".5,,\n"),
    "headers": CLEAN.replace("holding_cost,price", '" Holding\nCost",PRICE ($)'),
    "unquoted brackets": CLEAN.replace("5;10;15", "(5, 10, 15)"),
    "joined files": CLEAN.replace("Café", "\ufeffsku,holding_cost,price\nCafé"),
    "comments": "# made by hand\n" + CLEAN + "# the end\n",
    "fenced": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("kind", SAVED)
def test_an_ordinary_file_reads_like_a_clean_one(load, content, kind):
    table = load(SAVED[kind])
    assert content(table) == EXPECTED
    assert table.digest == load(CLEAN).digest


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Größe", "crème brûlée", "Ação"]),
        ("cp1250", ["Masło świeże", "Mąka pszenna", "Żółty ser"]),
        ("cp1251", ["Молоко свежее", "Хлеб ржаной", "Масло сливочное"]),
        ("cp1253", ["Γάλα φρέσκο", "Ψωμί σικάλεως", "Ελαιόλαδο παρθένο"]),
        ("gb18030", ["不锈钢螺丝", "绿茶饮料"]),
        ("cp949", ["신선한 우유", "녹차 음료", "사과 주스"]),
        ("cp932", ["りんごジュース", "緑茶のボトル", "しょうゆ"]),
    ],
)
def test_a_code_page_is_found_and_reported(load, content, encoding, names):
    data = "".join(["name,price\n", *(f"{name},1\n" for name in names)]).encode(encoding)
    guessed, told = load(data), load(data, encoding=encoding)
    assert content(guessed)["name"] == content(told)["name"] == names
    assert f"read as {encoding}" in guessed.notes[0]
    assert told.notes == ()


def test_utf16_may_be_named_without_its_byte_order(load, content):
    assert content(load(CLEAN.encode("utf-16-be"), encoding="utf-16")) == EXPECTED


def test_labels_are_not_touched(load, content):
    labels = ["007", " padded ", "1e5", "NA", "", '12" pipe', "1.50", "#1", "a\0b"]
    text = "".join(["sku,price\n", *(f"{label},1\n" for label in labels)])
    assert content(load(text))["sku"] == labels


def test_options_override_the_header_and_delimiter(load, content):
    table = load("price:space\n1:2\nsku:price\nA:3\n", header_line=3, delimiter=":")
    assert content(table) == {"price": [3], "sku": ["A"]}


@pytest.mark.parametrize("row", ["B,1,5,x", "B,1,5,"])
def test_a_row_whose_cells_slipped_is_not_read(load, content, row):
    table = load(f"sku,price,note\nA,1,x\n{row}\nC,2\nD,3,y\n")
    assert content(table)["price"] == [1, None, 2, 3]
    assert "line 3: it has 4 cells and the header has 3" in table.take([1]).problem(0)


def test_what_was_assumed_is_noted(load, content):
    table = load("Stock list\n,sku,price\n0,A,1\n1,Total,1\n")
    assert content(table)["column_1"] == ["0", "1"]
    expected = ("header is on line 2", "column 1 has no header", "line 4 looks like a total")
    assert all(part in note for part, note in zip(expected, table.notes, strict=True))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        ("sku,price\n\n,\n", "no row below the header"),
        ("sku,colour\nA,red\n", "no column is a parameter"),
        ('sku,price\nA,1\n"B,2\nC,3\n', "line 3: a quotation mark is never closed"),
        ('sku,price\n"A,1\nB,2\n"C",3\n', "line 2: a quotation mark is never closed"),
        (bytes(range(256)).replace(b"A", b"\0\0\0"), "not a text file"),
        ("<html><td>price</td></html>", "is HTML or XML"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (b"PAR1\x15\x04 cut short", "cannot be read as Parquet"),
    ],
)
def test_a_file_that_is_no_table_is_refused(load, data, message):
    with pytest.raises(InputError, match=f"skus.csv.*{message}"):
        load(data)


@pytest.mark.parametrize("block", [1, 90, 10**6])
def test_rows_and_lines_do_not_depend_on_blocks(load, content, monkeypatch, block):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    rng, file = random.Random(2), io.StringIO()
    file.write("price,sku\n")
    labels, lines = [], []
    for i in range(80):
        file.write("\n" * (rng.random() < 0.1))
        labels.append("".join(rng.choices('ab,"\n é', k=rng.randint(0, 4))))
        lines.append(file.getvalue().count("\n") + 1)
        csv.writer(file).writerow([i, labels[-1]])
    table = load(file.getvalue())
    assert content(table) == {"price": list(range(80)), "sku": labels}
    places = map(table.take(np.arange(80)).place, range(80))
    assert list(places) == [f"skus.csv line {line}" for line in lines]


def test_the_last_block_can_settle_the_first(load, content, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 1)
    table = load("sku\tprice\nA\t1,500\nB\t2\nC\t1;2,5;3\n")
    assert content(table)["price"] == [[1.5] * 3, [2] * 3, [1, 2.5, 3]]


@pytest.mark.parametrize("other", ["A,900,5", "A,900,5,", "A,900,5,fragile"])
@pytest.mark.parametrize("delimiter", ",;")
def test_a_shift_that_fits_the_header_is_noted(load, other, delimiter):
    text = f"sku,price,space,note\n{other}\nB,1,200,6\n{other}\n".replace(",", delimiter)
    note = load(text).notes[-1]
    assert "line 3 was read as price = 1, space = 200, note = 6" in note
    assert 'labels = ["note"]' in note
    assert load(text, labels=("note",)).notes == ()


def test_columns_of_numbers_that_are_not_used_are_named(load):
    (note,) = load("sku,Annual demand,price,Setup,remark,cost\nA,900,8,40,,1\n").notes
    assert "not used: 'Annual demand', 'Setup'." in note


@pytest.mark.parametrize("text", ["sku,price\nA,800\nB,1.500\n", "space;price\n0.5;800\n1;1.500\n"])
def test_a_point_that_may_part_thousands_is_noted(load, content, text):
    table = load(text)
    assert content(table)["price"] == [800, 1.5]
    assert "line 3, column 'price': '1.500' was read as 1.5. If it is 1500" in table.notes[0]
    assert content(load(text, decimal=","))["price"] == [800, 1500]
    assert load(text, decimal=".").notes == load("price\n800\n1.500\n0.25\n").notes == ()
