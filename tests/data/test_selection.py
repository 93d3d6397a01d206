"""Which rows and which column make the series."""

import pytest


def long_table(header, *series):
    """Each series is its labels, then its values on consecutive days; None has no row."""
    rows = (
        f"{labels},2020-03-0{day},{value}\n"
        for labels, *values in series
        for day, value in enumerate(values, 1)
        if value is not None
    )
    return f"{header},date,cases\n" + "".join(rows)


COUNTRIES = long_table(
    "code,continent,location",
    ("US,North America,United States", 1, 2),
    ("NA,Africa,Namibia", 10, 20),
    ("NE,Africa,Niger", 100, 200),
    ("OWID_AFR,,Africa", 115, 225),
)
STATES = long_table("state", ("CA", 1, 2), ("GA", 10, 20), ("TX", None, 200))


@pytest.mark.parametrize(
    ("content", "region", "expected"),
    [
        *((COUNTRIES, name, [1, 2]) for name in ("US", "usa", "U.S.", "United States of America")),
        (COUNTRIES, "NA", [10, 20]),
        (COUNTRIES, "Africa", [115, 225]),
        (COUNTRIES, "World", [111, 222]),
        (STATES, "California", [1, 2]),
        (STATES, "US-GA", [10, 20]),
        (STATES, "USA", [11, 222]),
        (long_table("fips", ("01", 1, 2), ("02", 5, 6)), "1", [1, 2]),
        (long_table("Land", ("Bayern", 1, 2), ("Berlin", 5, 6)), "DE-BY", [1, 2]),
        (long_table("name", ("Peru", 1, 2), ("Chile", 5, 6)), "CL", [5, 6]),
        (long_table("location", ("Georgia", 1, 2), ("Chile", 5, 6)), "GEO", [1, 2]),
        (long_table("country", ("Turkey", 1, None), ("Türkiye", None, 2), ("Peru", 5, 6)), "Turkey", [1, 2]),
        (long_table("country,state", ("Georgia,", 1, 2), ("US,Georgia", 5, 6)), "Georgia", [1, 2]),
        (
            "country,date,cases\nPeru,2020-03-01,1\n,2020-03-02,2\nChile,2020-03-01,5\n,2020-03-02,6\n",
            "PE",
            [1, 2],
        ),
        (long_table("iso2,country", ("PR,US", 1, 2), ("US,US", 10, 20)), "USA", [11, 22]),
        ("date,Peru,Chile\n2020-03-01,1,5\n2020-03-02,2,6\n", "CHL", [5, 6]),
    ],
)
def test_regions(read, content, region, expected):
    assert read(content, region=region).value.tolist() == expected


@pytest.mark.parametrize(
    ("content", "region", "expected"),
    [
        (COUNTRIES, None, "--region"),
        (COUNTRIES, "Nigeria", "no region 'Nigeria'"),
        (STATES, "Canada", "no region 'Canada'"),
        (long_table("country", ("CA", 1, 2), ("FR", 1, 2)), "California", "no region"),
        (long_table("country", ("CA", 1, 2), ("DE", 1, 2), ("IN", 1, 2)), "US", "no region"),
        (long_table("iso", ("ITA", 1, 2)), "US", "about ITA, not US"),
        (long_table("state", ("Ohio", 1, 2)), "US", "about Ohio, not US"),
        (long_table("country", ("Peru", 1, None), ("Chile", None, 2)), None, "Peru, Chile"),
        (long_table("state,county", ("Ohio,Lake", 1), ("Iowa,Lake", 2)), "Lake", "Ohio, Iowa"),
        (long_table("state,county,fips", ("Ohio,Lake,1", 1), ("Iowa,Lake,2", 2)), "Lake", "Ohio, Iowa"),
        ("date,Ohio\n2020-03-01,1\n", "Texas", "about Ohio, not Texas"),
        ("date,Peru\n2020-03-01,1\n", "US", "about Peru, not US"),
        (STATES.replace("cases", "positive_rate"), "US", "cannot be summed"),
    ],
)
def test_regions_refused(refusal, content, region, expected):
    assert expected in refusal(content, region=region)


def test_a_file_without_regions_accepts_one_with_a_note(read):
    assert "taken to be about US" in " ".join(read("date,cases\n2020-03-01,1\n", region="US").notes)


