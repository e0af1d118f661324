"""The kin-finder's errors as parameters: missed pairs, and the pattern of a grandparent.

Second-order pairs whose segments look like a grandparent's are counted apart from the others. See
"Grandparents in the fit" in docs/methods/segments.md.
"""

from __future__ import annotations

from ckmr_ibm.estimation.data import layers
from ckmr_ibm.estimation.data.call_rates import SECOND_ORDER, CallRates
from ckmr_ibm.estimation.kinship.kin_probabilities import Chances
from ckmr_ibm.estimation.parameters.vector import Parameter, Values
from ckmr_ibm.scenario.estimation import Prior

CONFUSION = {"HSP": "half_siblings_as_grandparents", "GGP": "grandparents_recognised"}
"""By true kinship, the parameter for its chance of the grandparent pattern."""
POPS_FOUND = "pops_found"
_KNOWN = 0.01  # A CV.
_NAMED = ("half_siblings_named", "false_pairs_named")
_SD = 0.05  # The kin-finder simulates these chances, on a map that it has only estimated.


def miss_parameters(rates: CallRates) -> list[Parameter]:
    """The false-negative rate, unless it is known exactly."""
    if not rates.false_negative_sd > 0:
        return []
    prior = Prior(mean=min(1 - rates.chances["HSP"], 0.99), sd=rates.false_negative_sd)
    return [Parameter("false_negative_rate", prior.mean, 0, 0.99, longest_step=0.2, prior=prior)]


def parent_parameters(rates: CallRates) -> list[Parameter]:
    """The share of POPs that are found, unless it is known well."""
    close = rates.close
    if "POP" not in close.chances or close.pop_sd <= _KNOWN * (
        found := close.chances["POP"]["POP"]
    ):
        return []
    return [
        Parameter(POPS_FOUND, found, 1e-9, 1, log=True, prior=Prior(mean=found, sd=close.pop_sd))
    ]


def close_chances(rates: CallRates, values: Values, call: str, close_ages: bool) -> Chances:
    """By true kinship, the chance of being counted as this `call`, which is POP or FSP."""
    stated = (rates.close.close_ages if close_ages else rates.close.chances).get(call)
    if stated is None:  # Then all that is known is how many are called HSP.
        return {call: 1 - rates.chances.get(call, 0.0)}
    if call == "POP" and POPS_FOUND in values and not close_ages:
        return {**stated, call: values[POPS_FOUND][:, None, None]}
    return stated


def confusion_parameters(rates: CallRates) -> list[Parameter]:
    """Pairs too close in age to be grandparents soon correct the stated chance of half siblings."""
    parameters = []
    for kin, name in CONFUSION.items() if rates.as_grandparent else ():
        prior = Prior(mean=min(max(rates.as_grandparent[kin], 0.002), 0.998), sd=_SD)
        parameters.append(
            Parameter(name, prior.mean, 0, 1, longest_step=0.2, prior=prior, margin=0.001)
        )
    return parameters


def by_class(rates: CallRates, values: Values) -> dict[int, Chances]:
    """By the first layer of each class: the chance that each true kinship is counted in it."""
    chances = _chances(rates, values)
    if not rates.as_grandparent:
        return {layers.HSP: chances}
    shares: Chances = {
        **rates.as_grandparent,
        **{kin: values[name][:, None, None] for kin, name in CONFUSION.items()},
    }
    return {
        layers.HSP: {kin: chance * (1 - shares[kin]) for kin, chance in chances.items()},
        layers.GRANDPARENT: {kin: chance * shares[kin] for kin, chance in chances.items()},
    }


def naming_parameters(rates: CallRates, via_share: float) -> list[Parameter]:
    """A false pair has no shared parent, so `via` may be empty more often for it. Or it may not, if
    `via` came from haplotypes. The gaps between the unnamed pairs' cohorts tell which."""
    if not (0 < via_share < 1 and any(p for kin, p in rates.chances.items() if kin != "HSP")):
        return []
    prior = Prior(mean=via_share, sd=1.0)
    return [
        Parameter(name, via_share, 0, 1, longest_step=0.3, prior=prior, margin=0.001)
        for name in _NAMED
    ]


def by_naming(chances: Chances, values: Values, via_share: float) -> tuple[Chances, Chances]:
    """The chances in the layers without `via` and with it, which have these shares of the
    comparisons. With `q` the chance that `via` is given, for a half sibling or for a false pair:

        unnamed = chance (1 - q) / (1 - via_share),    named = chance q / via_share
    """
    if _NAMED[0] not in values:
        return chances, chances
    q = {kin: values[_NAMED[kin != "HSP"]][:, None, None] for kin in chances}
    return (
        {kin: chance * (1 - q[kin]) / (1 - via_share) for kin, chance in chances.items()},
        {kin: chance * q[kin] / via_share for kin, chance in chances.items()},
    )


def _chances(rates: CallRates, values: Values) -> Chances:
    stated = rates.chances
    if "false_negative_rate" not in values:
        return stated
    scale = (1 - values["false_negative_rate"][:, None, None]) / stated["HSP"]
    return {kin: rate * scale if kin in SECOND_ORDER else rate for kin, rate in stated.items()}
