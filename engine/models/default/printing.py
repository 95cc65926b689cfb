"""Prints a solution as a formula in the series' units, which evaluates to the run's forecast.

A name that is no observation is a symbol, and the message gives its value. An observation that was
replaced or shifted is a symbol too, so that a reader needs nothing but the raw observations.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...gp import formulas, nodes
from ...gp.formulas import PRODUCT, SUM, Expression, number, numeral
from ...gp.nodes import argument, opcode
from ...gp.primitives import FUNCTIONS
from .runs.solutions import REACH_BIT, Solution
from .runs.terminals import CONSTANT, NOTHING, Vocabulary
from .sources import INPUTS, ZERO, Y

Reading = tuple[int, int]
"""A source and a lag."""
Scalers = tuple[tuple[float, float], ...]


class Symbol(NamedTuple):
    """A name in a formula, whose value is a terminal's, plus the latest value if it is a level."""

    name: str
    terminal: int
    is_level: bool = False


class Formula(NamedTuple):
    """A formula's text, and its symbols."""

    text: str
    symbols: tuple[Symbol, ...]


class Context(NamedTuple):
    """What a formula's text depends on at one arrival, besides its solution."""

    held: int = 0
    """The mask of the bounds that held. A bound is printed only then."""
    calendar: bool = False
    """Whether the date has an effect."""
    altered: frozenset[Reading] = frozenset()
    """The readings that are not as they were observed."""
    unknown: frozenset[Reading] = frozenset()
    """The readings from before an input first came."""


class _Part(NamedTuple):
    """An expression, and what it is divided by to give the standardised value."""

    expression: Expression
    unit: float
    symbols: tuple[Symbol, ...] = ()
    negated: str = ""
    """For a difference, the text of its negative."""


class _Summand(NamedTuple):
    """A term as it follows its weight."""

    ratio: float
    """What turns the term's weight into the printed one."""
    constant: float | None
    text: str
    negated: str
    symbols: tuple[Symbol, ...]

    @classmethod
    def of(cls, part: _Part, unit: float) -> "_Summand":
        constant, text = part.expression.constant, part.expression.bracketed(PRODUCT)
        return cls(unit / part.unit, constant, text, part.negated, part.symbols)


def print_solution(
    solution: Solution, on_ets: bool, vocabulary: Vocabulary, scalers: Scalers, context: Context
) -> Formula:
    """Print a solution. `scalers` holds each input's centre and unit."""
    centre, unit, count, _, reach, _, _, terms, weights, _, lowest, highest = solution.item()  # type: ignore[attr-defined]
    held, calendar, altered, unknown = context
    anchor, differences = _anchor(on_ets, vocabulary, altered), _differences(vocabulary)
    text, symbols, constant = "", anchor.symbols, 0.0
    roots = terms[:count, 0].tolist()
    for index, (root, weight) in enumerate(zip(roots, weights.tolist(), strict=False)):
        if altered or not (summand := differences.get(root)):
            # What follows a program in its slot is left over, and must not spoil the cache.
            program = (root,) if opcode(root) < nodes.FIRST_UNARY else tuple(terms[index].tolist())
            part = _term(program, vocabulary, ((centre, unit), *scalers), altered, unknown)
            if held >> index & 1:
                bounds = (float(each[index]) * part.unit for each in (lowest, highest))
                bounded = Expression(_between(part.expression.text, *bounds))
                part = part._replace(expression=bounded, negated="")
            summand = _Summand.of(part, unit)
        ratio, value, plain, negated, own = summand
        weight *= ratio
        if value is not None:
            constant += weight * value
        elif weight:
            factor = f"{abs(weight):.12g}*"
            sign, term = ("+", plain) if weight > 0 else ("+", negated) if negated else ("-", plain)
            text += f" {sign} {'' if factor == '1*' else factor}{term}"
            symbols += own
    if constant:
        text += f" {'-' if constant < 0 else '+'} {abs(constant):.14g}"
    if held & REACH_BIT:
        total = text.removeprefix(" + ").strip() or "0"
        text = " + " + _between(total, -reach * unit, reach * unit)
    if calendar and not on_ets:
        date = _named("calendar", len(vocabulary.ids), vocabulary, False)
        text, symbols = f" + {date.expression.text}{text}", symbols + date.symbols
    return Formula(anchor.expression.text + text, symbols)


@lru_cache(maxsize=256)
def _differences(vocabulary: Vocabulary) -> dict[int, _Summand]:
    """Print the terminals that are in the series' units and have no centre, by their nodes.

    Most terms are such, and their text is the same for every series.
    """
    terminals, nothing = vocabulary.compiled.terminals, frozenset[Reading]()
    rows = np.flatnonzero(~terminals["centred"] & (terminals["scaler"] == 0)).tolist()
    return {
        nodes.make_node(nodes.TERMINAL, row): _Summand.of(
            _terminal(row, vocabulary, ((0.0, 1.0),), nothing, nothing), 1.0
        )
        for row in rows
        if row > CONSTANT
    }


