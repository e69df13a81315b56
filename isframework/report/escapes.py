"""Any text as ASCII that LaTeX sets with no package."""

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
_LETTERS = dict(zip("ßøØłŁæÆœŒ§", "ss o O l L ae AE oe OE S".split(), strict=True))
_SYMBOLS = dict(
    zip(
        "±×·÷≤≥≠≈∞→←∑∂∇∈ℓϵϕϑςµ",  # noqa: RUF001
        "pm times cdot div le ge ne approx infty to gets sum partial nabla in ell epsilon phi "
        "vartheta varsigma mu".split(),
        strict=True,
    )
)
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
        "tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
        "Omega".split(),
        strict=True,
    )
)
_TEXT |= {char: f"\\{name}{{}}" for char, name in _LETTERS.items()}
_TEXT |= {char: f"$\\{name}$" for char, name in (_SYMBOLS | _GREEK).items()}
_TEXT |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο\N{FRACTION SLASH}", "ABEZHIKMNOPTXo/", strict=True))
_TEXT |= {"−": "$-$", "°": r"$^\circ$", "√": r"$\surd$"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_SCRIPTS = {"<sub>": "textsubscript", "<super>": "textsuperscript"}


def words(text: str) -> str:
    """Return `text` for LaTeX. A character that its fonts lack shows as its code, as in <U+4E2D>."""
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
