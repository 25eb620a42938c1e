"""Writing programs to files that other solvers read."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from ...formulations.program import Block, Program
from ...support import InputError, InputWarning, PathLike, check_writable, csv_text, option, replacing, write_text
from ...support.files import format_suffix, numbered
from ..backends import SolverError, highs
from .names import entry_names
from .writers import COMMENT_MARKS, as_minimum, write_program


def check_export_path(path: PathLike) -> str:
    """Refuse a path that a program cannot be written to, and give the suffix of its format."""
    if (suffix := format_suffix(path)) not in COMMENT_MARKS:
        raise InputError(
            f"cannot tell the format of {path}: its name must end in .lp, .mps or .cbf, and then may in .gz"
        )
    check_writable(path)
    return suffix


def labels_path(path: Path) -> Path:
    if path.suffix.lower() == ".gz":
        return path.with_name(f"{path.stem}.labels.csv.gz")
    return path.with_name(f"{path.name}.labels.csv")


def write_programs(stages: Sequence[Program], path: PathLike, labels: bool, minimum: bool) -> list[Path]:
    suffix, whole = check_export_path(path), Path(path)
    paths = [numbered(whole, n) for n in range(1, len(stages) + 1)] if len(stages) > 1 else [whole]
    with ExitStack() as files:  # none of them appears until all are complete
        for stage, stage_path in zip(stages, paths, strict=True):
            if suffix != ".cbf":
                stage.notes += [note for note in highs.dropped_coefficients(stage) if note not in stage.notes]
            scratch = files.enter_context(replacing(stage_path))
            try:
                write_program(as_minimum(stage) if minimum else stage, suffix, scratch)
            except (SolverError, InputError) as error:
                raise InputError(f"cannot write {stage_path}: {error}") from error
            if labels:
                write_text(
                    files.enter_context(replacing(labels_path(stage_path))), _labels_text(stage, rows=suffix != ".cbf")
                )
    if suffix == ".mps" and not minimum and any(stage.objective.maximize for stage in stages):
        advice = (
            f"CBC minimises this .mps file, and GLPK refuses it; for them, give {option('as_minimum')} or an .lp file"
        )
        warnings.warn(advice, InputWarning, stacklevel=3)
    return paths


def _labels_text(program: Program, rows: bool) -> str:
    """Each column and row with its position, its name in the file, and the labels that the name stands for."""
    kinds: dict[str, list[Block]] = {"column": list(program.variables.values())}
    kinds["row"] = list(program.constraints.values()) if rows else []
    axes = list(dict.fromkeys(axis.name for blocks in kinds.values() for block in blocks for axis in block.axes))
    table = []
    for kind, blocks in kinds.items():
        for block in blocks:
            given = {axis.name: axis.entries() for axis in block.axes}
            columns = [given.get(name) or [None] * block.size for name in axes]
            positions = range(block.start, block.start + block.size)
            table += [
                (kind, position, name, block.name, *labels)
                for position, name, *labels in zip(positions, entry_names([block]), *columns, strict=True)
            ]
    return csv_text(["kind", "position", "name", "block", *axes], table)
