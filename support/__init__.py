"""What every layer uses: errors, limits and clocks, files, arrays, compiled kernels and threads."""

from .arrays import (
    FAR,
    Bools,
    Floats,
    Ints,
    changes,
    distinct,
    expand,
    first_maximum,
    group,
    offsets,
    owners,
    read_only,
    search,
    sums,
)
from .compiling import kernel
from .decimals import as_typed, number_as_typed, sparse_as_typed
from .display import Tabular
from .errors import (
    InfeasibleError,
    InputError,
    InputWarning,
    TooLargeError,
    check_choice,
    check_integer,
    check_number,
    check_sequence,
    listing,
    option,
    refuse_each,
    rounded_up,
    together,
)
from .files import PathLike, check_writable, csv_text, replacing, write_text
from .limits import MAX_HORIZON, Clock, OutOfTimeError, Progress, require_memory
from .threads import in_parts
