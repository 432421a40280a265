"""What `drcate fit` hands to the estimator, from files with labels, dates and missing values."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from people import people

from drcate.cli import main
from drcate.inputs.columns import levels, treatment
from drcate.readers.formats import read_table

FRAME = pd.DataFrame({"y": [0.0, 1, 1, 0, 1, 0], "t": [0.0, 0, 0, 1, 1, 1], "x": [0.0, 1, 2, 2, 1, 0]})
REGIONS = FRAME.assign(x=["NA", "EU", "APAC"] * 2)


class Reached(Exception):
    pass


@pytest.fixture
def given(tmp_path, monkeypatch, capsys):
    """The arguments of the fit, or else the error that was printed."""

    def stop(y, t, X, V, treated, *others):
        raise Reached({"y": y, "t": t, "X": X, "V": V, "treated": treated})

    def run(*options):
        try:
            main(["fit", "file", "--outcome=y", "--treatment=t", "--out=out", "--all-columns", *options])
        except Reached as reached:
            return reached.args[0]
        except SystemExit:
            return capsys.readouterr().err

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("drcate.estimator.from_data.fit_effects", stop)
    return run


@pytest.fixture(params=["write_dta", "write_sav"])
def save(request, tmp_path):
    def write(frame=FRAME, **labels):
        getattr(pyreadstat, request.param)(frame, str(tmp_path / "file"), variable_value_labels=labels)

    return write


@pytest.mark.parametrize(
    ("labels", "options", "treated_code"),
    [
        ({0: "Usual care", 1: "Surgery"}, [], 1),
        ({0: "Usual care", 1: "Surgery"}, ["--treated=1"], 1),
        ({0: "Usual care", 1: "Surgery"}, ["--treated=0"], 0),
        ({0: "Usual care", 1: "Surgery"}, ["--treated=surgery"], 1),
        ({0: "Usual care", 1: "Surgery"}, ["--treated=Usual care", "--numeric=t"], 0),
        ({0: "Drug", 1: "Placebo"}, [], 0),
        ({0: "None"}, [], 1),
        ({0: "Arm", 1: "Arm"}, ["--treated=0"], 0),
    ],
)
def test_the_treated_arm_goes_by_label_or_number(save, given, labels, options, treated_code):
    save(t=labels)
    arguments = given(*options)
    assert list(treatment(arguments["t"], arguments["treated"])[0]) == list(FRAME["t"] == treated_code)


def test_a_labelled_outcome_keeps_its_numbers_unless_its_labels_name_the_event(save, given):
    save(y={0: "Alive", 1: "Dead"})
    assert list(given()["y"]) == list(FRAME["y"])
    save(FRAME.assign(y=2 - FRAME["y"]), y={1: "Yes", 2: "No"})
    assert list(given()["y"] == "Yes") == list(FRAME["y"] == 1)


@pytest.mark.parametrize(
    ("labels", "options", "values"),
    [
        ({2: "2 or more"}, [], [0, 1, 2]),
        ({0: "None"}, ["--drop-missing"], [0, 1, 2]),
        ({0: "None"}, ["--categorical=x"], ["None", "1", "2"]),
        ({0: "NA", 1: "Other", 2: "Other"}, ["--drop-missing"], ["NA", "Other (1)", "Other (2)"]),
        ({0: "Low", 1: "Middle", 2: "High"}, ["--numeric=x"], [0, 1, 2]),
    ],
)
def test_a_labelled_covariate(save, given, labels, options, values):
    save(x=labels)
    assert list(given(*options)["X"]["x"]) == values + values[::-1]


def test_the_missing_values_of_spss_and_stata(tmp_path):
    path = tmp_path / "file"
    pyreadstat.write_sav(FRAME, str(path), missing_ranges={"x": [2]}, variable_value_labels={"x": {2: "Refused"}})
    np.testing.assert_array_equal(read_table(path).column("x"), [0, 1, np.nan, np.nan, 1, 0])
    pyreadstat.write_dta(FRAME.assign(x=[0, 1, "a", "z", 1, 0]), str(path), missing_user_values={"x": ["a", "z"]})
    np.testing.assert_array_equal(read_table(path).column("x"), [0, 1, np.nan, np.nan, 1, 0])


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather, pyreadstat.write_xport])
def test_na_is_a_label_where_the_format_has_its_own_missing_values(given, write):
    write(REGIONS, "file")
    assert list(given("--drop-missing")["X"]["x"]) == list(REGIONS["x"])


def test_na_among_the_labels_of_a_text_file_is_asked_about(given):
    REGIONS.to_csv("file", index=False)
    assert "column x, row 2, 'NA' could be a label" in given("--drop-missing")
    assert list(given("--drop-missing", "--categorical=x")["X"]["x"]) == list(REGIONS["x"])
    assert list(given("--drop-missing", "--missing=NA")["X"]["x"]) == ["EU", "APAC"] * 2


def test_na_is_missing_in_a_file_that_also_has_it_among_numbers(given):
    frame = people(30).rename(columns={"score": "y", "arm": "t"})
    frame = frame.assign(age=frame["age"].mask(frame.index == 0), region=frame["region"].mask(frame.index == 1))
    frame.to_csv("file", index=False, na_rep="NA")
    assert len(given("--drop-missing")["y"]) == 28


def test_the_order_of_day_and_month(given):
    FRAME.assign(x="01/02/2020").to_csv("file", index=False)
    assert "--date-order" in given()
    assert given("--date-order=dmy")["X"]["x"].iloc[0] == pd.Timestamp("2020-02-01")
    assert given("--date-order=mdy")["X"]["x"].iloc[0] == pd.Timestamp("2020-01-02")
    assert given("--categorical=x")["X"]["x"].iloc[0] == "01/02/2020"


@pytest.mark.parametrize(
    ("cells", "options", "arms"),
    [
        (["10%", "5%", "0%"], ["--arms"], ["0%", "5%", "10%"]),
        (["10", "None", "5"], ["--arms"], ["None", "5", "10"]),
        (["$1,000.00", "$5", "$5", "$5.00", "10%"], ["--arms"], ["$5", "10%", "$1,000.00"]),
        (["02", "01"], [], ["01", "02"]),
        (["None", "10"], [], ["None", "10"]),
        (["0", "1.00", "2", "None"], ["--arms", "--drop-missing"], ["0", "1", "2"]),
        (["1", "2", "None"], ["--drop-missing"], ["1", "2"]),
    ],
)
def test_arms_are_spelt_as_in_the_file(given, cells, options, arms):
    FRAME.assign(t=np.resize(cells, 6)).to_csv("file", index=False)
    assert levels(given(*options)["t"]) == arms


@pytest.mark.parametrize(("cells", "treated"), [([0, 0.1], "10%"), (["0%", "10%"], "0.1"), (["0.25", "0.50"], "0.5")])
def test_an_arm_also_answers_to_its_number(given, cells, treated):
    FRAME.assign(t=np.repeat(cells, 3)).to_csv("file", index=False)
    arguments = given(f"--treated={treated}")
    assert list(treatment(arguments["t"], arguments["treated"])[0]) == list(FRAME["t"])


@pytest.mark.parametrize("cells", [["0", "10", "None"], ["0%", "10%", "None"]])
def test_none_beside_0_is_missing_and_the_refusal_says_how_to_make_it_an_arm(given, cells):
    FRAME.assign(t=cells * 2).to_csv("file", index=False)
    assert "'None' was read as missing. If it is a label, name the column in --categorical" in given("--arms")
    assert levels(given("--arms", "--categorical=t")["t"]) == cells
