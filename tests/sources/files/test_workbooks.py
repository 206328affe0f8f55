"""Excel and OpenDocument workbooks."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from known_market import DAYS, MINUTES, assert_reads_as
from price_files import read

from ted_stream.errors import InputError


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def rows(table):
    return [["Date", *table], *table.itertuples()]


@pytest.mark.parametrize("name", ["p.xlsx", "p.ods"])
@pytest.mark.parametrize("panel", [DAYS, MINUTES], ids=["days", "minutes"])
def test_a_table_anywhere_on_its_sheet(tmp_path, name, panel):
    panel[:20].to_excel(tmp_path / name, startrow=3, startcol=2)
    assert_reads_as(tmp_path, panel[:20])


def test_the_sheet_with_the_data_is_found_under_its_titles(tmp_path):
    data = [["Fund prices, in USD"], ["As of", DAYS.index[-1]], [], *map(list, rows(DAYS))]
    data[10][2], data[11][2] = "#N/A", "#N/A N/A"
    panel = DAYS.copy()
    panel.iloc[[6, 7], 1] = np.nan
    path = save(tmp_path / "p.xlsx", Notes=[["Made by"], [DAYS.index[0], 3]], Prices=data, Empty=[])
    assert "'Prices' is read" in assert_reads_as(path, panel)


def test_bloombergs_blocks(tmp_path):
    panel = DAYS.copy()
    panel.iloc[[20, 40], 1] = np.nan
    blocks = [
        [[f"{name} US Equity", None, None], ["Date", "PX_LAST", None]]
        + [[*row, None] for row in panel[name].dropna().items()]
        for name in panel
    ]
    table = [
        [cell for block in blocks for cell in (block[row : row + 1] or [[None] * 3])[0]] for row in range(72)
    ]
    assert_reads_as(save(tmp_path / "p.xlsx", Sheet1=table), panel.add_suffix(" US Equity"))


def test_several_sheets_need_the_flag(tmp_path):
    path = save(tmp_path / "p.xlsx", **{name: rows(DAYS[name].to_frame("Close")) for name in DAYS})
    with pytest.raises(InputError, match=r"TGT, AAA, BBB.*--sheet"):
        read(path)
    assert_reads_as(path, DAYS, sheet="*")
    assert_reads_as(path, DAYS[["AAA"]], sheet="aaa")
    with pytest.raises(InputError, match="did you mean 'AAA'"):
        read(path, sheet="AAAA")


def test_dates_without_their_format_are_still_dates(tmp_path):
    serial = DAYS.set_axis((DAYS.index - pd.Timestamp("1899-12-30")).days)
    assert_reads_as(save(tmp_path / "p.xlsx", Sheet1=rows(serial)), DAYS)


def test_a_workbook_without_prices_is_passed_over_beside_price_files(tmp_path):
    DAYS.to_csv(tmp_path / "p.csv")
    save(tmp_path / "notes.xlsx", Sheet1=[["to do"], ["buy low"]])
    assert "notes.xlsx" in assert_reads_as(tmp_path, DAYS)
