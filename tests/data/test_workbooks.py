import io
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

XLS = Path(__file__).with_name("synthetic.xls")  # the sheets About, with #REF! in B3, and Data
DAYS = [f"2020-03-0{day}" for day in range(1, 6)]
NUMBER = '<table:table-cell office:value-type="float" office:value="{}"/>'
ERROR = (
    '<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value="" '
    'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
)


def xlsx(values):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [("date", "cases"), *zip(DAYS, values, strict=True)]:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


def ods(cells, more=""):
    titles = "".join(
        f'<table:table-cell office:value-type="string"><text:p>{title}</text:p></table:table-cell>'
        for title in ("date", "cases")
    )
    dates = (f'<table:table-cell office:value-type="date" office:date-value="{day}"/>' for day in DAYS)
    rows = "".join(f"<table:table-row>{row}</table:table-row>" for row in [titles, *map(str.__add__, dates, cells)])
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces} xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:'
            f'xmlns:calcext:1.0"><office:body><office:spreadsheet><table:table table:name="Data">{rows}{more}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return saved.getvalue()


ODS_CELLS = [NUMBER.format(5), "<table:table-cell/>", ERROR, ERROR, NUMBER.format(4.5)]
NAMED = ["Cells with the error #DIV/0! count as blank: B4.", "Cells with the error #N/A count as blank: B5."]
BOOKS = {
    "xlsx": (lambda: xlsx([5, None, "#DIV/0!", "#N/A", 4.5]), NAMED),
    "xls": (XLS.read_bytes, NAMED),
    "ods": (lambda: ods(ODS_CELLS), ["Cells with an error count as blank: B4, B5."]),
    "formulas": (
        lambda: xlsx([5, None, "=B2+1", "=B4+1", 4.5]),
        ["Cells with a formula that was never calculated count as blank: B4, B5."],
    ),
}


@pytest.mark.parametrize("kind", BOOKS)
def test_cells_with_errors_are_blank_and_named(read, kind):
    content, notes = BOOKS[kind]
    series = read(content()).to_dict()
    assert (series["time"], series["value"]) == (DAYS, [5, None, None, None, 4.5])
    assert [note for note in series["notes"] if note.startswith("Cells with")] == notes


def test_the_empty_rows_that_libreoffice_leaves_cost_nothing(read):
    empty = (
        '<table:table-row table:number-rows-repeated="1048570">'
        '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    )
    assert read(ods([NUMBER.format(n) for n in (5, 9, 4, 7, 1)], empty)).value.tolist() == [5, 9, 4, 7, 1]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the memory of the reader")
def test_a_workbook_that_aborts_its_reader_is_refused(refusal):
    book, saved = zipfile.ZipFile(io.BytesIO(xlsx(range(5)))), io.BytesIO()
    with zipfile.ZipFile(saved, "w") as copy:
        for name in book.namelist():
            # Spelt so, the far corner passes the check beforehand, and calamine asks for 3.2 GB.
            copy.writestr(name, book.read(name).replace(b'<c r="B6"', b"<c r='CQ1048576'"))
    assert "takes too much memory" in refusal(saved.getvalue())


def test_sheets_of_an_old_workbook(read, refusal):
    assert read(XLS.read_bytes(), sheet=2).value[0] == 5
    assert "Did you mean 'Data'" in refusal(XLS.read_bytes(), sheet="Dta")