@lru_cache(maxsize=1024)
def _anchor(on_ets: bool, vocabulary: Vocabulary, altered: frozenset[Reading]) -> _Part:
    if on_ets:
        return _named("ets", vocabulary.ids.index("ets"), vocabulary, True)
    return _reading((Y, 0), vocabulary, altered)


def _between(text: str, lowest: float, highest: float) -> str:
    return f"min(max({text}, {lowest:.14g}), {highest:.14g})"


@lru_cache(maxsize=16_384)
def _term(
    program: tuple[int, ...],
    vocabulary: Vocabulary,
    scalers: Scalers,
    altered: frozenset[Reading],
    unknown: frozenset[Reading],
) -> _Part:
    rest = list(reversed(program))

    def subtree() -> _Part:
        node = rest.pop()
        if opcode(node) == nodes.TERMINAL:
            return _terminal(argument(node), vocabulary, scalers, altered, unknown)
        if opcode(node) == nodes.CONSTANT:
            return _Part(number(argument(node) / nodes.CONSTANT_SCALE), 1.0)
        return _apply(opcode(node), [subtree() for _ in range(FUNCTIONS[opcode(node)].arity)])

    return subtree()


def _apply(operation: int, operands: Sequence[_Part]) -> _Part:
    """Apply a function, carrying the units outwards wherever they factor out."""
    first, last = operands[0].unit, operands[-1].unit
    expressions = [each.expression for each in operands]
    if operation == nodes.MULTIPLY and 1e-60 < first * last < 1e60:
        unit = first * last
    elif operation == nodes.DIVIDE and first == last:
        unit = 1.0
    else:
        additive = operation not in (nodes.MULTIPLY, nodes.DIVIDE)
        unit = (first if expressions[0].constant is None else last) if additive else 1.0
        expressions = [_in_unit(each, unit) for each in operands]
    symbols = tuple(symbol for each in operands for symbol in each.symbols)
    return _Part(formulas.combine(operation, *expressions), unit, symbols)


def _in_unit(part: _Part, unit: float) -> Expression:
    if part.unit == unit:
        return part.expression
    if part.expression.constant is not None:
        return number(float(f"{part.expression.constant * unit / part.unit:.12g}"))
    divisor = number(float(f"{part.unit / unit:.12g}"))
    return formulas.combine(nodes.DIVIDE, part.expression, divisor)


def _terminal(
    row: int,
    vocabulary: Vocabulary,
    scalers: Scalers,
    altered: frozenset[Reading],
    unknown: frozenset[Reading],
) -> _Part:
    terminal = vocabulary.compiled.terminals[row]
    centre, unit = scalers[terminal.scaler]
    plus = int(terminal.plus), int(terminal.plus_lag)
    minus = int(terminal.minus), int(terminal.minus_lag)
    if row in (NOTHING, CONSTANT):
        return _Part(number(float(row == CONSTANT)), 1.0)
    if unknown & {plus, minus} or (plus[0] == ZERO and row not in vocabulary.symbols):
        return _Part(number(0.0), unit)
    if row in vocabulary.symbols:
        name, is_level = vocabulary.symbols[row]
        first, minus = _named(name, row, vocabulary, is_level), (Y if is_level else ZERO, 0)
    else:
        first = _reading(plus, vocabulary, altered)
    text = first.expression.text
    if minus[0] != ZERO:
        second = _reading(minus, vocabulary, altered)
        difference = Expression(f"{text} - {second.expression.text}", SUM)
        symbols = first.symbols + second.symbols
        return _Part(difference, unit, symbols, f"({second.expression.text} - {text})")
    if terminal.centred and centre:
        sign = "+" if centre < 0 else "-"
        first = first._replace(expression=Expression(f"{text} {sign} {numeral(abs(centre))}", SUM))
    return first._replace(unit=unit)


def _reading(reading: Reading, vocabulary: Vocabulary, altered: frozenset[Reading]) -> _Part:
    """Print the series or an input at a lag."""
    source, lag = reading
    name, ahead = (None, False) if source == Y else vocabulary.inputs[source - INPUTS]
    if reading not in altered:
        return _Part(Expression(formulas.variable(name, ahead - lag)), math.nan)
    symbol = f"{'y' if source == Y else f'input{1 + source - INPUTS}'}_lag{lag}"
    return _named(symbol, vocabulary.row_of(source, lag), vocabulary, False)


def _named(name: str, terminal: int, vocabulary: Vocabulary, is_level: bool) -> _Part:
    while any(name == taken for taken, _ in vocabulary.inputs):
        name += "_"
    return _Part(Expression(name), math.nan, (Symbol(name, terminal, is_level),))
