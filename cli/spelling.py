"""Our symbols in ASCII, for a stream whose encoding lacks them, such as a pipe on Windows."""

import codecs
import io
import re
import sys

_WORDS = {
    "α": "alpha", "β": "beta", "γ": "gamma", "ε": "epsilon", "ζ": "zeta", "η": "eta", "θ": "theta", "κ": "kappa",
    "λ": "lambda", "μ": "mu", "π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau", "Σ": "sum", "∞": "inf", "√": "sqrt",
}  # fmt: skip
_SIGNS = {
    "−": "-", "≤": "<=", "≥": ">=", "±": "+/-", "·": "*", "×": "x", "‖": "||", "⌈": "ceil(", "⌉": ")", "→": "->",
    "ᵀ": "'", "′": "'", "₁": "_1", "₂": "_2", "…": "...", "–": "-", "’": "'", "“": '"', "”": '"',
}  # fmt: skip
_RAISED = dict(zip("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789", strict=True))
_SPELLINGS = _WORDS | _SIGNS | _RAISED
_HANDLER = "fractile.spell"


def spell_out_symbols() -> None:
    """From now on, standard output and error spell out what they cannot encode."""
    codecs.register_error(_HANDLER, _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelled(error: UnicodeError) -> tuple[str | bytes, int]:
    """A stretch with any other character is from a user's label. It is escaped, which keeps labels apart."""
    assert isinstance(error, UnicodeEncodeError)
    if not set(error.object[error.start : error.end]) <= _SPELLINGS.keys():
        return codecs.backslashreplace_errors(error)
    # A code page may have only some raised digits, so the rest of an exponent is spelled out with its start.
    end = error.end
    while error.object[end - 1] in _RAISED and error.object[end : end + 1] in _RAISED:
        end += 1
    return "".join(_symbol(error.object, position) for position in range(error.start, end)), end


def _symbol(text: str, position: int) -> str:
    before, symbol, after = text[position - 1 : position], text[position], text[position + 1 : position + 2]
    spelling = _SPELLINGS[symbol]
    if symbol in _RAISED and before not in _RAISED:
        return f"^{spelling}"
    if symbol in _WORDS and re.fullmatch("[A-Za-z]", before):
        spelling = f" {spelling}"
    if symbol in _WORDS and (after in _WORDS or re.fullmatch("[A-Za-z]", after)):
        spelling = f"{spelling} "
    return spelling
