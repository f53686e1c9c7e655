"""Imputations of a sample, from chains that run until they agree; and of its resamples."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from semmed import limits
from semmed.data.design import Design
from semmed.data.sample import Sample
from semmed.errors import quoted, warn, with_context
from semmed.estimate.imputation.chains import ByVariable, Chains, State, first_state
from semmed.estimate.imputation.joint import JointModel
from semmed.estimate.resampling.weights import Bootstrap, Given, of_rows
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model
from semmed.workers import Stream, chunk_sizes, generator

_FEWEST_ROUNDS = 20
_MOST_ROUNDS = 640
_MOST_R_HAT = 1.1
_CHUNK_CELLS = 150_000
_MOST_CHAINS_IN_CHUNK = 25
_KEPT_TRACE = 20
DRAWS_PER_RESAMPLE = 20


def _run(
    joint: JointModel, state: State | None, size: int, rounds: int, rng: np.random.Generator
) -> tuple[State, ByVariable]:
    """The state after so many rounds, and each regression's trace as some rounds by chains by parameters.

    Chains without a state first run as many rounds again, which are thrown away.
    """
    chains = Chains(joint, state or first_state(joint, size, rng), size, rng)
    if state is None:
        for _ in range(rounds):
            chains.advance()
    thinning = max(1, rounds // _KEPT_TRACE)
    trace = []
    for done in range(rounds):
        parameters = chains.advance()
        if done % thinning == 0:
            trace.append(parameters)
    return chains.state, {v: np.array([parameters[v] for parameters in trace]) for v in trace[0]}


def _has_converged(trace: np.ndarray) -> bool:
    """Whether Gelman and Rubin's ratio is near 1, and the chains share no drift.

    The trace is rounds by chains by parameters.
    """
    rounds, chains = trace.shape[:2]
    within = trace.var(axis=0, ddof=1).mean(axis=0)
    between = trace.mean(axis=0).var(axis=0, ddof=1)
    r_hat_squared = (rounds - 1) / rounds + between / within
    early, late = np.array_split(trace, 2)
    drift = early.mean(axis=(0, 1)) - late.mean(axis=(0, 1))
    sd = np.sqrt(trace.var(axis=1, ddof=1).mean(axis=0))
    chains_agree = (r_hat_squared < _MOST_R_HAT**2).all()
    is_steady = (np.abs(drift) < sd * (0.3 + 3 / np.sqrt(chains))).all()
    return bool(chains_agree and is_steady)


class _GroupImputer:
    """One chain for each imputation. The chains double their rounds until they have converged."""

    def __init__(self, joint: JointModel, settings: Settings, group: int) -> None:
        self.joint = joint
        self.rounds = 0
        rows_per_round = joint.n if joint.nonlinear else len(joint.incomplete)
        self.cells = rows_per_round * joint.width
        chains_in_chunk = int(np.clip(_CHUNK_CELLS // (self.cells + 1), 1, _MOST_CHAINS_IN_CHUNK))
        sizes = chunk_sizes(settings.imputations, chains_in_chunk)
        states: Sequence[State | None] = [None] * len(sizes)
        unsettled = list(joint.missing)
        while unsettled and self.rounds < _MOST_ROUNDS:
            more = self.rounds or _FEWEST_ROUNDS // 2
            tasks = []
            for chunk, (state, size) in enumerate(zip(states, sizes, strict=True)):
                rng = generator(settings.seed, Stream.IMPUTATION, group, chunk, self.rounds)
                tasks.append((joint, state, size, more, rng))
            seconds = self.seconds(settings.imputations, more)
            states, traces = zip(*settings.workers.map(_run, tasks, seconds, "Imputing"), strict=True)
            self.rounds = 2 * more
            unsettled = [
                v for v in traces[0] if not _has_converged(np.hstack([trace[v] for trace in traces]))
            ]
        self.state = State.joined([state or State({}) for state in states])
        if unsettled:
            warn(
                f"The imputations have not converged after {self.rounds} rounds: the chains disagree on "
                f"{quoted(joint.variables[v].name for v in unsettled)}. The data say little about these "
                "missing values, so do not trust the results. Use fewer auxiliary columns, or merge rare "
                "levels."
            )

    def seconds(self, chains: int, rounds: int) -> float:
        return 3e-8 * chains * rounds * self.cells * (1 + 3 * len(self.joint.nonlinear))

    def filled(self, state: State, chains: int) -> dict[str, np.ndarray]:
        """The columns in the incomplete rows, as chains by rows."""
        columns: dict[str, np.ndarray] = {}
        for v, variable in enumerate(self.joint.variables):
            values = np.tile(variable.values[self.joint.incomplete], (chains, 1))
            if v in state.fillings:
                values[:, self.joint.missing[v]] = state.fillings[v]
            by_column = np.swapaxes(variable.columns(values), 0, 1)
            columns.update(zip(variable.column_names, by_column, strict=True))
        return columns

    def resampled(
        self, weights: np.ndarray, starts: np.ndarray, rng: np.random.Generator
    ) -> Iterator[dict[str, np.ndarray]]:
        """Several fillings of each resample, whose chain sets out from one of the sample's imputations."""
        if not self.joint.missing:
            return
        chains = Chains(self.joint, self.state.of(starts), len(weights), rng, weights)
        for _ in range(self.rounds // 2):
            chains.advance()
        for _ in range(DRAWS_PER_RESAMPLE):
            chains.advance()
            yield self.filled(chains.state, len(weights))


class _Rows(NamedTuple):
    """Some rows of the table that holds a batch of imputed resamples."""

    columns: dict[str, np.ndarray]
    units: np.ndarray
    weights: np.ndarray
    group: int


class Imputer:
    """Groups are imputed apart, so that nothing is held equal between them."""

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        self.sample = sample
        self.count = settings.imputations
        limits.IMPUTED_CELLS.check(self.count * sample.n * len(sample.columns))
        self.groups: list[_GroupImputer] = []
        for group, part in enumerate(sample.in_groups or [sample]):
            with with_context(f"In group '{sample.groups[group].name}': " if sample.groups else ""):
                self.groups.append(_GroupImputer(JointModel(model, part, sample.auxiliary), settings, group))
        # Each group's rows, and those of them that are incomplete.
        self.rows = [group.rows for group in sample.groups] or [np.arange(sample.n)]
        self.incomplete = [
            rows[imputer.joint.incomplete] for rows, imputer in zip(self.rows, self.groups, strict=True)
        ]
        self.rounds = max(imputer.rounds for imputer in self.groups)

    def imputations(self) -> list[dict[str, np.ndarray]]:
        """The columns of each imputation. A complete column is shared, not copied."""
        columns = self.sample.columns
        imputed = {
            name: np.tile(values, (self.count, 1))
            for name, values in columns.items()
            if np.isnan(values).any()
        }
        for rows, imputer in zip(self.incomplete, self.groups, strict=True):
            filled = imputer.filled(imputer.state, self.count)
            for name, values in imputed.items():
                values[:, rows] = filled[name]
        return [columns | {name: values[i] for name, values in imputed.items()} for i in range(self.count)]

    def seconds(self, resamples: int) -> float:
        return sum(
            imputer.seconds(resamples, imputer.rounds // 2 + 2 * DRAWS_PER_RESAMPLE)
            for imputer in self.groups
        )

    def resampled(self, batch: Bootstrap) -> tuple[dict[str, np.ndarray], np.ndarray, Given]:
        """All resamples of a batch, imputed, as one table: its columns, each row's group, and their weights.

        Complete rows stand once, each a unit. The imputed rows of one resample and group are another unit.
        """
        weights = of_rows(batch)
        rng = generator(batch.seed, Stream.IMPUTATION, batch.chunk)
        parts: list[_Rows] = []
        unit_weights: list[np.ndarray] = []  # resamples by units
        first_unit = 0
        for group, imputer in enumerate(self.groups):
            complete = self.rows[group][imputer.joint.complete]
            columns = {name: values[complete] for name, values in self.sample.columns.items()}
            units = first_unit + np.arange(len(complete))
            parts.append(_Rows(columns, units, np.full(len(complete), batch.size), group))
            unit_weights.append(weights[:, complete] / batch.size)
            first_unit += len(complete)

            parts += self._imputed_rows(group, weights, first_unit, rng)
            unit_weights.append(np.eye(batch.size))
            first_unit += batch.size

        columns = {
            name: np.concatenate([part.columns[name] for part in parts]) for name in self.sample.columns
        }
        groups = np.concatenate([np.full(len(part.units), part.group) for part in parts])
        used_units, unit = np.unique(np.concatenate([part.units for part in parts]), return_inverse=True)
        row_weights = np.concatenate([part.weights for part in parts])
        design = Design(
            len(unit), unit, None, row_weights / row_weights.mean(), is_clustered=len(self.groups) > 1
        )
        return columns, groups, Given(design, np.hstack(unit_weights)[:, used_units])

    def _imputed_rows(
        self, group: int, weights: np.ndarray, first_unit: int, rng: np.random.Generator
    ) -> Iterator[_Rows]:
        """The incomplete rows that each resample has drawn, once for each filling."""
        of_incomplete = weights[:, self.incomplete[group]]
        resamples, rows = np.nonzero(of_incomplete)
        shares = of_incomplete[resamples, rows] / DRAWS_PER_RESAMPLE
        starts = rng.integers(self.count, size=len(weights))
        for filled in self.groups[group].resampled(weights[:, self.rows[group]], starts, rng):
            columns = {name: filled[name][resamples, rows] for name in self.sample.columns}
            yield _Rows(columns, first_unit + resamples, shares, group)
