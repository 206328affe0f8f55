"""One table, saved as people and spreadsheets save it."""

import codecs
import re

import pytest
from price_files import CLEAN, TICKS, read, utc, write

from ted_stream.errors import InputError
from ted_stream.sources.files import ReadOptions
from ted_stream.sources.files.formats import text

HEADER, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";")
COMMAS = re.sub(r"(\d)\.(\d)", r"\1,\2", SEMICOLONS)


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAME = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page in a title": ("Котировки за март\n\n" + CLEAN).encode("cp1251"),
    "code page in an unused column": each_line(lambda line: line + ",Société").encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "pipes": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(" ", "T").replace(",", "   "),
    "decimal commas": COMMAS,
    "quoted decimal commas": re.sub(r"(\d+,\d+)", r'"\1"', COMMAS).replace(";", ","),
    "thousands points": COMMAS.replace(";123", ";1.23"),
    "thousands spaces": COMMAS.replace(";123", ";1\u00a023").encode("cp1252"),
    "thousands commas": re.sub(r"1(23\d\.\d)", r'"1,\1"', CLEAN),
    "currency signs": re.sub(r",(\d)", r",$\1", CLEAN),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title rows": "Price report,,\nExported,2024-03-15,\nRows,4,\n,,\n" + CLEAN,
    "units row": f"{HEADER}\nUTC,,USD\n{BODY}",
    "comments": f"# made by hand, in 2024\n{CLEAN}# 4 rows\n",
    "empty rows": CLEAN.replace("25\n", "25\n\n  \n,,\n") + "\n\n",
    "totals": CLEAN + "Total,,2891.875\n",
    "repeated header": CLEAN.replace("12.25\n", f"12.25\n{HEADER}\n"),
    "stray spaces": each_line(lambda line: " " + line.replace(",", " , ") + " "),
    "quotes": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "spaces before quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "line break in an unused cell": each_line(lambda line: line + ',"two\nlines"').replace(
        '"two\nlines"', "x", 1
    ),
    "trailing separators": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "upper case header": f"{HEADER.upper()}\n{BODY}",
    "other names": f"Date Time,Ticker,Last Price (USD)\n{BODY}",
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "pandas index": f",{HEADER}\n" + "".join(f"{row},{line}\n" for row, line in enumerate(BODY.splitlines())),
    "r row names": f"{HEADER}\n" + "".join(f'"{row}",{line}\n' for row, line in enumerate(BODY.splitlines())),
    "no header": BODY,
    "newest first": "\n".join([HEADER, *BODY.splitlines()[::-1], ""]),
    "symbol in another case": CLEAN.replace("03,NA", "03,na"),
}


@pytest.mark.parametrize("block", [text.BLOCK, 47])
@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_files_ticks(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(text, "BLOCK", block)
    assert read(write(tmp_path, "p.csv", SAME[name])).ticks == TICKS


@pytest.mark.parametrize(
    ("symbol", "encoding"), [("Газпром", "cp1251"), ("贵州茅台", "gbk"), ("トヨタ", "cp932")]
)
def test_a_symbol_in_a_code_page_needs_the_flag(tmp_path, symbol, encoding):
    path = write(tmp_path, "p.csv", CLEAN.replace("M&M", symbol).encode(encoding))
    with pytest.raises(InputError, match="--encoding"):
        read(path)
    assert symbol in read(path, encoding=encoding).symbols


def test_a_western_accent_is_read_with_a_note(tmp_path):
    found = read(write(tmp_path, "p.csv", CLEAN.replace("M&M", "Nestlé").encode("cp1252")))
    assert "Nestlé" in found.symbols
    assert "cp1252" in found.notes


def test_a_mark_that_may_group_thousands_needs_the_flag(tmp_path):
    path = write(tmp_path, "A.csv", "time;price\n2024-03-01;999\n2024-03-02;1.001\n")
    with pytest.raises(InputError, match=r"'1\.001'.*--decimal"):
        read(path)
    assert read(path, decimal=",").prices == [999, 1001]
    assert read(path, decimal=".").prices == [999, 1.001]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2024-03-02 10:00:00,NA,about 5", "line 5 has 'about 5' in price"),
        ("2024-02-30 10:00:00,NA,5", "line 5 has '2024-02-30 10:00:00' where a time"),
        ("2024-03-02 10:00:00,NA,1,234.5", "line 5 has 4 cells where 3"),
        ("2024-03-02 10:00:00,5", "line 5 has 2 cells where 3"),
        ("2024-03-02 10:00:00,\x1b[2J,5", "line 5 has the symbol"),
    ],
)
def test_an_unreadable_row_stops_at_its_line_or_is_counted(tmp_path, line, message):
    path = write(tmp_path, "p.csv", CLEAN.replace("12.25\n", f"12.25\n\n{line}\n"))
    with pytest.raises(InputError, match=message):
        read(path)
    found = read(path, bad_rows="skip")
    assert (found.ticks, found.count("unreadable"), sum(found.counts.values())) == (TICKS, 1, 1)


