"""A negotiation that goes on until it is stopped, however late the test comes to stop it."""

import math

from lse_node.negotiation.rules.subgradient import Subgradient

ENDLESS = "--method", f"{__name__}:Endless"


class Endless(Subgradient):
    """It neither converges nor gives up."""

    tolerance, max_rounds, patience = 1e-300, 10**9, math.inf