@pytest.mark.parametrize("label", ["Total", "All", "", "Canada", "Countrywide figure"])
def test_a_total_is_not_added_to_its_parts(read, label):
    parts = ("Canada,Yukon", 1, 7, 3), ("Canada,Quebec", 10, 15, 30), (f"Canada,{label}", 11, 22, 33)
    assert read(long_table("country,province", *parts), region="CA").value.tolist() == [11, 22, 33]


def test_parts_are_not_mistaken_for_a_total(read, refusal):
    by_chance = ("Peru,A", 1, 2, 3), ("Peru,B", 2, 4, 6), ("Peru,C", 3, 6, 9)
    assert read(long_table("country,province", *by_chance), region="PE").value.tolist() == [6, 12, 18]
    namesake = ("Mexico,México", 4, 4), ("Mexico,Puebla", 3, 3), ("Mexico,Sonora", 3, 2)
    assert read(long_table("country,state", *namesake), region="MX").value.tolist() == [10, 9]
    capital = ("Panama,Panamá", 9, 9), ("Panama,Colón", 3, 2)
    assert "may be the total" in refusal(long_table("country,province", *capital), region="PAN")


def test_a_blank_province_is_a_mainland_only_beside_territories(read, refusal):
    france = long_table("country,province", ("France,", 100, 200), ("France,Reunion", 1, 2))
    assert read(france, region="FR").value.tolist() == [101, 202]
    unclear = france.replace("Reunion", "Bretagne")
    assert "may be the total or one more part" in refusal(unclear, region="FR")
    assert read(unclear, region="FR", where={"province": ""}).value.tolist() == [100, 200]
    assert read(unclear, region="FR", where={"province": "*"}).value.tolist() == [101, 202]


def test_a_sum_is_missing_where_a_part_is(read):
    content = long_table("country,province", ("Peru,A", 1, "", 3, 4), ("Peru,B", 10, 20, None, 40))
    assert read(content, region="Peru").to_dict()["value"] == [11, None, None, 44]


def test_groups_are_summed_only_on_request(read, refusal):
    ages = ("0-59", 1, 2), ("60+", 10, 20)
    assert "--where 'age=VALUE'" in refusal(long_table("age", *ages))
    assert read(long_table("age", *ages), where={"age": "60+"}).value.tolist() == [10, 20]
    assert read(long_table("age", *ages), where={"age": "*"}).value.tolist() == [11, 22]
    assert read(long_table("age", *ages, ("00+", 12, 23))).value.tolist() == [12, 23]
    assert "--where on age" in refusal(long_table("age", ("5", 1), ("10", 2)), column="cases")


def test_stacked_variables(read):
    content = long_table("variable", ("deaths", 1, 2), ("cases", 10, 20)).replace("date,cases", "date,value")
    assert read(content, column="deaths").value.tolist() == [1, 2]
    assert read(content, hint="cases").value.tolist() == [10, 20]


@pytest.mark.parametrize(
    ("titles", "expected"),
    [
        ("deaths,Cases", "Cases"),
        ("total_cases,new_cases", "new_cases"),
        ("cases_per_million,epi_cases", "epi_cases"),
        ("Deaths,Confirmed", "Confirmed"),
    ],
)
def test_a_hint_picks_a_clear_match(read, titles, expected):
    series = read(f"date,{titles}\n2020-03-01,1,2\n", hint="cases")
    assert series.name == expected
    assert "matches 'cases'" in " ".join(series.notes)


def test_a_hint_does_not_break_a_tie(refusal):
    message = refusal("date,male_cases,female_cases\n2020-03-01,1,2\n", hint="cases")
    assert "--column: male_cases, female_cases" in message


def test_the_note_on_a_sum_names_the_mainland_and_the_largest_parts(read):
    parts = [(f"{name},Realm", n, n) for n, name in enumerate(["Aa", "Bb", "Cc", "Dd"], 1)]
    notes = read(long_table("Province/State,Country/Region", *parts, (",Realm", 500, 700)), region="Realm").notes
    assert "Summed 5 values of 'Province/State': the rows that leave it blank, 'Dd', 'Cc', 'Bb' and 1 more." in notes
