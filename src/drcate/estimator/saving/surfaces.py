"""A flexible effect, to and from the arrays of `SURFACE_ARRAYS`. The compiled walk of a tree checks no index."""

from collections.abc import Iterator, Mapping

import numpy as np

from drcate.core.arrays import Array
from drcate.estimator.saving.schema import SURFACE_ARRAYS, FlexibleRecord, check_arrays, end_to_end, pieces, require
from drcate.inference.stages.flexible import FlexibleEffect, FunctionDraws, FunctionSums, Linked
from drcate.nuisance.additive.features import DEGREE, Curve, Index, Interaction, Lines, Step
from drcate.nuisance.additive.surface import PackedForest, Surface
from drcate.nuisance.additive.terms import Terms
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.bart.levels import Factor
from drcate.nuisance.bart.trees import LEAF, NODES, ROOT


def store_surface(effect: FlexibleEffect, function: FunctionDraws) -> tuple[FlexibleRecord, dict[str, Array]]:
    surface = function.function if isinstance(function, Linked) else function
    assert isinstance(surface, Surface)
    lines, curves, inputs = surface.terms.lines, surface.terms.curves, len(effect.order)
    indexes, (interactions,) = [index for index, _ in surface.terms.indexes], surface.terms.interactions
    lines_in = [(k, line) for k, product in enumerate(interactions) for line in product.lines]
    steps = [(k, step) for k, product in enumerate(interactions) for step in product.steps]
    factors = [factor for factor, _ in surface.intercepts]
    factor_sizes = [(columns.start, len(columns), len(values)) for columns, values, _ in factors]
    cuts = [surface.cuts.of_column.get(j, np.empty(0)) for j in range(inputs)]
    sizes = [(curve.column, len(curve.values), len(curve.knots), curve.weights.shape[1]) for curve in curves]
    maps = [curve.values for curve in curves] + [curve.scores for curve in curves]
    arrays = {
        "order": effect.order,
        "coefficients": surface.coefficients,
        "log_tree_scale": surface.log_tree_scale,
        "line_limits": np.array([lines.low, lines.high]),
        "line_center": lines.center,
        "line_scale": lines.scale,
        "curve_sizes": np.array(sizes, np.int64).reshape(-1, 4),
        "curve_maps": end_to_end(maps).reshape(2, -1),
        "curve_knots": end_to_end([curve.knots for curve in curves]),
        "curve_weights": end_to_end([curve.weights for curve in curves]),
        "products": surface.terms.pairs[0],
        "index_weights": np.reshape([index.weights for index in indexes], (-1, inputs)),
        "index_ranges": np.reshape([(index.center, index.low, index.high) for index in indexes], (-1, 3)),
        "index_slopes": np.reshape([index.slope for index in indexes], (-1, DEGREE)),
        "interaction_lines": np.array(lines_in, np.int64).reshape(-1, 2),
        "interaction_steps": np.array([(k, step.line) for k, step in steps], np.int64).reshape(-1, 2),
        "step_cuts": np.reshape([(step.cut, step.share) for _, step in steps], (-1, 2)),
        "factor_sizes": np.array(factor_sizes, np.int64).reshape(-1, 3),
        "factor_slopes": np.array([-1 if factor.slope is None else factor.slope for factor in factors], np.int64),
        "factor_values": end_to_end([factor.values for factor in factors]),
        "intercepts": np.hstack([np.empty((surface.count, 0), "f4"), *(draws for _, draws in surface.intercepts)]),
        "cut_counts": np.array(list(map(len, cuts))),
        "cuts": end_to_end(cuts),
        "node_counts": np.array([len(forest.nodes) for forest in surface.forests]),
        "nodes": np.concatenate([forest.nodes for forest in surface.forests]),
        "node_cuts": np.concatenate([forest.rules for forest in surface.forests]),
        "node_values": np.concatenate([forest.values for forest in surface.forests]),
    }
    of_surface = {"trees": surface.trees, "chains": surface.chains, "is_risk": surface.is_risk, "odds": surface.odds}
    of_surface["is_latent"] = surface is not function
    return FlexibleRecord.model_validate(
        {"route": effect.route, "shift": effect.shift, "df": effect.df} | of_surface
    ), arrays


