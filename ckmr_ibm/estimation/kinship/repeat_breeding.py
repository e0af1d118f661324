"""How a known parent differs from its peers: breeding cycles, lifelong skew and kept sires.

See "Corrections" in docs/methods/estimation.md.
"""

from __future__ import annotations

import numpy as np

from ckmr_ibm.estimation.biology.curves import Biology, column
from ckmr_ibm.estimation.parameters.derivatives import powers
from ckmr_ibm.estimation.settings.analysis import Analysis
from ckmr_ibm.scenario.curves import by_sex, mean_interval


def repeat_breeding(analysis: Analysis, biology: Biology, num_gaps: int) -> np.ndarray:
    """`[set, sex, gap]`: how much likelier a known parent is to breed `gap` years on.

    With a share `A` of annual breeders, an interval `k`, and the chance `c[gap]` that it is a
    cyclic female's turn again:

        mothers = (A + (1 - A) c[gap] / k) / (A + (1 - A) / k)^2

    A lifelong difference in success, with some CV, multiplies either sex by `1 + CV^2`.
    """
    mothers = np.ones((1, num_gaps))
    if analysis.corrects("breeding-cycle"):
        annual, cyclic = _litter_pairs(biology, num_gaps)
        mothers = annual + cyclic
    factor = by_sex(mothers, np.ones(1))
    return factor * biology.lifelong_skew if analysis.corrects("lifelong-success") else factor


def p_same_couple(
    biology: Biology,
    mother: np.ndarray,
    father: np.ndarray,
    theta: np.ndarray,
    survival: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`[set, later cohort, gap]`: full siblings across cohorts, by a kept sire and by chance.

    `mother` and `father` are the chances of sharing each parent, and `survival` that of a sire:

        kept      = (1 - theta)^2 same_first_sire[gap]
        p_kept    = mother kept
        p_chance  = mother father (1 - kept)

    With equal sires, `1 - theta` is the first sire's share of a litter.
    """
    kept = ((1 - theta) ** 2 * same_first_sire(biology, survival, mother.shape[2]))[:, None]
    # The product is bent, so that it exceeds neither chance in a tiny trial stock.
    return mother * kept, mother * father / (1 + mother + father) * (1 - kept)


def same_first_sire(biology: Biology, sire_survival: np.ndarray, num_gaps: int) -> np.ndarray:
    """`[set, gap]`: the chance that two litters of one mother have a first sire that she kept.

    She must keep him at every litter from the one to the other. `sire_survival` is `[set, 1]`.
    """
    breeding, gaps = biology.breeding, np.arange(num_gaps)
    pupping, interval = 1 - column(breeding.skip_probability), breeding.interval

    def kept(occasions: np.ndarray, chance: np.ndarray, years: np.ndarray) -> np.ndarray:
        """Over so many occasions, at each of which she pups with this chance."""
        faithful = breeding.mate_fidelity * sire_survival**years
        once = breeding.sire_reuse + (1 - breeding.sire_reuse) * faithful
        between = powers((1 - chance + chance * once)[:, 0], num_gaps)
        return once * between[:, np.maximum(occasions - 1, 0)] * (occasions > 0)

    if breeding.cycle == "strict":
        of_cyclic = kept(gaps // interval, pupping, interval / pupping)
    else:
        of_cyclic = kept(gaps, pupping / interval, interval / pupping)
    annual, cyclic = _litter_pairs(biology, num_gaps)
    total = annual + cyclic
    both = annual * kept(gaps, pupping, 1 / pupping) + cyclic * of_cyclic
    return both / np.where(total == 0, 1, total)


def _litter_pairs(biology: Biology, num_gaps: int) -> tuple[np.ndarray, np.ndarray]:
    """`[set, gap]`: litter pairs of annual and cyclic breeders, over those of equal mothers."""
    breeding = biology.breeding
    annual, interval = column(breeding.annual_breeder_share), breeding.interval
    rate = 1 / column(mean_interval(breeding))
    due = np.broadcast_to(rate, (len(rate), num_gaps))
    if breeding.cycle == "strict":
        due = _turns(interval, column(breeding.delay_probability)[:, 0], num_gaps)
    cyclic = (1 - annual) * rate
    return annual / (annual + cyclic) ** 2, cyclic * due / (annual + cyclic) ** 2


def _turns(interval: int, delay: np.ndarray, num_gaps: int) -> np.ndarray:
    """`[set, gap]`: the chance that it is a female's turn, so many years after a litter."""
    turns = np.zeros((len(delay), num_gaps), delay.dtype)
    turns[:, 0], ready = 1, 0 * delay
    for gap in range(interval, num_gaps):
        ready = turns[:, gap - interval] + delay * ready
        turns[:, gap] = (1 - delay) * ready
    return turns
