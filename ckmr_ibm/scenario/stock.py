"""Scenario tables for the stock and what people do to it."""

from __future__ import annotations

from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from ckmr_ibm.scenario.biology import Share
from ckmr_ibm.scenario.roles import Uncertain, estimated, known, like_table, lognormal, simulated
from kinfinding.support.strict import Table

NOTHING_CAUGHT = (lambda s: not s.fishery.exists, "nothing is caught")
_NOT_MISREAD = (lambda s: s.sampling.ageing != "misread", 'ageing is not "misread"')
_reading_bias = partial(known, "reading bias", correction="ageing-error", idle=(_NOT_MISREAD,))
_SHAPE_KEYS = {
    "dome": {"peak_age", "width"},
    "logistic": {"a50", "a95"},
    "table": {"values"},
    "flat": set(),
}


class Selectivity(Table):
    """Relative chance of capture at age."""

    shape: Literal["dome", "logistic", "table", "flat"]
    """`dome` takes `peak_age` and `width`; `logistic` `a50` and `a95`; `table` `values`.
    `flat` takes every age from 1 alike."""
    peak_age: Annotated[PositiveFloat | None, like_table(prior=lognormal(0.3))] = None
    """Age of full selection."""
    width: Annotated[PositiveFloat | None, like_table(prior=lognormal(0.3))] = None
    """Spread of the dome, years."""
    a50: Annotated[PositiveFloat | None, like_table(prior=lognormal(0.3))] = None
    """Age at 50% selection."""
    a95: Annotated[PositiveFloat | None, like_table(prior=Uncertain(0.01, 1000))] = None
    """Age at 95% selection."""
    values: Annotated[list[Share], Field(min_length=1)] | None = None
    """Selection from age 0 up; the last value repeats."""

    @model_validator(mode="after")
    def _keys_fit_shape(self) -> Self:
        given = set(self.model_dump(exclude_none=True)) - {"shape"}
        wanted = _SHAPE_KEYS[self.shape]
        if given != wanted:
            raise ValueError(
                f"shape {self.shape!r} takes {', '.join(sorted(wanted)) or 'no other key'}, but "
                f"has {', '.join(sorted(given)) or 'none'}. Give the whole table for that shape"
            )
        if self.a50 is not None and self.a95 is not None and self.a95 < self.a50:
            raise ValueError(f"a95 ({self.a95}) is below a50 ({self.a50}). Swap or correct them")
        if self.values is not None and not any(self.values):
            raise ValueError("every value is 0. Select at least one age")
        return self


class DensityDependence(Table):
    """Fewer pups survive in a large stock. The life history as given is that at low density."""

    model: Literal["ceiling", "beverton-holt"]
    """`ceiling`: pups that would take the stock above its capacity die before age 1.
    `beverton-holt`: a share `1 / (1 + pups / c)` of pups recruit, with `c` set by the capacity."""
    capacity: int | None = Field(None, ge=1)
    """Females aged 1 and over at which the unfished stock levels off. If left out, it is
    `population.females`."""


class Population(Table):
    """Size and span of the run."""

    females: Annotated[int, estimated(placeholder=1)] = Field(ge=1)
    """Females aged 1 and over in `first_year`."""
    first_year: Annotated[int, known(placeholder=0)] = Field(ge=0, le=9999)
    """First year reported. A burn-in comes before it."""
    last_year: Annotated[int, known(placeholder=9999)] = Field(ge=0, le=9999)
    """Last year simulated."""
    burn_in_years: int | None = Field(None, ge=0, le=2000)
    """Years simulated before `first_year`. If left out, enough for the samples' great-grandparents
    to be known."""
    density_dependence: Annotated[
        DensityDependence | None,
        simulated(needs_individuals=lambda table: table.model == "ceiling"),
    ] = None
    """Acts from `first_year` on. The burn-in has the pup survival of that year throughout."""
    model: Literal["individual-based", "aggregate"] = "individual-based"
    """`aggregate` is the quick operating model of Patterson and Bessell-Browne: binomial pairs and
    multinomial ages, with no individuals or genotypes."""

    @property
    def capacity(self) -> int | None:
        """Females aged 1 and over at which the unfished stock levels off, if it does."""
        density = self.density_dependence
        return (density.capacity or self.females) if density else None

    @model_validator(mode="after")
    def _starts_under_ceiling(self) -> Self:
        density = self.density_dependence
        if density and density.model == "ceiling" and self.females > (self.capacity or 0):
            raise ValueError(
                f"females ({self.females:,}) is above the ceiling ({self.capacity:,}). "
                "Lower it, or raise density_dependence.capacity"
            )
        return self


class Fishery(Table):
    """Harvest. Leave the table out for an unfished stock."""

    harvest_rate: Annotated[
        Literal["stable"] | Annotated[float, Field(ge=0, lt=1)], estimated()
    ] = 0.0
    """Share of fully selected animals caught a year, or `stable` for the rate that holds the stock
    constant. It drives the burn-in, and later years too unless `catch_tonnes` is given."""
    catch_tonnes: Annotated[
        NonNegativeFloat | Annotated[list[NonNegativeFloat], Field(min_length=1)] | None,
        simulated("stock"),
    ] = None
    """Catch from `first_year` on: one number, a list whose last value repeats, or the name of a
    CSV file with `year, tonnes`."""
    selectivity: Annotated[Selectivity, known("gear")] = Selectivity(shape="flat")
    """Selectivity for females, and for males unless `male_selectivity` is given."""
    male_selectivity: Annotated[Selectivity | None, known("gear")] = None
    """Selectivity for males, if they differ."""
    cutoff: Annotated[Share, simulated(idle=(NOTHING_CAUGHT,), needs_individuals=bool)] = 0.0
    """From `first_year` on, nothing is caught in a year that starts with fewer females aged 1 and
    over than this share of `population.females`."""

    @property
    def exists(self) -> bool:
        """Whether the scenario asks for any catch from `first_year` on."""
        if self.catch_tonnes is None:
            return self.harvest_rate != 0
        return any(
            self.catch_tonnes if isinstance(self.catch_tonnes, list) else [self.catch_tonnes]
        )


