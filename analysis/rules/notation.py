"""How symbols are written, in plain text and in LaTeX that needs no package but amsmath."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from typing import Any

import sympy

_LETTERS = (
    "αalpha βbeta γgamma δdelta ϵepsilon εvarepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa "
    "λlambda μmu µmu νnu ξxi πpi ρrho σsigma ςvarsigma τtau υupsilon ϕphi φvarphi χchi ψpsi "
    "ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_GREEK = {key: f"\\{each[1:]} " for each in _LETTERS.split() for key in (each[0], each[1:])}
"""The command for a letter, and for its name."""
_ACCENTS = {"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde"}
_ACCENTS |= {"\u0304": "bar", "\u0306": "breve", "\u0307": "dot", "\u0308": "ddot"}
_ACCENTS |= {"\u030a": "mathring", "\u030c": "check"}


def _plain(character: str) -> str:
    if character == "_":
        return r"\_"
    return character if character.isascii() else f"[{ord(character):04X}]"


def _piece(piece: str) -> str:
    """A run of English letters, or any one other character."""
    if piece in _GREEK:
        return _GREEK[piece]
    letter, *marks = list(unicodedata.normalize("NFD", piece))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    return "".join(map(_plain, piece))


def word(name: str) -> str:
    """Upright, so that it does not read as a product."""
    pieces = re.findall("[A-Za-z]+|.", name)
    return rf"\mathrm{{{''.join(map(_piece, pieces)).strip()}}}"


def variable(name: str) -> str:
    """What follows the first underscore is a subscript."""
    head, _, tail = name.partition("_")
    if head and tail:
        return f"{variable(head)}_{{{word(tail)}}}"
    if name in _GREEK or re.fullmatch("[A-Za-z]", name):
        return _piece(name).strip()
    return word(name)


def distinct(
    names: Iterable[str], style: Callable[[str], str], taken: Collection[str] = ()
) -> dict[str, str]:
    """The LaTeX of each name. One that would look like another is spelled in typewriter."""
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: (len(name), name)):
        latex = style(name)
        if latex in taken or latex in found.values():
            latex = rf"\mathtt{{{''.join(map(_plain, name))}}}"
        found[name] = latex
    return found


class Indicator(sympy.Function):
    """1 if its condition holds, and 0 if not. It prints as a bracket."""

    @classmethod
    def eval(cls, condition: Any) -> Any:
        return {sympy.true: sympy.S.One, sympy.false: sympy.S.Zero}.get(condition)

    def _sympystr(self, printer: Any) -> str:
        return f"({printer.doprint(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return _raised(rf"\left[{printer._print(self.args[0])}\right]", exp)


class Call(sympy.Function):
    """Its first argument is the symbol of a function, which is applied to the others."""

    def _sympystr(self, printer: Any) -> str:
        name, *arguments = map(printer.doprint, self.args)
        return f"{name}({', '.join(arguments)})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name, *arguments = map(printer._print, self.args)
        return _raised(rf"{name}{{\left({', '.join(arguments)}\right)}}", exp)


def _raised(latex: str, power: str | None) -> str:
    return latex if power is None else f"{{{latex}}}^{{{power}}}"


class Notation:
    """The symbols of one set of equations. No two are written alike."""

    def __init__(self, parameters: Collection[str]) -> None:
        self._parameters = parameters
        self._by_latex: dict[str, Any] = {}

    def symbol(self, text: str, latex: str) -> Any:
        """A symbol that is no parameter. It gets a prime if its text is taken."""
        if latex not in self._by_latex:
            taken = {*self._parameters, *(each.name for each in self._by_latex.values())}
            while text in taken:
                text += "'"
            self._by_latex[latex] = sympy.Symbol(text)
        return self._by_latex[latex]

    def latex_printer(self) -> Callable[[Any], str]:
        """For the symbols that there are by now."""
        parameters = distinct(self._parameters, variable, taken=self._by_latex)
        names = {sympy.Symbol(name): latex for name, latex in parameters.items()}
        names |= {symbol: latex for latex, symbol in self._by_latex.items()}
        return lambda formula: sympy.latex(formula, symbol_names=names, mul_symbol=r"\,")


def as_text(formula: Any) -> str:
    return sympy.sstr(formula, full_prec=False).replace("**", "^")


def in_lines(formula: Any, write: Callable[[Any], str], width: int) -> list[str]:
    """A sum, broken between its terms into lines whose plain text is about so wide."""
    lines, used = [""], 0
    for position, term in enumerate(formula.as_ordered_terms()):
        length = len(as_text(term)) + 3
        if position == 0:
            written = write(term)
        elif term.could_extract_minus_sign():
            written = f" - {write(-term)}"
        else:
            written = f" + {write(term)}"
        if used and used + length > width:
            lines.append("")
            used = 0
        lines[-1] += written
        used += length
    return [line.strip() for line in lines]
