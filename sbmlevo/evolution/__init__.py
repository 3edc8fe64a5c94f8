"""Evolution experiments on genotype spaces that are too large to write down."""

from sbmlevo.evolution.custom import Landscape
from sbmlevo.evolution.effects import RandomEffects
from sbmlevo.evolution.evolve import evolve
from sbmlevo.evolution.history import History
from sbmlevo.evolution.linear import AlternatingFitness, Competition, LinearFitness, QuenchedFitness
from sbmlevo.evolution.nk import KauffmanNK, PairedNK, SmoothNK
from sbmlevo.evolution.table import TableFitness
from sbmlevo.model.dilution import Passage, Regrowth, SerialDilution

__all__ = [
    "AlternatingFitness",
    "Competition",
    "History",
    "KauffmanNK",
    "Landscape",
    "LinearFitness",
    "PairedNK",
    "Passage",
    "QuenchedFitness",
    "RandomEffects",
    "Regrowth",
    "SerialDilution",
    "SmoothNK",
    "TableFitness",
    "evolve",
]