def restore_surface(record: FlexibleRecord, arrays: Mapping[str, Array], modifiers: int) -> FlexibleEffect:
    check_arrays(arrays, SURFACE_ARRAYS, {})
    order, coefficients = arrays["order"], arrays["coefficients"]
    require(len(order) and _are_below(order, modifiers), "the flexible effect reads a modifier that is not there")
    require(len(coefficients) > 1, "the flexible effect has too few draws")
    require(_are_below(arrays["products"], len(order)), "a product reads an input that is not there")
    require((arrays["line_scale"] > 0).all(), "a line's scale is not positive")

    lines = Lines(arrays["line_limits"][0], arrays["line_limits"][1], arrays["line_center"], arrays["line_scale"])
    parts = (arrays[name] for name in ("index_weights", "index_ranges", "index_slopes"))
    indexes = [
        Index(weights, center, low, high, slope) for weights, (center, low, high), slope in zip(*parts, strict=True)
    ]
    curves, interactions = list(_curves(arrays)), list(_interactions(arrays))
    features = 1 + len(order) + sum(curve.weights.shape[1] for curve in curves) + arrays["products"].shape[1]
    features += len(indexes) * (DEGREE + 1 + len(order)) + len(interactions)
    require(coefficients.shape[1] == features, "the flexible effect's coefficients do not match its terms")

    cuts = CutPoints.restored(pieces(arrays["cuts"], arrays["cut_counts"], "cuts"))
    terms = Terms.plain(lines, curves, arrays["products"], indexes, interactions)
    of_trees = cuts, record.trees, _forests(arrays, record.trees), arrays["log_tree_scale"]
    surface = Surface(
        terms, coefficients, *of_trees, record.chains, list(_intercepts(arrays)), record.is_risk, record.odds
    )
    return FlexibleEffect(FunctionSums.single(surface), record.route, order, record.shift, record.df)


def _curves(arrays: Mapping[str, Array]) -> Iterator[Curve]:
    columns, points, knot_counts, features = arrays["curve_sizes"].T
    require(_are_below(columns, len(arrays["order"])), "a curve reads an input that is not there")
    maps = pieces(arrays["curve_maps"], points, "curve_maps")
    knots = pieces(arrays["curve_knots"], knot_counts, "curve_knots")
    require(all(len(places) and (np.diff(places) > 0).all() for places in knots), "a curve's knots do not rise")
    require(_are_below(features - 1, len(arrays["curve_weights"])), "a curve has an impossible number of features")
    weights = pieces(arrays["curve_weights"], np.maximum(3, knot_counts + 1) * features, "curve_weights")
    for k, column in enumerate(columns):
        yield Curve(int(column), maps[k][0], maps[k][1], knots[k], weights[k].reshape(-1, features[k]))


def _interactions(arrays: Mapping[str, Array]) -> Iterator[Interaction]:
    lines, steps = (arrays.get(f"interaction_{name}", np.empty((0, 2), int)) for name in ("lines", "steps"))
    cuts, both = arrays.get("step_cuts", np.empty((0, 2))), np.vstack([lines, steps])
    require(_are_below(both[:, 1], len(arrays["order"])), "an interaction reads an input that is not there")
    require(len(cuts) == len(steps), "its steps are not whole")
    for k in np.unique(both[:, 0]):
        own_steps = zip(steps[steps[:, 0] == k, 1].tolist(), *cuts[steps[:, 0] == k].T, strict=True)
        yield Interaction(tuple(lines[lines[:, 0] == k, 1].tolist()), tuple(Step(*step) for step in own_steps))


def _intercepts(arrays: Mapping[str, Array]) -> Iterator[tuple[Factor, Array]]:
    if not (names := arrays.keys() & {"factor_sizes", "factor_slopes", "factor_values", "intercepts"}):
        return
    require(len(names) == 4, "its intercepts are not whole")
    (starts, widths, counts), inputs = arrays["factor_sizes"].T, len(arrays["order"])
    is_inside = all(_are_below(numbers, inputs) for numbers in (starts, widths - 1, starts + widths - 1))
    is_inside &= _are_below(arrays["factor_slopes"] + 1, inputs + 1)
    require(is_inside and (counts > 0).all(), "a factor reads an input that is not there")
    values, draws = (
        pieces(arrays["factor_values"], counts, "factor_values"),
        pieces(arrays["intercepts"], counts + 1, "intercepts"),
    )
    for k, (start, slope) in enumerate(zip(starts, arrays["factor_slopes"].tolist(), strict=True)):
        yield Factor(range(start, start + widths[k]), values[k], None if slope < 0 else slope), draws[k]


def _forests(arrays: Mapping[str, Array], trees: int) -> list[PackedForest]:
    """Each must list the root of every tree and the children of every split, once each, and no other node."""
    names, counts = ("nodes", "node_cuts", "node_values"), arrays["node_counts"]
    forests = list(map(PackedForest, *(pieces(arrays[name], counts, name) for name in names)))
    unsound = "its trees are not sound"
    require(trees <= counts.min() and _are_below(arrays["nodes"], trees * NODES), unsound)
    for nodes, cuts, _ in forests:
        splits = nodes[cuts != LEAF].astype(np.int64)
        places = splits % NODES
        require(
            _are_below(cuts[cuts != LEAF], len(arrays["cuts"])) and _are_below(places - ROOT, NODES // 2 - 1), unsound
        )
        expected = np.concatenate([np.arange(trees) * NODES + ROOT, splits + places, splits + places + 1])
        require(np.array_equal(np.sort(nodes), np.unique(expected)), unsound)
    return forests


def _are_below(numbers: Array, stop: int) -> bool:
    return bool(((numbers >= 0) & (numbers < stop)).all())
