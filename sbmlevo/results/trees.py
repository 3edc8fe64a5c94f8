"""The family trees of the samples of some runs: as arrays, in a saved file, and for tskit."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sbmlevo.atomic_files import writing
from sbmlevo.errors import SbmlevoError

if TYPE_CHECKING:
    import tskit
    import xarray

ROOT = -1  # as the parent of a node
EXTENSIONS = (".trees", ".nwk", ".newick", ".tree", ".tre")


class Tree(NamedTuple):
    """The genealogy of one sample, or of several in lists that are joined end to end.

    A type is a whole number: the index of a counted species, or a genotype.
    """

    # By node, with the sample first:
    is_sample: Any
    age: Any
    type: Any
    parent: Any
    # By mutation:
    mutation_node: Any  # the node below it
    mutation_age: Any
    mutation_from: Any
    mutation_to: Any


def _dimension(field: str) -> str:
    """The dimension of a field in a saved file. The hyphen keeps it apart from a model's ids."""
    return "tree-mutation" if field.startswith("mutation_") else "tree-node"


class Trees(NamedTuple):
    """A tree for each run. `names` has the name of each type, unless types are their numbers."""

    trees: Sequence[Tree]
    names: Sequence[str] | None

    def subset(self, kept: Any) -> Trees:
        """The trees of the runs in a mask."""
        return self._replace(trees=[self.trees[run] for run in np.flatnonzero(kept).tolist()])

    def saved(self) -> dict[str, tuple[str, Any]]:
        """Coordinates for a dataset: each field for all runs, and how much of it each run has."""
        columns = zip(Tree._fields, zip(*self.trees, strict=True), strict=True)
        found = {
            f"tree-{field}": (_dimension(field), np.concatenate(parts)) for field, parts in columns
        }
        found["tree-nodes"] = "tree-run", np.array([len(tree.age) for tree in self.trees])
        found["tree-mutations"] = (
            "tree-run",
            np.array([len(tree.mutation_age) for tree in self.trees]),
        )
        if self.names is not None:
            found["tree-names"] = "tree-name", np.array(self.names, object)
        return found

    @staticmethod
    def restored(data: xarray.Dataset) -> Trees | None:
        """The trees that `saved` put in a dataset; None if it has none."""
        if "tree-nodes" not in data.coords:
            return None
        columns = [
            np.split(
                data[f"tree-{field}"].values, np.cumsum(data[f"{_dimension(field)}s"].values)[:-1]
            )
            for field in Tree._fields
        ]
        names = data["tree-names"].values.tolist() if "tree-names" in data.coords else None
        return Trees([Tree(*fields) for fields in zip(*columns, strict=True)], names)

    def tree_sequence(
        self, run: int, time_unit: str, facts: Mapping[str, Any]
    ) -> tskit.TreeSequence:
        """One run's tree for tskit, with some facts as its metadata."""
        tskit, tree = import_tskit(), self.trees[run]
        name_of: Callable[[int], Any] = int if self.names is None else self.names.__getitem__
        as_json = tskit.MetadataSchema.permissive_json()
        tables = tskit.TableCollection(sequence_length=1)
        tables.metadata_schema, tables.nodes.metadata_schema = as_json, as_json
        tables.metadata, tables.time_units = dict(facts), time_unit or tskit.TIME_UNITS_UNKNOWN

        def packed(types: Any, text: Callable[[Any], str]) -> tuple[Any, Any]:
            """A column of text for tskit, which is written once for each type."""
            written = {label: text(name_of(label)).encode() for label in set(types.tolist())}
            return tskit.pack_bytes([written[label] for label in types.tolist()])

        metadata, offsets = packed(tree.type, lambda name: json.dumps({"type": name}))
        flags = tree.is_sample.astype(np.uint32) * tskit.NODE_IS_SAMPLE
        tables.nodes.append_columns(flags, tree.age, metadata=metadata, metadata_offset=offsets)
        children = np.flatnonzero(tree.parent != ROOT).astype(np.int32)
        whole = np.zeros(len(children)), np.ones(len(children))
        tables.edges.append_columns(*whole, tree.parent[children].astype(np.int32), children)
        # Each mutation has a site of its own, and the oldest comes first.
        order = np.argsort(-tree.mutation_age[::-1], kind="stable")
        order = len(order) - 1 - order
        sites = np.arange(len(order), dtype=np.int32)
        tables.sites.append_columns(
            (sites + 0.5) / max(len(sites), 1), *packed(tree.mutation_from[order], str)
        )
        nodes = tree.mutation_node[order].astype(np.int32)
        states, offsets = packed(tree.mutation_to[order], str)
        tables.mutations.append_columns(
            sites, nodes, states, offsets, time=tree.mutation_age[order]
        )
        tables.sort()
        return tables.tree_sequence()


def import_tskit() -> ModuleType:
    """Import tskit, which is optional."""
    try:
        import tskit
    except ImportError:
        raise SbmlevoError("Trees need tskit: install sbmlevo's extra 'trees'.") from None
    return tskit


def save_tree(sequence: tskit.TreeSequence, target: Path) -> None:
    """Write a tree in tskit's format, or as Newick with a line for each root."""
    with writing(target) as temporary:
        if target.suffix.lower() == ".trees":
            sequence.dump(temporary)
            return
        labels = {
            u: _quoted(f"{sequence.node(u).metadata['type']}_{u}")
            for u in sequence.samples().tolist()
        }
        tree = sequence.first()
        lines = [tree.as_newick(root=root, node_labels=labels) for root in sorted(tree.roots)]
        temporary.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _quoted(label: str) -> str:
    """A label for Newick, in quotes if it has a character that means something there."""
    return label if re.fullmatch(r"[\w.-]+", label) else "'{}'".format(label.replace("'", "''"))