def test_a_stray_quote_does_not_swallow_rows(tmp_path):
    with pytest.raises(InputError, match="line 3 has a quote"):
        read(write(tmp_path, "p.csv", each_line(lambda line: line + (',"open' if "M&M" in line else ",x"))))


def test_a_second_header_must_not_move_the_columns(tmp_path):
    with pytest.raises(InputError, match="line 3 is a second header"):
        read(write(tmp_path, "p.csv", "time,A,B\n2024-03-01,1,2\ntime,B,A\n2024-03-02,2,1\n"))


@pytest.mark.parametrize(
    "names",
    [
        "LOW,OPEN,C",
        "C,V,T",
        "NA,DT,LAST",
        "7203,6758,9984",
        "a,b,c",
        "SYM,P,EX",
        "A,a,B",
        "asset,index,rate",
        "fund,size,value",
        "stock,t,day",
    ],
)
def test_tickers_that_look_like_column_names_stay_symbols(tmp_path, names):
    found = read(
        write(tmp_path, "p.csv", f"Date,{names},note\n2024-03-01,1.5,,3,ok\n2024-03-02,4,5.5,6,ok\n")
    )
    first, second, third = names.split(",")
    assert [tick[1:] for tick in found.ticks] == [
        (first, 1.5),
        (third, 3),
        (first, 4),
        (second, 5.5),
        (third, 6),
    ]


def test_symbols_keep_their_leading_zeros_and_share_classes(tmp_path):
    rows = "".join(f"2024-03-01,{symbol},5\n" for symbol in ("000001", "TPC", "TpC"))
    assert read(write(tmp_path, "p.csv", "date,code,price\n" + rows)).symbols == ("000001", "TPC", "TpC")


def test_symbols_under_an_unknown_name_are_not_run_together(tmp_path):
    path = write(tmp_path, "p.csv", CLEAN.replace("symbol", "papier"))
    with pytest.raises(InputError, match="--symbol-column papier"):
        read(path)
    assert read(path, symbol_column="Papier").ticks == read(path, symbol_column="2").ticks == TICKS


def test_flags_override_the_guesses(tmp_path):
    path = write(tmp_path, "X.csv", "2024-01-01~7\n1709285400~10~14~3\n1709285460~20~24~4\n")
    options = {"skip_rows": 1, "delimiter": "~", "columns": "when,b,a,size", "time_column": "when"}
    assert read(path, **options, bid_column="b", ask_column="a", price_scale=4).prices == [3, 5.5]
    assert read(path, **options, layout="wide").symbols == ("a", "b", "size")
    bars = read(path, **options, price_column="a", bar_length="5min")
    assert bars.ticks[0] == (utc("2024-03-01 09:35"), "X", 14)
    with pytest.raises(InputError, match="did you mean 'size'"):
        read(path, **options, price_column="sise")


@pytest.mark.parametrize(
    "option",
    [
        {"tz": "New York City"},
        {"tz": "../../etc"},
        {"layout": "tall"},
        {"encoding": "hex"},
        {"delimiter": "ab"},
        {"price_scale": 0},
        {"bar_length": "soon"},
        {"date": "1/2/2024"},
        {"symbol_pattern": "("},
        {"skip_rows": -1},
    ],
)
def test_a_bad_option_is_refused_before_any_reading(option):
    with pytest.raises(InputError):
        ReadOptions(**option)
