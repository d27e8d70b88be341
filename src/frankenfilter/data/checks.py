"""What can be told of the data from the model alone, before any simulation."""

import numpy as np

from ..model import Model
from ..model.checks import check_observable, warn_of_idle_reactants
from ..model.distributions import Distribution
from ..model.expressions import Call, Count, Expression, Name, Symbol, Total, evaluate, named, symbols
from ..model.families.family import COUNT, MAX_COUNT, WHOLE, Range, rounding_slack
from ..support.errors import InputError, first_true, located, shown, warn
from .groups import refuse_totals
from .observations import Data, Observations, read_design, source_name

MAX_COVERED = 1000  # counts that one censored cell of a noisy column may cover, since their probabilities are added


def read_observations(model: Model, data: Data) -> Observations:
    """The data for a likelihood, refused if they lie outside what their columns can be."""
    network = model.network
    check_observable(network)
    observations = read_design(model, data, network.columns)
    with located(source_name(data)):
        _check_ranges(model, observations)
        check_censored(model, observations)
        _check_start(model, observations)
        refuse_totals(observations.groups, observations.times, *_ends(observations))
    warn_of_cut_steps(model, observations)
    _warn_of_uneven_windows(model, observations)
    _warn_of_skipped_counts(model, observations)
    _warn_of_shown_zeros(model, observations)
    warn_of_idle_reactants(network)
    return observations


