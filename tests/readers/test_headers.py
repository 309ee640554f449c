import re
import tomllib

import pytest

from fuzzinv_jax.errors import InputError

OWN = ("K", "k", "θ", "h", "D0", "price_1", "rate")


def row_under(*headers):
    return "\t".join(headers) + "\n" + "\t".join("1" * len(headers)) + "\n"


@pytest.mark.parametrize(
    ("header", "name"),
    [
        *[(header, "holding_cost") for header in ("Holding Cost", "holdingCost", "HOLDING-COST")],
        ("Holding Cost V2", "holding_cost_v2"),
        ("Price (EUR)", "price"),
        ("# price", "price"),
    ],
)
def test_case_and_spacing_do_not_count(load, header, name):
    assert load(row_under(header, "sku")).headers == {name: header}


def test_short_names_match_exactly_and_leave_labels_alone(load):
    labels = ["id", "kg", "No", "D1", "hv2", "T", "date", "Plan K"]
    table = load(row_under("k", "K_v1", "Θ", "Price 1 v2", *labels), OWN, ["T"])
    assert list(table.shapes) == ["k", "K_v1", "θ", "price_1_v2"]
    assert table.labels.names == labels


def test_a_header_that_folds_to_two_names_is_refused(load):
    with pytest.raises(InputError, match="could be 'Ab' or 'aB'"):
        load(row_under("AB", "sku"), ["Ab", "aB"])


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("holdng_cost", "holding_cost"),
        ("Order Cost", "ordering_cost"),
        ("pirce", "price"),
        ("Unit price", "price"),
        ("Decay rate (%)", "decay_rate"),
        ("decay rate %", "decay_rate"),
        ("Holding cost per month", "holding_cost"),
        ("price_v9", "price_v8"),
        ("holdng_cost_v2", "holding_cost_v2"),
    ],
)
def test_a_near_miss_is_refused_until_settled(load, header, name):
    text = row_under("lot_size", header)
    with pytest.raises(InputError, match=f"line 1: .*column 2.* parameter '{name}'.*labels = "):
        load(text)
    assert load(text, labels=(header,)).labels.names == [header]
    assert load(text, rename={header: name}).headers[name] == header


def test_ordinary_labels_are_not_near_misses(load):
    labels = ["Place", "shipping_cost", "Cost", "order_quantity", "cost_v1", "Old price", "Lot"]
    table = load(row_under("price", *labels))
    assert table.labels.names == labels
    assert ["'Lot' passes through" in note for note in table.notes] == [True, False]
    assert "not used: 'Place', 'shipping_cost', 'Old price', 'Lot'." in table.notes[1]
    assert load("Price band,space\nlow,1\n").labels.names == ["Price band"]


def test_printed_headers_take_the_canonical_name(load):
    text = row_under("Printed Cost", "printed cycle time", "printed_T", "printed_t", "Printed x")
    table = load(text, ["t"], ["cost", "cycle_time", "T"])
    assert table.labels.names == [f"printed_{x}" for x in ("cost", "cycle_time", "T", "t", "x")]


@pytest.mark.parametrize("pair", [("price", "Price"), ("sku", "sku")])
def test_a_duplicate_is_refused(load, pair):
    with pytest.raises(InputError, match=r"line 1: columns 2 .* and 3 .* are both"):
        load(row_under("space", *pair))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ("skus",)}, "Did you mean 'sku'"),
        ({"rename": {"sku": "spaec"}}, "Did you mean 'space'"),
        ({"rename": {"sku": "space"}, "labels": ("sku",)}, "both labels and rename"),
        ({"header_line": 9}, "no header on line 9"),
        ({"sheet": "One"}, "sheet does not apply"),
    ],
)
def test_an_option_that_does_not_fit_is_refused(load, options, message):
    with pytest.raises(InputError, match=message):
        load(row_under("sku", "price"), **options)


MODEL = ("K", "unit_cost", "shortage_cost", "holding_cost", "demand", "price", "cost_ow", "rate_1")


@pytest.mark.parametrize(
    "header",
    [
        *["Storage_Cost_Per_Unit", "Storage unit cost", "Cost per unit per year", "Storage cost"],
        *["demand_sd", "Demand (std dev)", "Lead time demand", "Demand in stock", "Purchase price"],
        *["Molding cost", "cost_rw", "rate_2", "Unit", "Cost", "unit_cost_max"],
    ],
)
def test_another_quantity_is_not_offered_as_a_parameter(load, header):
    try:
        said = " ".join(load(row_under("K", header), MODEL, ()).notes)
    except InputError as error:
        said = str(error)
    assert set(re.findall(r'= "(\w+)" }', said)) == {"PARAMETER"}


@pytest.mark.parametrize(
    ("header", "name"),
    [("Cost per unit", "unit_cost"), ("Annual demand", "demand"), ('Demand ("kg")', "demand")],
)
def test_a_likely_hint_works_when_pasted(load, header, name):
    with pytest.raises(InputError) as refusal:
        load(row_under("K", header), MODEL)
    pasted = tomllib.loads(re.search(r"rename = {.*}", str(refusal.value))[0])
    assert load(row_under("K", header), MODEL, **pasted).headers[name] == header


def test_a_parameter_that_has_its_column_is_not_offered_again(load):
    assert load(row_under("price", "Price per item")).labels.names == ["Price per item"]
    assert load(row_under("price_v1", "price_v2", "Price Per Box")).rows == 1
