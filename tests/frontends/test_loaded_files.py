"""Tables as people load them: the clean result, or a message with the column and the cause."""

import io

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdboot  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::pdboot.ResamplingWarning")

HEADER = ["city", "visits", "price"]
CITIES = ["Z\u00fcrich", "Malm\u00f6"] * 4
VISITS = [3, 8, 5, 1, 9, 4, 7, 2]
PRICES = [1250.5, 980.25, 1410.75, 15.5, 2200.5, 640.25, 75.5, 1999.75]


def text(price=str, sep=",", end="\n", prices=PRICES):
    rows = [HEADER, *zip(CITIES, map(str, VISITS), map(price, prices), strict=True)]
    return "".join(sep.join(row) + end for row in rows)


def read(content, encoding="utf-8", **options):
    return pd.read_csv(io.BytesIO(content.encode(encoding)), encoding=encoding, **options)


def summarise(frame):
    return frame.groupby("city").boot.agg(["mean", "median"], n_resamples=99, rng=0)


def continental(price):
    return f"{price:,}".translate(str.maketrans(",.", ".,"))


@pytest.fixture(scope="module")
def clean():
    return summarise(pd.DataFrame(dict(zip(HEADER, [CITIES, VISITS, PRICES], strict=True))))


READABLE = {
    "byte-order mark": lambda: read("\ufeff" + text()),
    "utf-16": lambda: read(text(), "utf-16"),
    "cp1252": lambda: read(text(), "cp1252"),
    "windows lines": lambda: read(text(end="\r\n")),
    "tabs": lambda: read(text(sep="\t"), sep="\t"),
    "decimal comma": lambda: read(text(continental, ";"), sep=";", decimal=",", thousands="."),
    "padded numbers": lambda: read(text(lambda price: f"  {price} ")),
    "quoted numbers": lambda: read(text(lambda price: f'"{price}"')),
    "blank lines": lambda: read(text(end="\n\n")),
    "empty rows": lambda: read(text(end="\n,,\n")),
    "nullable": lambda: read(text(end="\n,,\n"), dtype_backend="numpy_nullable"),
    "arrow": lambda: read(text(end="\n,,\n"), dtype_backend="pyarrow"),
}


@pytest.mark.parametrize("how", READABLE)
def test_readable_file_gives_the_clean_result(clean, how):
    table = summarise(READABLE[how]())
    assert table["city"].tolist() == clean["city"].tolist()
    assert_frame_equal(table.drop(columns="city"), clean.drop(columns="city"))


def test_trailing_separator_gives_an_empty_column(clean):
    table = summarise(read(text(end=",\n")))
    unnamed = table["column"].str.startswith("Unnamed")
    assert table["note"][unnamed].tolist() == ["empty"] * 4
    assert_frame_equal(table[~unnamed].reset_index(drop=True), clean)


AS_TEXT = {
    "decimal comma": (lambda price: str(price).replace(".", ","), "decimal=','"),
    "continental": (continental, "decimal=',', thousands='.'"),
    "thousands": (lambda price: f"{price:,}", "thousands=','"),
    "swiss": (lambda price: f"{price:,}".replace(",", "'"), "thousands="),
    "currency": (lambda price: f"${price}", "symbols"),
    "euros": (lambda price: f"{price} \u20ac", "symbols"),
    "percent": (lambda price: f"{price}%", "symbols"),
    "accounting": (lambda price: f"({price})", "minus"),
    "typographic minus": (lambda price: f"\u2212{price}", "non-ASCII"),
    "hard space": (lambda price: f"{price}\u00a0", "non-ASCII"),
    "dash for missing": (lambda price: "-" if price < 20 else str(price), "na_values=['-']"),
    "one remark": (lambda price: "ask Jo" if price < 20 else str(price), "'ask Jo'"),
    "formula error": (lambda price: "#DIV/0!" if price < 20 else str(price), "#DIV/0!"),
}


@pytest.mark.parametrize("how", AS_TEXT)
def test_numbers_that_arrived_as_text_are_named_with_the_cause(how):
    price, cause = AS_TEXT[how]
    frame = read(text(price, ";"), sep=";")
    with pytest.warns(UserWarning, match="'price'") as caught:
        assert set(summarise(frame)["column"]) == {"visits"}
    assert any(cause in str(warning.message) for warning in caught)
    with pytest.raises(TypeError, match="'price'") as refusal:
        frame.groupby("city")["price"].boot.mean()
    assert cause in str(refusal.value)


@pytest.mark.parametrize("sep", [";", "\t", "|"])
def test_wrong_separator(sep):
    with pytest.raises(TypeError, match="sep="):
        read(text(sep=sep)).boot.mean()


@pytest.mark.parametrize("sep", [";", "\t"])
def test_wrong_separator_with_decimal_commas(sep):
    # pandas makes a numeric column of the digits after the comma, and an index of the rest.
    with pytest.warns(UserWarning, match="price.*sep=.*decimal=','"):
        read(text(continental, sep)).jack.mean()


def test_everything_read_as_text():
    with pytest.raises(TypeError, match="(?s)'visits'.*'price'.*to_numeric"):
        summarise(read(text(), dtype=str))


def test_header_repeated_by_joining_files():
    with pytest.raises(TypeError, match="'price' mixes numbers .* with text such as 'price'"):
        summarise(read(text() + text()))


def test_padded_header_is_suggested():
    frame = read(text(sep=", "))
    for options in ({"stat": {"price": "mean"}}, {"stat": "mean", "weights": "price"}):
        with pytest.raises((KeyError, ValueError), match="' price'"):
            frame.boot.agg(**options)


def through_excel(prices):
    book = io.BytesIO()
    frame = pd.DataFrame(dict(zip(HEADER, [CITIES, VISITS, prices], strict=True)))
    frame.reindex([0, 1, 2, -1, *range(3, 8)]).to_excel(book, index=False)
    return pd.read_excel(book)


def test_spreadsheet_with_an_empty_row(clean):
    assert_frame_equal(summarise(through_excel(PRICES)), clean)


@pytest.mark.parametrize("cell", ["15,5", "n.a.", pd.Timestamp("2024-05-15")], ids=str)
def test_spreadsheet_with_one_mistyped_cell(cell):
    frame = through_excel([*PRICES[:3], cell, *PRICES[4:]])
    with pytest.warns(UserWarning, match="'price'"):
        assert set(summarise(frame)["column"]) == {"visits"}