class Littermates(Table):
    """Litter-mates caught together. The year's number of samples stays the same."""

    probability: Share
    """Chance that each living litter-mate in the same region is taken along with a sample."""
    max_age: NonNegativeInt = 1
    """Oldest age at which litter-mates keep together."""


def _has_stated_errors(scenario: Any) -> bool:
    return scenario.sampling.ageing == "misread" and bool(scenario.sampling.age_sd)


def _too_old_for_littermates(scenario: Any) -> bool:
    from ckmr_ibm.scenario.curves import life_history  # It imports this file.

    oldest = scenario.sampling.littermates.max_age
    return not life_history(scenario).sampling_selectivity[:, : oldest + 1].any()


class Sampling(Table):
    """Tissue samples and the age composition of the catch."""

    years: Annotated[list[int], known("study")] = Field(min_length=1)
    """Years in which tissue is taken."""
    per_year: Annotated[NonNegativeInt | list[NonNegativeInt], known(placeholder=0)]
    """Samples a year: one number, or one for each of `years`."""
    lethal: Annotated[bool, known("study")] = True
    """Lethal samples come from the catch; without a fishery they are killed for the purpose. Others
    are taken just after breeding and released, and may recur in a later year."""
    selectivity: Annotated[Selectivity | None, known("sampling gear")] = None
    """Chance of being sampled at age, if it is not that of the fishery."""
    littermates: Annotated[
        Littermates | None,
        known(
            idle=((_too_old_for_littermates, "no animal that young is sampled"),),
            needs_individuals=bool,
        ),
    ] = None
    """Litter-mates caught together."""
    ageing: Annotated[Literal["exact", "misread", "length", "stage", "none"], known("study")] = (
        "exact"
    )
    """`misread`: with rounded normal error. `length`: the age whose mean length is nearest.
    `stage`: only `adult` or `juvenile` is recorded. `none`: nothing is."""
    age_classes: Annotated[list[NonNegativeInt] | None, known(needs_individuals=bool)] = None
    """For `exact`: the youngest age of each class that is recorded. With `[0, 1, 2, 5, 12]`, ages 0
    and 1 are exact, 2 to 4 and 5 to 11 are ranges, and 12 is a plus group."""
    age_error_cv: Annotated[
        NonNegativeFloat,
        known(
            "reading error",
            Uncertain(0, 2, sd=0.02, cv=0.3),
            "ageing-error",
            idle=(_NOT_MISREAD, (_has_stated_errors, "age_sd is given")),
        ),
    ] = 0.1
    """For `misread`: the error's standard deviation as a share of the true age."""
    age_sd: Annotated[
        Annotated[list[PositiveFloat], Field(min_length=1)] | None, known(idle=(_NOT_MISREAD,))
    ] = None
    """For `misread`, in place of `age_error_cv`: each sample gets one of these standard deviations,
    in years, and the samples table states it as `age_sd`."""
    age_sd_scale: Annotated[
        PositiveFloat,
        known(
            "stated reading error",
            lognormal(0.3),
            "ageing-error",
            idle=((lambda s: not _has_stated_errors(s), "no sample has an age_sd"),),
        ),
    ] = 1.0
    """The true standard deviation of a reading over the one that `age_sd` states."""
    age_bias: Annotated[float, _reading_bias(Uncertain(-0.9, 3, sd=0.15))] = Field(0.0, gt=-1, le=3)
    """For `misread`: the mean reading is `age_offset + (1 + age_bias) * age`. With -0.2, a fifth of
    the years go uncounted."""
    age_offset: Annotated[float, _reading_bias(Uncertain(-100, 100, sd=0.5))] = 0.0
    """For `misread`: the mean reading at age 0, in years."""
    aged_animals: NonNegativeInt = 0
    """Sampled animals whose true age is found too. They go to `aged_animals.csv`, from which the
    fit estimates growth and the errors of the readings."""
    length_error_sd: Annotated[
        NonNegativeFloat, known("length spread", Uncertain(0, 1000, sd=1.0, cv=0.3))
    ] = 0.0
    """Normal error of measured length, cm."""
    catch_at_age_per_year: NonNegativeInt = 0
    """Caught animals aged exactly each year, from `first_year` to the last sampling year."""

    @model_validator(mode="after")
    def _classes_rise(self) -> Self:
        classes = self.age_classes
        if classes is not None and (classes[:1] != [0] or sorted(set(classes)) != classes):
            raise ValueError("age_classes must start at 0 and rise. Write them like [0, 1, 2, 5]")
        if classes and self.ageing != "exact":
            raise ValueError('age_classes needs ageing = "exact". Remove one of the two')
        return self

    @property
    def effort(self) -> dict[int, int]:
        """Samples wanted in each sampling year."""
        if isinstance(self.per_year, int):
            return dict.fromkeys(self.years, self.per_year)
        return dict(zip(self.years, self.per_year, strict=True))
