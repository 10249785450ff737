"""Workbooks are read as the person who opens them sees them."""

import zipfile

import openpyxl
import pytest
import xlsxwriter
from advice import follow, read
from cases import ROOT

from doseplan import InputError

SAVED = ROOT / "tests" / "inputs" / "workbooks"
"""Made-up workbooks as LibreOffice saves them, in formats that no library here writes."""


@pytest.fixture
def book(tmp_path):
    def save(rows, change=lambda sheet: None):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        change(workbook.active)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.mark.parametrize("heading", ["IFR %", "ifr"])
@pytest.mark.parametrize(("style", "stored"), [("0.00%", 0.0675), ("0.0 %", 0.0675), ('0.00"%"', 6.75)])
def test_a_percent_cell_is_the_share_that_it_shows(heading, style, stored, book):
    path = book([["group", heading], ["65+", stored]], lambda sheet: setattr(sheet["B2"], "number_format", style))
    assert read(path, "severity").tidy.rows() == [("65+", 0.0675)]


def test_a_merged_label_holds_for_all_its_rows(book):
    rows = [["year", "region", "population"], [2020, "A", 10], [None, "B", 20], [2021, "A", 11], [None, "B", 21]]
    path = book(rows, lambda sheet: [sheet.merge_cells(cells) for cells in ("A2:A3", "A4:A5")])
    table, words = follow(path, "regions")
    assert (table.tidy.rows(), words) == ([("A", 11), ("B", 21)], ["where.year=2021"])


def test_a_merged_figure_is_not_counted_twice(book):
    path = book([["region", "population"], ["A", 10], ["B", None]], lambda sheet: sheet.merge_cells("B2:B3"))
    with pytest.raises(InputError, match=r"row 3.*merged"):
        read(path, "regions")


def test_a_hidden_sheet_is_passed_over_and_named(book):
    def hide(sheet):
        current = sheet.parent.create_sheet("current")
        current.append(["region", "population"])
        current.append(["A", 20])
        sheet.title, sheet.sheet_state, sheet.parent.active = "old", "hidden", 1

    table = read(book([["region", "population"], ["A", 10]], hide), "regions")
    assert table.tidy.rows() == [("A", 20)]
    assert "not read: 'old'" in str(table.account.format)


@pytest.mark.parametrize(("cell", "shown"), [("#REF!", "#REF!"), ("=B2+1", "#NOT CALCULATED")])
def test_a_cell_without_its_value_is_not_a_week_without_doses(cell, shown, book):
    with pytest.raises(InputError, match=f"row 3: '{shown}'"):
        read(book([["date", "doses"], ["2021-01-04", 500], ["2021-01-11", cell]]), "supply")


@pytest.mark.parametrize("suffix", ["ods", "xls"])
def test_other_formats_are_read_alike(suffix):
    with pytest.raises(InputError, match="row 3: '#DIV/0!'"):
        read(SAVED / f"error-cell-supply.{suffix}", "supply")
    assert read(SAVED / f"percent-severity.{suffix}", "severity").tidy["ifr"].to_list() == [0.0015, 0.0675]
    table, words = follow(SAVED / f"merged-year-regions.{suffix}", "regions")
    assert (len(table.tidy), words) == (3, ["where.year=2021"])


def with_part_changed(source, target, part, old, new):
    with zipfile.ZipFile(source) as archive, zipfile.ZipFile(target, "w") as changed:
        assert old in archive.read(part)
        for name in archive.namelist():
            changed.writestr(name, archive.read(name).replace(old, new) if name == part else archive.read(name))
    return target


def supply_with_formula(path, formula, *value):
    with xlsxwriter.Workbook(path) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_column("A1", ["date", "2021-01-04", "2021-01-11", "2021-01-18"])
        sheet.write_column("B1", ["doses", 500, None, 0])
        sheet.write_formula("B3", formula, None, *value)
    return path


def test_a_formula_counts_only_once_it_is_worked_out(tmp_path):
    with pytest.raises(InputError, match="row 3: '#NOT CALCULATED'"):
        read(supply_with_formula(tmp_path / "script.xlsx", "=B2+1"), "supply")
    table = read(supply_with_formula(tmp_path / "known.xlsx", "=B2+1", 501), "supply")
    assert table.tidy["doses"].to_list() == [500, 501, 0]
    # A spreadsheet that has worked the formulas out records its own version.
    script = supply_with_formula(tmp_path / "zero.xlsx", "=B2*0")
    saved = with_part_changed(
        script, tmp_path / "saved.xlsx", "xl/workbook.xml", b'"124519" fullCalcOnLoad="1"', b'"191029"'
    )
    assert read(saved, "supply").tidy["doses"].to_list() == [500, 0, 0]


def test_a_formula_that_gives_an_empty_text_is_an_empty_cell(tmp_path):
    script, part = supply_with_formula(tmp_path / "script.xlsx", '=""', "x"), "xl/worksheets/sheet1.xml"
    table = read(
        with_part_changed(script, tmp_path / "saved.xlsx", part, b"<v>x</v>", b"<v></v>"), "supply", "missing=zero"
    )
    assert table.tidy["doses"].to_list() == [500, 0, 0]


def test_a_formula_without_a_value_is_refused_in_ods_too(tmp_path):
    value = b'office:value-type="percentage" office:value="0.0675" calcext:value-type="percentage">'
    old, new = value + b"<text:p>6.75%</text:p>", b'table:formula="of:=[.B2]*45">'
    path = with_part_changed(SAVED / "percent-severity.ods", tmp_path / "t.ods", "content.xml", old, new)
    with pytest.raises(InputError, match="row 3: '#NOT CALCULATED'"):
        read(path, "severity")


def test_percentages_are_found_beyond_the_size_that_a_sheet_states(book, tmp_path):
    path = book([["group", "ifr"], ["65+", 0.5]], lambda sheet: setattr(sheet["B2"], "number_format", '0.0"%"'))
    path = with_part_changed(path, tmp_path / "small.xlsx", "xl/worksheets/sheet1.xml", b"A1:B2", b"A1:A1")
    assert read(path, "severity").tidy.rows() == [("65+", 0.005)]


def test_a_workbook_whose_styles_cannot_be_read_is_not_taken_at_face_value(book, tmp_path):
    path = book([["group", "ifr"], ["65+", 0.5]], lambda sheet: setattr(sheet["B2"], "number_format", '0.0"%"'))
    path = with_part_changed(path, tmp_path / "odd.xlsx", "xl/styles.xml", b'"gray125"', b'"unknown"')
    with pytest.raises(InputError, match="is no workbook that can be read"):
        read(path, "severity")


def test_a_sheet_that_would_not_fit_in_memory_is_refused_before_it_is_laid_out(book):
    path = book([["region", "population"], ["A", 10]], lambda sheet: sheet.cell(1_000_000, 16_000, "x"))
    with pytest.raises(InputError, match="more than 60,000,000 cells"):
        read(path, "regions")
