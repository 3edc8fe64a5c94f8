"""Fixation probabilities, fixation times and stationary distributions.

After Hindersin, Wu, Traulsen and García 2019.
"""

from sbmlevo.fixation.chain import Chain
from sbmlevo.fixation.estimates import Estimate
from sbmlevo.fixation.graph import moran_on_graph
from sbmlevo.fixation.networks import from_model
from sbmlevo.fixation.processes import fermi, moran, wright_fisher

__all__ = ["Chain", "Estimate", "fermi", "from_model", "moran", "moran_on_graph", "wright_fisher"]
