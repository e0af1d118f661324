"""One function from parameters to expected counts. Its Jacobian gives all the rest.

See "Corrections" in docs/methods/estimation.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from ckmr_ibm.estimation.biology.beliefs import affects_ages, is_biological
from ckmr_ibm.estimation.biology.priors import INTERVAL, with_cycle
from ckmr_ibm.estimation.data import layers
from ckmr_ibm.estimation.data.abundance_index import AbundanceIndex
from ckmr_ibm.estimation.data.aged_animals import AgedAnimals
from ckmr_ibm.estimation.data.call_rates import THIRD_ORDER, CallRates
from ckmr_ibm.estimation.data.catches import CatchAtAge
from ckmr_ibm.estimation.data.groups import Groups
from ckmr_ibm.estimation.data.recaptures import Recaptures
from ckmr_ibm.estimation.dynamics.demography import Dynamics, Quantities
from ckmr_ibm.estimation.dynamics.regions import (
    region_parameters,
    regional_quantities,
)
from ckmr_ibm.estimation.kinship.effective_sizes import effective_sizes
from ckmr_ibm.estimation.kinship.kin_probabilities import BOTH_LINES, MATERNAL_LINE, Kinship
from ckmr_ibm.estimation.kinship.layout import lay_out
from ckmr_ibm.estimation.kinship.litters import litter_parameters
from ckmr_ibm.estimation.kinship.regional_kin import mixer
from ckmr_ibm.estimation.likelihood.calling_errors import (
    by_class,
    confusion_parameters,
    miss_parameters,
)
from ckmr_ibm.estimation.likelihood.other_counts import expected_catch, expected_recaptures
from ckmr_ibm.estimation.parameters.vector import Parameter, Parameters, Values
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import FEMALE, MALE, Floats


@dataclass(frozen=True)
class Cells:
    """The kin counts that are fitted. `first` is not after `second`."""

    layer: np.ndarray
    first: np.ndarray
    second: np.ndarray
    comparisons: np.ndarray

    @property
    def kin(self) -> np.ndarray:
        return np.array([kin for kin, _ in layers.LAYERS])[self.layer]


class Model:
    """Expected counts are those of `cells`, then the `other_cells` among `other_counts`."""

    def __init__(
        self,
        analysis: Analysis,
        dynamics: Dynamics,
        groups: Groups,
        rates: CallRates,
        ages: CatchAtAge | None,
        available: Sequence[str],
        biology: Sequence[Parameter] = (),
        aged_animals: AgedAnimals | None = None,
        recaptures: Recaptures | None = None,
        index: AbundanceIndex | None = None,
    ) -> None:
        """`available` names the kinships that the data could hold."""
        self.analysis, self.aged_animals = analysis, aged_animals
        self.recaptures, self.index = recaptures, index
        self.settings = settings = analysis.settings
        self.dynamics, self.groups, self.rates, self.ages = dynamics, groups, rates, ages
        self.kin: list[str] = [
            kin for kin in ("HSP", "POP") if kin in settings.kin and kin in available
        ]
        chances = rates.chances if "HSP" in self.kin else {}
        distant = bool({*THIRD_ORDER, "HCP"} & chances.keys())
        self.layout = layout = lay_out(analysis, groups, distant_kin=distant)
        years = [layout.years[0] - max(layout.delays), layout.years[-1], *groups.sample_years]
        years += [] if ages is None else list(ages.years)
        self.years = range(min(years), max(years) + 1)
        self.uses_mtdna = (
            "mtdna" in settings.account_for
            and "HSP" in self.kin
            and not analysis.maternal_only
            and bool(groups.typed_comparisons.any())
            and groups.haplotype_match.min() < 1
        )

        leaking = layout.exact_cohorts is None and not layout.pooled
        litters = "HSP" in self.kin and (
            settings.same_cohort == "model"
            or leaking
            or distant
            or analysis.corrects("sire-reuse")
            or bool({"FSP", "FTP"} & chances.keys())
        )
        if litters and "FSP" in available:
            self.kin.append("FSP")
        declared = list(dynamics.parameters)
        if litters:
            fathers = (self.uses_mtdna or groups.via_share > 0) and not analysis.maternal_only
            declared += litter_parameters(
                analysis, full_siblings="FSP" in self.kin, fathers=fathers
            )
        if settings.by_region:
            declared += region_parameters(settings, groups.regions)
        if chances:
            declared += miss_parameters(rates)
        declared += confusion_parameters(rates)
        # The breeding interval is no parameter: whole models are compared.
        fixed = {name: value for name, value in settings.fixed.items() if name != INTERVAL}
        priors = {name: prior for name, prior in settings.priors.items() if name != INTERVAL}
        self.parameters = Parameters([*declared, *biology], dynamics.effects, fixed, priors)
        self._choose_cells()

    def with_cycle(self, cycle: tuple[int, str]) -> Model:
        """The same parameters and cells, with another `interval` and `cycle`."""
        model = copy(self)
        model.dynamics = copy(self.dynamics)
        model.dynamics.beliefs = with_cycle(self.dynamics.beliefs, cycle)
        return model

    @property
    def lengths_tell_of_growth(self) -> bool:
        return bool(self.groups.membership and self.groups.membership.true_ages.tells_of_growth)

    @property
    def blocks(self) -> list[np.ndarray]:
        """The parameters that the counts depend on, in batches that each spare some work."""
        names = self.parameters.names
        unsure = self.layout.exact_cohorts is None
        kinds = [is_biological(name) + (unsure and affects_ages(name)) for name in names]
        kinds += [0] * (self.parameters.num_seen - len(names))
        return [np.flatnonzero(np.equal(kinds, kind)) for kind in range(3)]

    @property
    def other_counts(self) -> Floats:
        """What was observed of the catch-at-age and then of the recaptures, fitted or not."""
        tables = (table.counts.ravel() for table in (self.ages, self.recaptures) if table)
        return np.concatenate([np.zeros(0), *tables])

    @property
    def is_catch(self) -> np.ndarray:
        """For each expected count, whether it is of the catch-at-age."""
        caught = self.other_cells < (self.ages.counts.size if self.ages else 0)
        return np.r_[np.zeros(len(self.cells.layer), bool), caught]

    def _choose_cells(self) -> None:
        """All that have comparisons and that the biology does not rule out."""
        trials = layers.comparisons_by_layer(
            self.analysis,
            self.groups,
            self.kin,
            mtdna=self.uses_mtdna,
            grandparents=bool(self.rates.as_grandparent),
        )
        self.trials, self.compared = trials, trials > 0
        """`[layer, group, group]`: where pairs are looked for, possible or not."""

        def cells(chosen: np.ndarray) -> Cells:
            layer, first, second = np.nonzero(chosen)
            return Cells(layer, first, second, trials[chosen])

        self.cells, self.other_cells = cells(self.compared), np.arange(len(self.other_counts))
        permissive = self.with_cycle((1, "strict")) if self.analysis.cycles() else self
        possible = permissive.expected(self.parameters.vector({})[None])[0] > 0
        chosen = self.compared.copy()
        chosen[self.compared] = possible[: len(self.cells.layer)]
        self.other_cells = self.other_cells[possible[len(self.cells.layer) :]]
        self.cells = cells(chosen)

    def values(self, vectors: np.ndarray) -> Values:
        """Where no pair tells of `gamma`, it is what the males' lifelong skew implies."""
        values = self.parameters.values(vectors)
        if "gamma" not in self.parameters.held or not self.analysis.corrects("lifelong-success"):
            return values
        breeding = self.analysis.beliefs.reproduction
        cv, share = (
            values.get(f"reproduction.{name}", getattr(breeding, name))
            for name in ("male_success_cv", "male_breeder_share")
        )
        return {**values, "gamma": values["gamma"] * (1 + cv**2) / share}

    def expected(self, vectors: np.ndarray, *, one_stock: bool = False) -> np.ndarray:
        """`[set, count]`. With `one_stock`, as if the regions were fully mixed."""
        values, cells = self.values(vectors), self.cells
        stock = self.dynamics.demography(values, self.years)
        mixed = Kinship(self.layout, stock, values)
        mix = mixer(self.layout, self.dynamics, mixed, stock, values, one_stock=one_stock)
        parts = []

        def take(layer: int, matrices: np.ndarray) -> np.ndarray:
            chosen = cells.layer == layer
            return matrices[:, cells.first[chosen], cells.second[chosen]]

        classes = by_class(self.rates, values) if "HSP" in self.kin else {}
        for first, chances in classes.items():
            counted = partial(Kinship.counted, chances=chances)
            called = mix(partial(counted, line=BOTH_LINES)) + chances.get("UP", 0.0)
            parts.append(take(first, called))
            if np.isin(cells.layer, range(first + 1, first + layers.GRANDPARENT)).any():
                maternal, region = mix(partial(counted, line=MATERNAL_LINE)), self.groups.region
                unlike = 1 - self.groups.haplotype_match[np.ix_(region, region)]
                other = (called - maternal) * unlike
                by_side = (called - other, other, maternal, called - maternal)
                parts += [take(first + layers.SAME_HAPLOTYPE + i, p) for i, p in enumerate(by_side)]
        if "FSP" in self.kin:
            parts.append(take(layers.FSP, mix(Kinship.full_siblings)) * self._recognised("FSP"))
        if "POP" in self.kin:
            by_sex = self._by_older_sex(mix(Kinship.parent_offspring), mixed.members)
            parts += [
                take(layers.MOTHER + i, p) * self._recognised("POP") for i, p in enumerate(by_sex)
            ]
        counts, others = np.concatenate(parts, axis=1) * cells.comparisons, []
        if self.ages:
            others.append(expected_catch(self.ages, stock))
        if self.recaptures:
            others.append(expected_recaptures(self.recaptures, self.groups, mixed.members, stock))
        if not others:
            return counts
        flat = np.hstack([other.reshape(len(vectors), -1) for other in others])
        return np.concatenate([counts, flat[:, self.other_cells]], axis=1)

    def _recognised(self, kin: str) -> float:
        return 1 - self.rates.chances.get(kin, 0.0)

    def _by_older_sex(self, parents: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
        """With uncertain ages, the nominally older animal is sometimes the offspring."""
        groups = self.groups
        backwards = parents.sum(axis=1).swapaxes(1, 2)
        shares = members.sum(axis=(3, 4)).swapaxes(1, 2)[..., None]
        older = parents + backwards[:, None] * shares
        seen = groups.sexed[:, :, None] * (groups.cohort[:, None] != groups.cohort)
        sexed = older * seen
        return [sexed[:, FEMALE], sexed[:, MALE], (older - sexed).sum(axis=1)]

    def true_kin(self, vector: Floats, kinds: Sequence[str], line: slice = BOTH_LINES) -> Floats:
        """`[kind, group, group]`: the probability of each true kinship."""
        values = self.values(vector[None])
        stock = self.dynamics.demography(values, self.years)
        mixed = Kinship(self.layout, stock, values)
        mix = mixer(self.layout, self.dynamics, mixed, stock, values)
        each = (partial(Kinship.counted, chances={kin: 1.0}, line=line) for kin in kinds)
        return np.concatenate([mix(probability) for probability in each])

    def quantities(self, vectors: np.ndarray) -> Quantities:
        """All that is reported, parameters last."""
        values = self.values(vectors)
        found = self.dynamics.quantities(values)
        if self.settings.by_region:
            since = np.array(self.dynamics.reported_years) - self.dynamics.reference_year
            found |= regional_quantities(found, values, self.groups.regions, since)
        elif (
            self.settings.same_cohort == "model"
            and "nu" in values
            and not self.analysis.maternal_only
        ):
            year = round(
                np.average(self.groups.cohort, weights=self.groups.comparisons.sum(axis=0))
            )
            found |= effective_sizes(self.analysis, self.dynamics, values, year)
        return found | {p.name: values[p.name] for p in self.parameters.declared}
