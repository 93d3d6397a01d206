"""Dates and numbers as people write them."""

from datetime import date, timedelta

import pytest


def column_of_times(*cells, title="date"):
    return f"{title}\tcases\n" + "".join(f"{cell}\t1\n" for cell in cells)


def column_of_values(*cells, separator=";"):
    return f"day{separator}x\n" + "".join(f'{day}{separator}"{cell}"\n' for day, cell in enumerate(cells))


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d"),
        *(
            "%d-%b-%y",
            "%B %d, %Y",
            "%A, %d %B %Y",
            "%d%b%Y",
            "%Y年%m月%d日",
            "%G-W%V-%u",
            "%m/%d/%Y 12:00 AM",
        ),
    ],
)
def test_days_across_a_leap_day(read, pattern):
    days = [date(2020, 2, 27) + timedelta(n) for n in range(4)]
    series = read(column_of_times(*(day.strftime(pattern) for day in days)))
    assert series.to_dict()["time"] == [day.isoformat() for day in days]


@pytest.mark.parametrize(
    ("cell", "title", "expected"),
    [
        ("3. März 2020", "Datum", "2020-03-03"),
        ("1er août 2020", "date", "2020-08-01"),
        ("5 de enero de 2021", "fecha", "2021-01-05"),
        ("March 22nd, 2020", "when", "2020-03-22"),
        ("Sept 2020", "month", "2020-09-01"),
        ("2020-03", "month", "2020-03-01"),
        ("2020-W53", "week", "2021-01-03"),
        ("KW 10/2020", "Woche", "2020-03-08"),
        ("2020-10", "year_week", "2020-03-08"),
        ("202010", "epiweek", "2020-03-07"),
        ("201453", "epiweek", "2015-01-03"),
        ("2020-03-01 - 2020-03-07", "Week", "2020-03-07"),
        ("43891", "date", "2020-03-01"),
        ("43891.25", "date", "2020-03-01T06:00:00"),
        ("1583020800", "timestamp", "2020-03-01"),
        ("1583020860000", "time", "2020-03-01T00:01:00"),
        ("2020-03-01T10:30:00+02:00", "time", "2020-03-01T08:30:00"),
        ("2020-03-01T00:00:00+01:00", "time", "2020-03-01"),
        ("Sun Mar 01 10:30:00 +0000 2020", "created_at", "2020-03-01T10:30:00"),
        ("3/22/2020 1:05 PM", "time", "2020-03-22T13:05:00"),
        ("43891", "seconds", 43891),
        ("2,5", "Time (h)", 2.5),
    ],
)
def test_one_time(read, cell, title, expected):
    assert read(column_of_times(cell, title=title)).to_dict()["time"] == [expected]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("year,week,cases\n2020,53,1\n2021,1,2\n", ["2021-01-03", "2021-01-10"]),
        ("day,month,year,cases\n1,Feb,2020,1\n2,Feb,2020,2\n", ["2020-02-01", "2020-02-02"]),
        ("date,time,cases\n2020-03-01,09:10,1\n", ["2020-03-01T09:10:00"]),
        ("day,data\n1,7\n2,5\n", [1, 2]),
        ("country,2019,2020,2021\nPeru,1,2,3\n", [2019, 2020, 2021]),
        ("place,Day 1,Day 2\nPeru,1,2\n", [1, 2]),
        ("place,X1.22.20,X1.23.20\nPeru,1,2\n", ["2020-01-22", "2020-01-23"]),
    ],
)
def test_times_in_several_columns(read, content, expected):
    assert read(content).to_dict()["time"] == expected


def test_day_or_month_first_is_never_a_coin_toss(read, refusal):
    content = column_of_times("01/02/2020", "01/03/2020", "01/04/2020")
    assert "'%d/%m/%Y' (day first) or --date-format '%m/%d/%Y'" in refusal(content)
    assert read(content, date_format="%d/%m/%Y").to_dict()["time"][-1] == "2020-04-01"
    weekly = read(column_of_times("05/01/2020", "12/01/2020", "19/01/2020"))
    assert weekly.to_dict()["time"][0] == "2020-01-05"
    assert any("day first" in note for note in weekly.notes)


def test_bad_times(refusal):
    assert "line 3, column 'date': there is no such date" in refusal(column_of_times("2021-02-28", "2021-02-29"))
    assert "no such date" in refusal(column_of_times("13/01/2020", "14/01/2020", "01/15/2020"))
    assert "not a date with a year" in refusal(column_of_times("Mar 1", "Mar 2"))
    assert "does not fit" in refusal(column_of_times("2020-03-01"), date_format="%d/%m/%Y")
    assert "--time: onset, report" in refusal("onset,report,n\n2020-03-01,2020-03-04,1\n")


def test_date_format_overrides(read):
    assert read(column_of_times("43891"), date_format="number").time.tolist() == [43891]
    assert read(column_of_times("2020-09"), date_format="%Y-%U").to_dict()["time"] == ["2020-03-07"]
    assert read(column_of_times("Mar-20"), date_format="%b-%y").to_dict()["time"] == ["2020-03-01"]


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["1,5", "2"], ";", [1.5, 2]),
        (["1.234,5", "1.234"], ";", [1234.5, 1234]),
        (["1,234", "12"], ",", [1234, 12]),
        (["1.234", "2.345"], ",", [1.234, 2.345]),
        (["850", "1.234"], ";", [850, 1234]),
        (["1 234", "1\u202f234", "1'234", "12,34,567"], ";", [1234, 1234, 1234, 1234567]),
        (["12.5%", "3 %"], ",", [12.5, 3]),
        (["−3", "1e3", "+.5", "０．８"], ",", [-3, 1000, 0.5, 0.8]),
        (["10", "", "NA", "-", "0", "<1", "<5"], ",", [10, None, None, None, 0, 0.5, None]),
    ],
)
def test_numbers(read, cells, separator, expected):
    assert read(column_of_values(*cells, separator=separator)).to_dict()["value"] == expected


def test_an_ambiguous_mark_needs_the_option(read, refusal):
    content = column_of_values("1.234", "2.345")
    assert "may be 1.234 or 1234" in refusal(content)
    assert read(content, decimal=",").value.tolist() == [1234, 2345]
    assert read("day;x;y\n1;1.234;0,5\n2;2.345;1,5\n", column="x").value.tolist() == [1234, 2345]


@pytest.mark.parametrize("cell", ["2,5", "inf", "1e999", "#VALUE!", "5²", "1 2"])
def test_what_is_no_number(refusal, cell):
    assert "line 4, column 'x'" in refusal(column_of_values("1.5", "0.25", cell))
