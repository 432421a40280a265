"""The reference is complete and current, and its examples run."""

import doctest
import inspect
import shlex
from pathlib import Path

import pandas as pd
import pytest
import reference
from matplotlib import pyplot
from people import people
from pydantic import BaseModel

import drcate
from drcate.cli import EXAMPLES, main
from drcate.study.config import schema
from drcate.study.storage import parquet_format

PUBLIC = dict(reference.public_objects())


def described(documented, heading="Parameters"):
    return sorted(name for entry in reference.docstring(documented)[heading] for name in entry.name.split(", "))


def test_the_pages_are_those_of_todays_code():
    stored = {path.name: path.read_text(encoding="utf-8") for path in reference.FOLDER.iterdir()}
    assert stored == reference.pages(), "Run make docs."
    assert reference.SCHEMA.read_text(encoding="utf-8") == reference.config_schema(), "Run make docs."


def test_every_public_name_is_in_it():
    assert {name for name in PUBLIC if "." not in name} == set(drcate.__all__) - {"__version__"}


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if not isinstance(value, property)])
def test_a_docstring_has_the_parameters_the_result_and_an_example(name):
    documented = PUBLIC[name]
    text = reference.docstring(documented)
    assert text["Examples"]
    if hasattr(documented, "__dataclass_fields__"):
        assert described(documented, "Attributes") == sorted(documented.__dataclass_fields__)
    elif name not in reference.GROUPS["Errors"]:
        assert described(documented) == sorted(inspect.signature(documented).parameters.keys() - {"self"})
    if inspect.isfunction(documented):
        assert bool(text["Returns"]) == (inspect.signature(documented).return_annotation is not None)


@pytest.mark.parametrize("name", ["BayesianDRLearner", "estimate_from_draws", "Effects.effect", "Effects.ate"])
def test_an_estimator_states_its_estimand(name):
    assert "Estimand: E(Y(1)" in PUBLIC[name].__doc__


def test_every_stored_column_is_described():
    assert described(parquet_format, "Attributes") == sorted(parquet_format.ESTIMATE_SCHEMA.names)


def test_every_config_key_is_described():
    listed = [model if inspect.isclass(model) else type(model) for *_, models in reference.SECTIONS for model in models]
    defined = [model for _, model in inspect.getmembers(schema, inspect.isclass) if model.__module__ == schema.__name__]
    assert {model for model in defined if issubclass(model, BaseModel)} <= set(listed)
    for model in listed:
        inherited = model.__base__.model_fields.keys() if model.__base__ in listed else ()
        assert described(model) == sorted(model.model_fields.keys() - inherited), model


@pytest.mark.slow
def test_the_examples_give_their_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared, runner = {name: getattr(drcate, name) for name in drcate.__all__}, doctest.DocTestRunner()
    runner.optionflags, of_classes = doctest.NORMALIZE_WHITESPACE, {}
    for name in sorted(PUBLIC, key=lambda name: not name.startswith("Effects")):
        owner = name.partition(".")[0]  # a method's example goes on from that of its class
        example = doctest.DocTestParser().get_doctest(
            inspect.getdoc(PUBLIC[name]), of_classes.get(owner, shared), name, None, None
        )
        runner.run(example, clear_globs=False)
        of_classes[owner] = example.globs
        shared = example.globs if name.startswith("Effects") else shared
    pyplot.close("all")
    assert runner.failures == 0 and runner.tries > len(PUBLIC)


@pytest.mark.slow
def test_the_examples_of_fit_and_predict_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = people(120).rename(columns={"score": "y", "arm": "t"})
    table.to_csv("data.csv", index=False)
    table[:3].to_csv("new.csv", index=False)
    for example in list(EXAMPLES.values())[:2]:
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(example)[1:])
    fitted = pd.read_csv(Path("my_results", "effects.csv"))["effect"][:3]
    assert pd.read_csv("effects.csv")["effect"].tolist() == pytest.approx(fitted.tolist())
