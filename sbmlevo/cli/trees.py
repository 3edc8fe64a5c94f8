"""The options --sample and --tree, which `simulate` and `evolve` share."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from sbmlevo.atomic_files import PathLike, check_target
from sbmlevo.cli import common
from sbmlevo.cli.options import count_flag, flag
from sbmlevo.errors import OptionError


@dataclass
class TreeOptions:
    """The size of the sample, and where to write its tree."""

    sample: Annotated[
        int | None,
        count_flag(
            "Draw so many individuals at the end of each run, with their family tree. A result "
            "that is saved as .nc keeps the trees of all runs."
        ),
    ] = None
    tree: Annotated[
        Path | None,
        flag(
            "FILE",
            "Write the tree of the first run, after --where: as Newick (.nwk), or with its "
            "mutations for tskit (.trees). It needs the extra 'trees'.",
        ),
    ] = None

    def check(self, inputs: Iterable[PathLike | None]) -> None:
        """Refuse now what would make the tree impossible to write after the runs."""
        if self.tree:
            from sbmlevo.results.trees import EXTENSIONS, import_tskit

            if self.sample is None:
                raise OptionError("--tree needs the size of the sample: add --sample N.")
            self.tree = check_target(self.tree, EXTENSIONS, inputs)
            import_tskit()

    def write(self, result: Any, quiet: bool) -> None:
        """Write the tree, if one was asked for."""
        if not self.tree:
            return
        from sbmlevo.results.trees import save_tree

        sequence = result.tree(0)
        save_tree(sequence, self.tree)
        run, size = sequence.metadata["run"], sequence.num_samples
        advice = "" if size else " That run died out; choose others with --where."
        common.say(
            f"Wrote {self.tree}, with {size:,} individuals of run {run}.{advice}",
            quiet and size > 0,
        )
