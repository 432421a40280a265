"""Keeps the import paths of earlier releases working, in users' programs and in their pickles."""

import importlib.abc
import importlib.machinery
import importlib.util
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

ALIASES = {
    # A module that moved, and where it is now. All paths are within drcate.
    "arguments": "estimator.fitting.settings",
    "arrays": "core.arrays",
    "competitors.learners.trees": "competitors.learners.tree_arrays",
    "competitors.options": "competitors.settings",
    "data": "readers",
    "data.cells": "inputs.text.cell_text",
    "data.delimited": "readers.delimited",
    "data.grid": "readers.layout",
    "data.limits": "readers.limits",
    "data.reading": "readers.formats",
    "data.selection": "cli.selection",
    "data.table": "readers.table",
    "doubly_robust": "compat.doubly_robust",
    "effects": "estimator.effects",
    "errors": "core.errors",
    "estimator.arguments": "estimator.fitting.settings",
    "estimator.confounding": "estimator.questions.sensitivity",
    "estimator.nuisances": "estimator.fitting.fitted_models",
    "estimator.summary": "estimator.reporting.summary",
    "estimator.validating": "estimator.questions.validation",
    "figures.effects": "figures.plots",
    "files": "output.files",
    "folds": "core.folds",
    "cli.terminal": "output.terminal",
    "from_draws": "estimator.from_draws",
    "inference.basis": "inference.stages.basis",
    "inference.pseudo_outcomes": "compat.two_arm_calls",
    "inference.second_stage": "inference.stages.least_squares",
    "inference.treatments.binary": "compat.two_arm_calls",
    "learner": "estimator.learner",
    "nuisance.bart.rules": "nuisance.bart.cuts",
    "nuisance.linear": "nuisance.regression",
    "options": "core.options",
    "overlap": "checks.overlap",
    "pages": "output.pages",
    "paths": "core.paths",
    "sample": "core.sample",
    "seeds": "core.seeds",
    "spreadsheets": "output.spreadsheets",
    "summary": "estimator.reporting.summary",
    # A name that its module, under today's path, no longer has.
    "checks.overlap:POOR_SHARE": "compat.summary_calls:POOR_SHARE",
    "checks.overlap:row_weights": "compat.two_arm_calls:row_weights",
    "checks.sensitivity:Room": "checks.sensitivity:BiasBound",
    "cli.fit:Model": "core.defaults:ModelName",
    "cli.fit_outputs:MOST_IMPORTANT": "cli.fit_report:MOST_IMPORTANT",
    "cli.fit_outputs:SHOWN_GROUPS": "cli.fit_report:SHOWN_GROUPS",
    "cli.fit_outputs:SHOWN_MODIFIERS": "cli.fit_report:SHOWN_MODIFIERS",
    "competitors.causal_forest:LeanForest": "competitors.econml_forest:LeanForest",
    "competitors.learners.causal_trees:Grower": "competitors.learners.causal_trees:CausalGrower",
    "competitors.learners.regression_trees:Grower": "competitors.learners.regression_trees:RegressionGrower",
    "competitors.learners.sorted_rows:Table": "competitors.learners.sorted_rows:SortedColumns",
    "compiled.jit:view": "compiled.jit:inlined",
    "compiled.sketch:aim": "compiled.sketch:set_direction",
    "estimator.effects:CURVE_DF": "estimator.questions.curves:CURVE_DF",
    "estimator.effects:CURVE_POINTS": "estimator.questions.curves:CURVE_POINTS",
    "estimator.fitting.settings:Arguments": "estimator.fitting.settings:FitSettings",
    "estimator.learner:MOST_DENSE_COVARIATES": "estimator.fitting.automatic:MOST_DENSE_COVARIATES",
    "estimator.learner:ROLES": "estimator.fitting.fitted_models:ROLES",
    "estimator.learner:ROWS_PER_DENSE_COVARIATE": "estimator.fitting.automatic:ROWS_PER_DENSE_COVARIATE",
    "estimator.reporting.summary:ESTIMANDS": "compat.summary_calls:ESTIMANDS",
    "estimator.reporting.summary:SHOWN_COVARIATES": "estimator.reporting.printing:SHOWN_COVARIATES",
    "estimator.reporting.summary:coefficient_table": "estimator.reporting.intervals:coefficient_table",
    "estimator.reporting.summary:summarise": "compat.summary_calls:summarise",
    "estimator.saving:FORMAT_VERSION": "estimator.saving.schema:FORMAT_VERSION",
    "estimator.saving:load": "estimator.loading:load",
    "inference.doubly_robust:fit_doubly_robust": "compat.two_arm_calls:fit_doubly_robust",
    "inference.doubly_robust:stream_draws": "compat.two_arm_calls:stream_draws",
    "inference.tally:Tally": "compat.two_arm_calls:Tally",
    "inputs.data:RARE": "estimator.reporting.cautions:RARE",
    "inputs.data:rare_groups": "estimator.questions.groups:rare_groups",
    "nuisance.bart.bart:Chain": "nuisance.bart.bart:BartChain",
    "nuisance.bart.bcf:Chain": "nuisance.bart.bcf:BcfChain",
    "nuisance.bart.bcf:Term": "nuisance.bart.bcf:ScaledForest",
    "nuisance.bart.trees:Forest": "nuisance.bart.trees:BartForest",
    "nuisance.spike_slab:Chain": "nuisance.spike_slab:SpikeSlabChain",
}
_WITH_OLD_NAMES = {f"drcate.{old.partition(':')[0]}" for old in ALIASES if ":" in old}


def current_path(path: str) -> str:
    """Where a `module` or a `module:name` is today."""
    module, colon, name = path.partition(":")
    return _lookup(_lookup(module) + colon + name)


def _lookup(path: str) -> str:
    package, _, rest = path.partition(".")
    return f"drcate.{ALIASES[rest]}" if package == "drcate" and rest in ALIASES else path


class AliasFinder:
    """For `sys.meta_path`. An old path gives the very module that the new one does."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        if current_path(name) != name:
            return importlib.util.spec_from_loader(name, _MovedLoader())
        if name in _WITH_OLD_NAMES and (spec := importlib.machinery.PathFinder.find_spec(name, path)):
            spec.loader = _OldNamesLoader(name, str(spec.origin))
            return spec
        return None


class _MovedLoader(importlib.abc.Loader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(current_path(module.__name__))


class _OldNamesLoader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        def old_name(name: str) -> Any:
            old = f"{module.__name__}:{name}"
            if current_path(old) == old:
                raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")
            home, new_name = current_path(old).split(":")
            return getattr(importlib.import_module(home), new_name)

        super().exec_module(module)
        vars(module)["__getattr__"] = old_name
