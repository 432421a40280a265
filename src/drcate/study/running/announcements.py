"""The first words of a run: what it read, and how much there is to fit."""

from collections.abc import Collection, Iterator

from drcate.core.errors import listing
from drcate.study.config.reading import COMMAND_LINE, Layer, combine, overruled
from drcate.study.grid.generator_checks import cautions_about_data
from drcate.study.grid.study import Study
from drcate.study.running.outdated import outdated_by_code
from drcate.study.running.plan import Job
from drcate.study.running.rounds import Rounds


def about_config(study: Study, layers: list[Layer]) -> Iterator[str]:
    *extended, main = (layer.source for layer in layers if layer.source != COMMAND_LINE)
    yield f"The config is {main}" + (f", on top of {listing(extended[::-1])}." if extended else ".")
    if layers[-1].source == COMMAND_LINE:
        for key, scenarios in overruled(combine(layers[:-1]), layers[-1].values).items():
            yield f"Note: --config {key} also takes the place of the value in {listing(scenarios)}."
    for (section, name), exhibit in study.config.exhibits.items():
        for scenario in (scenario for scenario in exhibit.scenarios if scenario not in study.config.scenarios):
            yield f"Note: {section[:-1]} {name} leaves out '{scenario}', which is not a scenario of this study."
    if outdated := outdated_by_code(study):
        yield (
            f"The code or an input file has changed since the last run, so {outdated} of the stored results "
            "(each a method in a cell) will be fitted again. Nothing is deleted."
        )
    yield from (f"Warning: {caution}" for caution in cautions_about_data(study))


def about_work(study: Study, jobs: Collection[Job], rounds: Rounds) -> str:
    seconds = sum(job.seconds for job in jobs)
    line = f"Study {study.config.study}: {len(jobs)} fitting jobs left, about {seconds / 3600:.3g} core-hours."
    if any(job.is_pilot for job in jobs):
        line += " Some are short pilots of your own methods, whose times will size the jobs that follow."
    if undecided := [cell for cell in rounds.open_cells() if cell.precision]:
        most = (seconds + sum(map(rounds.most_seconds, undecided))) / 3600
        line += f" {len(undecided)} of its cells may then need more for their precision, up to {most:.3g} in all."
    return line
