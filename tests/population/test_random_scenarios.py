"""Any valid scenario, however small or odd, either runs soundly or is refused with a message."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmr_ibm.population.pedigree.table import pedigree_from_table, pedigree_table
from ckmr_ibm.population.pedigree.true_kin import true_pairs
from kinfinding.support.errors import InputError
from tests.population.helpers import numbers, run

GEARS = [
    {"shape": "flat"},
    {"shape": "table", "values": [1.0]},
    {"shape": "table", "values": [1.0, 0.0]},
    {"shape": "dome", "peak_age": 2.0, "width": 0.2},
    {"shape": "dome", "peak_length": 90.0, "width": 1.0},
]
BANNED = {"2003": {"retained_share": 0.0, "release_mortality": 0.0}}
CHOICES = {
    "species": {
        "max_age": [2, 4, 30],
        "pup_survival": [1.0],
        "growth.cv": [0.3],
        "plus_group": [True],
    },
    "reproduction": {
        "litter_size": [0.5, 40.0],
        "litter_distribution": ["poisson", "negative-binomial"],
        "litter_length_exponent": [3.0],
        "litter_survival": [0.05],
        "interval": [2, 5],
        "cycle": ["strict"],
        "annual_breeder_share": [0.5, 1.0],
        "maturity": ["annual"],
        "senescence": [{"onset_age": 0.0, "rate": 0.2}],
        "sires_per_litter": [20],
        "sire_reuse": [1.0],
        "male_success_cv": [0.5, 50.0],
        "female_fecundity_cv": [5.0],
        "recruitment_sd": [2.0],
        "recruitment_failure_probability": [0.5],
    },
    "population": {
        "burn_in_years": [0, 1],
        "density_dependence": [
            {"model": "ceiling"},
            {"model": "beverton-holt", "capacity": 100},
            {"steepness": 1.0},
            {"z_frac": 1.0, "beta": 20.0, "capacity": 100},
        ],
        "biomass": [{"year": 2004, "tonnes": 20.0}],
    },
    "fishery": {
        "harvest_rate": [0.0, 0.2, 0.99],
        "catch_tonnes": [0.0, 1.0, [1e9, 0.0]],
        "selectivity": GEARS,
        "cutoff": [0.9],
        "changes": [BANNED],
    },
    "fleets": {
        "other": [
            *({"selectivity": gear, "catch_numbers": [0.0, 30.0, 1e9, 5.0]} for gear in GEARS),
            {"selectivity": GEARS[-1], "harvest_rate": 0.3, "changes": BANNED},
        ]
    },
    "monitoring": {"lengths_per_year": [20], "lengths_effective_n": [0.1]},
    "sampling": {
        "lethal": [False],
        "selectivity": GEARS,
        "littermates": [{"probability": 1.0, "max_age": 50}],
        "ageing": ["length", "misread"],
        "length_error_sd": [500.0],
        "catch_at_age_per_year": [20],
    },
}
SPACES = [{}, {"regions": ["a", "b"], "movement": 0.5, "sampling_shares": [0.5, 0.5]}]


@st.composite
def odd_tables(draw):
    tables = {name: {} for name in CHOICES} | {"space": draw(st.sampled_from(SPACES))}
    keys = [(name, key) for name in CHOICES for key in CHOICES[name]]
    for name, key in draw(st.lists(st.sampled_from(keys), max_size=10)):
        tables[name][key] = draw(st.sampled_from(CHOICES[name][key]))
    tables["population"]["females"] = draw(st.sampled_from([500, 40, 1]))
    tables["sampling"]["per_year"] = draw(st.sampled_from([8, 1, 0]))
    return tables


@settings(max_examples=80)
@given(odd_tables())
def test_runs_or_explains(tables):
    try:
        population = run(**tables)
    except InputError:
        return
    counts, pedigree = numbers(population), population.pedigree
    assert len(population.samples) == 2 * tables["sampling"]["per_year"]
    survivors = counts[:-1, :, :-1].copy()
    survivors[..., -1] += counts[:-1, :, -1] * tables["species"].get("plus_group", False)
    assert np.all(counts[1:, :, 1:] <= survivors)
    assert np.isfinite(population.quantities["truth"]).all()
    assert np.isfinite(population.index["index"]).all()
    animals = population.true_samples["animal"].tolist()
    again = pedigree_from_table(pedigree_table(pedigree), pedigree.sample_ids, animals=animals)
    assert true_pairs(again).equals(true_pairs(pedigree))
