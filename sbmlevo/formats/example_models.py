"""The example files that come with the package: `example` loads one, `copy_examples` copies all."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from sbmlevo.atomic_files import PathLike, writing
from sbmlevo.errors import OptionError, SbmlevoError, listing

if TYPE_CHECKING:
    from sbmlevo.model.model import Model

# What each example is, by the name of its files without their extensions.
DESCRIPTIONS = {
    "circadian_oscillator": "The circadian clock of Vilar et al. (2002): 9 species, 16 reactions.",
    "colonies": "Simulated colony counts of two strains, for 'sbmlevo fit' with luria_delbruck.",
    "four_loci": "A made-up table of fitnesses for 16 genotypes, for 'sbmlevo evolve'.",
    "linear_fitness": "Twenty fitness classes that divide, die and mutate to a neighbour.",
    "luria_delbruck": "A fluctuation test: resistant mutants arise in a growing culture.",
    "tumour_detection": "A tumour grows from one cell, is detected at 1e9 cells, and is dosed.",
    "tumour_resistance": "A tumour is treated from day 300, and its resistant cells regrow.",
}


def example_files() -> list[Path]:
    """Return the example files. A wheel has them in the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "models", package.parent / "models"):
        if files := sorted(path for path in folder.glob("*") if path.stem in DESCRIPTIONS):
            return files
    raise SbmlevoError("The examples are missing from this installation. Install sbmlevo again.")


def example(name: str) -> "Model":
    """Load one of the models that come with sbmlevo.

    To read or edit their files, copy them to a folder with the command `sbmlevo examples FOLDER`.

    Args:
        name: One of these.

            - `"luria_delbruck"`: a fluctuation test, in which mutants arise in a growing culture.
            - `"tumour_detection"`: a tumour that grows from one cell, and is dosed daily once it
              has 1e9 cells.
            - `"tumour_resistance"`: a tumour that is treated from day 300, and relapses.
            - `"linear_fitness"`: twenty fitness classes that divide, die and mutate.
            - `"circadian_oscillator"`: the gene network of Vilar et al. (2002).

    Returns:
        The model, as `load` gives it.

    Raises:
        OptionError: If there is no such model. The message lists those that there are.

    Examples:
        >>> import sbmlevo
        >>> model = sbmlevo.example("luria_delbruck")
        >>> model.species
        ('Sensitive', 'Resistant')
    """
    from sbmlevo.formats.sources import load

    # SBML is read in place of Antimony, which some platforms lack.
    models = {path.stem: path for path in example_files() if path.suffix == ".xml"}
    if isinstance(name, str) and name in models:
        return load(models[name])
    message = f"There is no example model {name!r:.80}. There are {listing(models, len(models))}."
    if isinstance(name, str) and name in DESCRIPTIONS:
        message += f" '{name}' is a table: 'sbmlevo examples FOLDER' copies it."
    raise OptionError(message)


def copy_examples(folder: PathLike) -> tuple[list[Path], list[Path]]:
    """Copy the example files to a folder, which is made if need be. No file is ever replaced.

    Returns the files that were written, and those that were there with other contents.
    """
    place = Path(os.path.expanduser(folder))
    if os.path.lexists(place) and not place.is_dir():
        raise OptionError(f"'{folder}' is a file. Give the name of a folder.")
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SbmlevoError(f"Cannot make the folder '{folder}': {error.strerror}.") from None
    written, changed = [], []
    for source in example_files():
        target, contents = place / source.name, source.read_bytes()
        if not os.path.lexists(target):
            with writing(target) as draft:
                draft.write_bytes(contents)
            written.append(target)
        elif not target.is_file() or target.read_bytes() != contents:
            changed.append(target)
    return written, changed
