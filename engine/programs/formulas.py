"""A program as text, and the value of that text.

A formula is a Python expression over the protected functions. Every simplification is exact in
float64, so the text evaluates to `value` and not merely near it.
"""

import json
import keyword
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from . import nodes
from .nodes import Program
from .periods import PRIMITIVES
from .primitives import FUNCTIONS

CHOICE, EITHER, BOTH, NEGATION, COMPARISON, SUM, PRODUCT, ATOM = range(8)
"""How tightly an expression binds, loosest first."""

_INFIX = {
    **dict.fromkeys([nodes.ADD, nodes.SUBTRACT], SUM),
    **dict.fromkeys([nodes.MULTIPLY, nodes.DIVIDE], PRODUCT),
    **dict.fromkeys([nodes.GREATER, nodes.LESS], COMPARISON),
    nodes.AND: BOTH,
    nodes.OR: EITHER,
}
_RESERVED = {"y", "t", "ratio", "inputs", *PRIMITIVES, *(each.name for each in FUNCTIONS.values())}


class Text(NamedTuple):
    """An expression."""

    text: str
    binding: int = ATOM
    known: float | None = None
    """Its value, where that does not depend on the data."""

    def within(self, binding: int) -> str:
        """Return the text, in brackets if it binds less tightly than this."""
        return self.text if self.binding >= binding else f"({self.text})"


def variable(name: str | None, offset: int) -> str:
    """Write the series (for None) or an input at time `t + offset`, as `y[t-3]` or `temp[t]`."""
    if name is None:
        name = "y"
    elif not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
        name = f"inputs[{json.dumps(name)}]"
    elif name in _RESERVED:
        name = f'inputs["{name}"]'
    return name + moment(offset)


def moment(offset: int) -> str:
    """Write the subscript of time `t + offset`."""
    return f"[t{offset:+}]" if offset else "[t]"


def numeral(value: float) -> str:
    """Write a number exactly, in as few digits as that takes."""
    return repr(value).removesuffix(".0")


def number(value: float) -> Text:
    """Return a number as an expression."""
    return Text(numeral(value), PRODUCT if value < 0 else ATOM, value)


def formula(program: Program, terminals: Sequence[Text] | Mapping[int, Text]) -> Text:
    """Write a program, given the text of each row it reads.

    The text of a lookup's first row has `{}` where the period goes.
    """
    stack: list[Text] = []
    for node in reversed(program.tolist()):
        operation, argument = node & 255, node >> 8
        if operation in (nodes.TERMINAL, nodes.FLAG):
            stack.append(terminals[argument])
        elif operation == nodes.CONSTANT:
            stack.append(number(argument / nodes.CONSTANT_SCALE))
        elif operation == nodes.TRUTH:
            stack.append(_known(bool(argument)))
        elif operation == nodes.LOOKUP:
            row, longest = divmod(argument, nodes.PERIODS)
            period = stack.pop()
            if period.known is None:
                written = f"min({longest}, abs({period.text}))"
            else:
                written = str(int(min(longest, abs(period.known))))
            stack.append(terminals[row]._replace(text=terminals[row].text.format(written)))
        else:
            operands = [stack.pop() for _ in range(FUNCTIONS[operation].arity)]
            stack.append(combine(operation, *operands))
    return stack[0]


def value(program: Program, terminals: Sequence[float]) -> float:
    """Return what a program's formula comes to in float64, given the value of each row."""
    stack: list[float] = []
    for node in reversed(program.tolist()):
        operation, argument = node & 255, node >> 8
        if operation in (nodes.TERMINAL, nodes.FLAG):
            stack.append(terminals[argument])
        elif operation in (nodes.CONSTANT, nodes.TRUTH):
            stack.append(argument / nodes.CONSTANT_SCALE)
        elif operation == nodes.LOOKUP:
            row, longest = divmod(argument, nodes.PERIODS)
            stack.append(terminals[row + int(min(longest, abs(stack.pop())))])
        else:
            function = FUNCTIONS[operation]
            stack.append(function.exact(*[stack.pop() for _ in range(function.arity)]))
    return float(stack[0])


def combine(operation: int, *operands: Text) -> Text:
    """Write a function of expressions, simplified."""
    if (simpler := _simplified(operation, *operands)) is not None:
        return simpler
    written = _written(operation, *operands)
    if any(operand.known is None for operand in operands):
        return written
    result = FUNCTIONS[operation].exact(*(operand.known for operand in operands))
    if not math.isfinite(result):
        return written
    folded = _known(result)
    shorter = isinstance(result, bool) or len(folded.text) <= len(written.text)
    return folded if shorter else written._replace(known=result)


def _known(result: float) -> Text:
    return Text(str(result), ATOM, result) if isinstance(result, bool) else number(result)


def _written(operation: int, a: Text, *others: Text) -> Text:
    name = FUNCTIONS[operation].name
    if name == "if":
        chosen, condition, otherwise = (each.within(EITHER) for each in (others[0], a, others[1]))
        return Text(f"{chosen} if {condition} else {otherwise}", CHOICE)
    if operation == nodes.NOT:
        return Text(f"not {a.within(NEGATION)}", NEGATION)
    if operation not in _INFIX:
        return Text(f"{name}({', '.join(each.text for each in (a, *others))})")
    binding, b = _INFIX[operation], others[0]
    if operation in (nodes.ADD, nodes.MULTIPLY) and b.binding == binding < a.binding:
        a, b = b, a  # This saves brackets, where regrouping would change the rounding.
    if binding == SUM and b.known is not None and b.known < 0 and b == number(b.known):
        name, b = "-" if operation == nodes.ADD else "+", number(-b.known)
    symbol = name if binding == PRODUCT else f" {name} "
    return Text(f"{a.within(binding)}{symbol}{b.within(binding + (binding >= SUM))}", binding)


def _simplified(
    operation: int, a: Text, b: Text | None = None, c: Text | None = None
) -> Text | None:
    if b is None:
        return None
    if c is not None:
        return b if a.known or b == c else None if a.known is None else c
    if a == b:
        if operation in (nodes.MIN, nodes.MAX, nodes.AND, nodes.OR):
            return a
        results = {nodes.SUBTRACT: 0.0, nodes.DIVIDE: 1.0, nodes.GREATER: False, nodes.LESS: False}
        if operation in results:
            return _known(results[operation])
    if operation in (nodes.ADD, nodes.SUBTRACT, nodes.OR) and b.known == 0:
        return a
    if operation in (nodes.MULTIPLY, nodes.DIVIDE, nodes.AND) and b.known == 1:
        return a
    if operation == nodes.DIVIDE and b.known == 0:
        return number(1.0)
    if operation in (nodes.ADD, nodes.OR) and a.known == 0:
        return b
    if operation in (nodes.MULTIPLY, nodes.AND) and a.known == 1:
        return b
    absorbing = {nodes.MULTIPLY: 0, nodes.AND: 0, nodes.OR: 1}.get(operation, math.nan)
    return a if a.known == absorbing else b if b.known == absorbing else None
