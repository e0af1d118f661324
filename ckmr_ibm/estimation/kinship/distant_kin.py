"""Grandparents, aunts and cousins: each is a closer kin of an animal's parent.

Bravington, Skaug and Anderson (2016) reason so for an unseen parent. With `g[b, c]` the expected
number of parents, of a pup of cohort `b`, that were born in the year `c`:

    p(distant kin | i, b) = sum over c of g[b, c] p(closer kin | i, c)

Every array has a first axis of parameter sets, which is left out below.
"""

from __future__ import annotations

import numpy as np


def p_descendant(p_nearer: np.ndarray, g: np.ndarray) -> np.ndarray:
    """`[animal, cohort]`: one generation further down. POP becomes GGP, and GGP becomes GGGP."""
    return p_nearer @ g.swapaxes(1, 2)


def p_aunt(p_sibling: np.ndarray, g: np.ndarray) -> np.ndarray:
    """`[cohort, cohort]`: either pup is a sibling of the other's parent.

    FSP becomes FTP, and HSP becomes HTP:

        p[b1, b2] = sum over c of (p_sibling[b1, c] g[b2, c] + p_sibling[b2, c] g[b1, c])
    """
    one_way = p_sibling @ g.swapaxes(1, 2)
    return one_way + one_way.swapaxes(1, 2)


def p_cousin(p_sibling: np.ndarray, g: np.ndarray) -> np.ndarray:
    """`[cohort, cohort]`: the two pups' parents are siblings.

    FSP becomes FCP, and HSP becomes HCP:

        p[b1, b2] = sum over c1 and c2 of g[b1, c1] p_sibling[c1, c2] g[b2, c2]
    """
    return g @ p_sibling @ g.swapaxes(1, 2)