def _ends(observations: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each value could be."""
    lows, highs = observations.values.copy(), observations.values.copy()
    for place, ends in observations.censored.items():
        lows[place], highs[place] = ends
    return lows, highs


def _allowed(model: Model) -> list[Range]:
    """The values that each observed column can take."""
    counted = {c.column: c.coefficients.min() >= 0 and c.constant >= 0 for c in model.network.whole}
    laws = enumerate(model.network.observations)
    return [(COUNT if counted[j] else WHOLE) if j in counted else law.facts.values for j, law in laws]


def _check_ranges(model: Model, observations: Observations) -> None:
    for column, y, allowed in zip(model.network.columns, observations.values.T, _allowed(model), strict=True):
        if (i := first_true(allowed.excludes(y))) is not None:
            raise InputError(
                f"{observations.places[i]}, column {shown(column)}: {y[i]:.15g} should be {allowed.words}. "
                "Correct it, write NA if it is missing, or change its entry in [observe]."
            )


def check_censored(model: Model, observations: Observations) -> None:
    network, allowed = model.network, _allowed(model)
    for (row, j), (low, high) in observations.censored.items():
        place = f"{observations.places[row]}, column {shown(network.columns[j])}"
        if network.code:
            raise InputError(f"{place}: a Process takes no censored cell. Give its ends as two columns of numbers.")
        if allowed[j] is not COUNT:
            raise InputError(
                f"{place}: only a count can be censored. Observe it exactly, as a sum of species or of count()s, or "
                "through poisson, binomial or negative_binomial."
            )
        if (low - 1 if high == MAX_COUNT else high - low) >= MAX_COVERED and not network.observations[j].exact:
            raise InputError(f"{place}: it passes the limit of {MAX_COVERED:,} counts. Narrow it, or drop its noise.")


def _warn_of_shown_zeros(model: Model, observations: Observations) -> None:
    for j in observations.censored_columns:
        below = [high for (_, column), (low, high) in observations.censored.items() if column == j and low == 0]
        if (high := max(below, default=0)) and (observations.values[:, j] == 0).any():
            warn(
                f"the column {shown(model.network.columns[j])} shows its zeros, yet a cell such as <{high + 1} is read "
                f"as 0 to {high}. If zeros are never withheld, write 1-{high} instead."
            )


def _is_a_count(expression: Expression) -> bool:
    """Whether it is count() or a multiple of one, and so is 0 at the start."""
    if isinstance(expression, Call):
        return expression.function == "*" and any(map(_is_a_count, expression.arguments))
    return isinstance(expression, Count)


def known_start(model: Model, observations: Observations, row: int) -> dict[Symbol, float]:
    """All that is fixed at the start of the group that `row` opens, whatever the fitted parameters are."""
    network = model.network
    known = named({name: value for name, value in model.values.items() if name not in model.priors})
    known |= named(dict(zip(network.covariates, observations.covariates[row], strict=True)))
    known |= {part: 0.0 for part in network.state if isinstance(part, Count)}
    for name, law in network.initial:
        if law.exact and set(symbols(*law.arguments)) <= set(known):
            value = evaluate(law.arguments[0], known)
            known[Name(name)] = value if network.continuous or name in network.reals else np.rint(value)
    return known


def _check_start(model: Model, observations: Observations) -> None:
    network = model.network
    for i in np.flatnonzero(observations.durations == 0).tolist():
        known = known_start(model, observations, i)
        for column, law, y in zip(network.columns, network.observations, observations.values[i], strict=True):
            used, problem = list(symbols(*law.arguments)), ""
            fixed = evaluate(law.arguments[0], known) if law.exact and set(used) <= set(known) else np.nan
            if unset := [symbol.name for symbol in used if isinstance(symbol, Name) and symbol.name in network.unset]:
                problem = f"when [update] has not yet set {unset[0]}. Write NA"
            elif y > 0 and law.facts.zero_at_zero and _is_a_count(law.arguments[0]):
                problem = "when count() is still 0. Write NA"
            elif abs(fixed - y) > rounding_slack(y):
                problem = f"where the model fixes it at {fixed:.15g}. Correct it or [initial]"
            if problem and not np.isnan(y):
                place = f"{observations.places[i]}: {shown(column)}"
                raise InputError(f"{place} is {y:.15g} at the start, {problem}, or set an earlier [data] start.")


def windows_differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether two counting windows differ in length by more than calendar months do."""
    return np.maximum(one, other) > 1.12 * np.minimum(one, other)


def _uses(law: Distribution, kind: type[Count]) -> bool:
    return any(type(symbol) is kind for symbol in symbols(*law.arguments))


def counting_windows(model: Model, observations: Observations, simulated: bool = False) -> np.ndarray:
    """The length of time that each row's count() or total() covers, or NaN where none is observed."""
    windows, seen = np.full(len(observations), np.nan), observations.seen()
    for j, law in enumerate(model.network.observations):
        if _uses(law, Total):
            closing = seen[:, j]
            runs = (observations.first | np.roll(closing, 1)).cumsum()
            windows[closing] = np.bincount(runs, observations.durations)[runs][closing]
    counts = [_uses(law, Count) for law in model.network.observations]
    if any(counts):  # they take the place of totals, so that two lengths are not compared
        windows = np.where(seen[:, counts].any(axis=1) | simulated, observations.durations, np.nan)
    return np.where(windows > 0, windows, np.nan)


def _warn_of_skipped_counts(model: Model, observations: Observations) -> None:
    """Weekly cases on daily rows look like this, and count() would compare each with the last day alone."""
    network, later = model.network, ~observations.first
    for column, law, seen in zip(network.columns, network.observations, observations.seen().T, strict=True):
        after_gap = ~np.roll(seen, 1)[seen & later]
        if _uses(law, Count) and len(after_gap) >= 2 and after_gap.mean() > 0.7:
            warn(
                f"the values of {shown(column)} follow rows at which it is missing, and count() covers only the time "
                "since the row before. If each value covers all the time since the last one, as weekly cases on daily "
                "rows do, write total() in place of count()."
            )


def _warn_of_uneven_windows(model: Model, observations: Observations) -> None:
    if not any(_uses(law, Count) for law in model.network.observations):
        return  # a total covers its gaps
    lengths = counting_windows(model, observations)
    rows = np.flatnonzero(lengths > 0)
    windows, series = lengths[rows], observations.first.cumsum()[rows]
    if (i := first_true((series[1:] == series[:-1]) & windows_differ(windows[1:], windows[:-1]))) is not None:
        warn(
            f"the counting windows are uneven: count() at {observations.label(rows[i + 1])} covers {windows[i + 1]:g} "
            f"units of time, and the one before it {windows[i]:g}. If a row was left out because its count is "
            "unknown, put it back with NA."
        )


def warn_of_cut_steps(model: Model, observations: Observations) -> None:
    """A map from one generation to the next takes no account of `dt`, so a shortened step counts as a whole one."""
    network, updated = model.network, dict(model.network.updates)
    maps = [name for name in network.reals if name in updated and Name("dt") not in network.behind(Name(name))]
    cut = ~np.isclose(observations.steps * (model.step or 0), observations.durations, rtol=1e-6)
    if maps and (i := first_true(cut)) is not None:
        warn(
            f"the interval up to {observations.label(i)} is no multiple of the step, so it gets shorter steps. But "
            f"[update] {maps[0]} does not use dt, and takes each for a whole one. Use times that are multiples."
        )
