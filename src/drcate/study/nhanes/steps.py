"""The three jobs: get the files, run an analysis, draw its figures."""

from pathlib import Path

from drcate.figures.style import method_styles, save
from drcate.output.spreadsheets import write_csv
from drcate.study.config.schema import Nhanes
from drcate.study.config.variants import find_method
from drcate.study.grid.study import Study
from drcate.study.nhanes.panels import draw_doses, draw_methods, draw_modifiers
from drcate.study.nhanes.recipe import recipe_of
from drcate.study.nhanes.survey_files import locate_files
from drcate.study.storage.reading_back import read_study_table


def get_files(study: Study) -> list[Path]:
    nhanes = _section(study)
    return locate_files(nhanes.files, nhanes.url, nhanes.folder)


def run_analysis(study: Study, name: str) -> None:
    from drcate.study.nhanes.analysis import analyse  # the other two jobs do without the estimators

    nhanes = _section(study)
    analysis = nhanes.analyses[name]
    methods = [find_method(method, study.config) for method in analysis.methods]
    recipe, curves = recipe_of(nhanes, name), analysis.strongest_modifiers
    tables = analyse(recipe, get_files(study), methods, curves, study.config.seed, nhanes.repeats, analysis.doses)
    for table, frame in tables.items():
        write_csv(study.results / "nhanes" / name / f"{table}.csv", frame)


def draw_figure(study: Study, name: str, view: str) -> None:
    analysis = _section(study).analyses[name]
    table = read_study_table(study.results / "nhanes" / name, view)
    styles = method_styles([*analysis.methods, *study.config.methods])
    if view == "effects":
        figure = draw_methods(table, analysis.title, styles)
    elif view == "doses":
        figure = draw_doses(table, f"{analysis.title}: each exposure as a dose, with pointwise 95% intervals")
    else:
        first = analysis.methods[0]
        figure = draw_modifiers(table, f"{analysis.title}: {first}, one modifier at a time", styles[first]["color"])
    save(figure, study.figure_folder / "nhanes" / f"{name}_{view}")


def _section(study: Study) -> Nhanes:
    assert study.config.nhanes, "the rules ask for these jobs only if the config has the section"
    return study.config.nhanes
