"""Any text as ASCII that LaTeX sets with no package."""

# ruff: noqa: RUF001

import re
import unicodedata

from isframework.report.formats import is_number

_TEXT = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    "[": "{[}",  # After a line break, these two would be read as its arguments.
    "*": "{*}",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "{'}",
    "“": "{``}",
    "”": "{''}",
}
_LETTERS = "ßss øo ØO łl ŁL æae ÆAE œoe ŒOE §S"
_SYMBOLS = (
    "±pm ×times ·cdot ÷div ≤le ≥ge ≠ne ≈approx ∞infty →to ←gets ∑sum ∂partial ∇nabla ∈in √surd "
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega "
    "ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ℓell"
)
_LOOKALIKES = "ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX οo ⁄/"
_TEXT |= {pair[0]: f"\\{pair[1:]}{{}}" for pair in _LETTERS.split()}
_TEXT |= {pair[0]: f"$\\{pair[1:]}$" for pair in _SYMBOLS.split()}
_TEXT |= {pair[0]: pair[1] for pair in _LOOKALIKES.split()} | {"−": "$-$", "°": r"$^\circ$"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_SCRIPTS = {"<sub>": "textsubscript", "<super>": "textsuperscript"}


def words(text: str) -> str:
    """Return `text` for LaTeX. A character that its fonts lack shows as <U+4E2D> does."""
    pieces: list[str] = []
    for char in unicodedata.normalize("NFD", text).replace("=\u0338", "≠"):
        if char in _ACCENTS and pieces:
            pieces[-1] = f"\\{_ACCENTS[char]}{{{pieces[-1]}}}"
        else:
            pieces.append(_character(char))
    return re.sub("-(?=-)", "-{}", "".join(pieces))


def number(text: str) -> str:
    """Return the `text` of a number for LaTeX, with a true minus sign and power of ten."""
    if not is_number(text):
        return words(text)
    text = re.sub(r"e([-+]?\d+)", lambda power: rf"{{\times}}10^{{{int(power[1])}}}", text)
    for plain, mathematical in [(",", "{,}"), ("%", r"\%"), ("±", r"\pm "), ("~", r"{\sim}")]:
        text = text.replace(plain, mathematical)
    return "$" + text.replace("inf", r"\infty") + "$"


def _character(char: str) -> str:
    if char in _TEXT or char.isascii():
        return _TEXT.get(char, char)
    if (simpler := unicodedata.normalize("NFKD", char)) == char:
        return words(f"<U+{ord(char):04X}>")
    script = _SCRIPTS.get(unicodedata.decomposition(char).split()[0])
    return f"\\{script}{{{words(simpler)}}}" if script else words(simpler)
