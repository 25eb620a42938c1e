"""Writing a model to a file."""

from collections.abc import Callable

from ..models.process import MDP, require_mdp
from ..support import InputError, PathLike, listing, option, replacing, write_text
from ..support.files import model_suffix
from .formats.drn import drn_text, read_drn
from .formats.model_file import model_text, read_model
from .losses import kept_rewards
from .tables.table import read_table
from .tables.writer import table_text

_FORMATS: dict[str, tuple[Callable[[MDP], tuple[str, list[str]]], Callable[[PathLike], MDP]]] = {
    ".csv": (table_text, read_table),
    ".drn": (drn_text, read_drn),
    ".json": (model_text, read_model),
}


def save(mdp: MDP, path: PathLike, *, lossy: bool = False) -> list[str]:
    """Write a model to a file, which `load` reads.

    Args:
        mdp: The model.
        path: A name that ends in .csv for a transition table, .drn for Storm, or .json, which alone holds every model;
            and then in .gz or .xz to compress the file.
        lossy: Whether to write the file even if its format cannot hold all of the model.

    Returns:
        A description of each thing that was lost.

    Raises:
        InputError: If the format is unknown, it would lose something and `lossy` is not set, or the file cannot be
            written.

    Examples:
        >>> fr.save(fr.load("gamble"), "gamble.json")
        []
        >>> fr.load("gamble.json").horizon
        2
    """
    require_mdp(mdp)
    if model_suffix(path) not in _FORMATS:
        raise InputError(
            f"cannot tell the format of {path}: its name must end in .csv, .drn or .json, and then may in .gz or .xz"
        )
    write, read = _FORMATS[model_suffix(path)]
    text, lost = write(mdp)
    if lost and not lossy:
        raise InputError(
            f"{path} would lose {'; '.join(lost)}. Give {option('lossy')} to accept that, or write a .json file"
        )
    with replacing(path) as scratch:
        write_text(scratch, text, "model.drn" if write is drn_text else None)  # Storm reads only a tar archive
        try:
            again = read(scratch)
        except InputError as error:
            raise InputError(f"{path} would not read back: {str(error).replace(str(scratch), str(path))}") from error
        if write is not model_text and (changed := sorted(_names(mdp) - _names(again))):
            raise InputError(f"{path} cannot hold {listing(changed)} unchanged; a .json file can")
    return lost


def _names(mdp: MDP) -> set[str]:
    used = {code for stage in mdp.stages for code in stage.action.tolist() if code >= 0}
    return {*map(str, mdp.states), *(str(mdp.actions[code]) for code in used), *kept_rewards(mdp)}
