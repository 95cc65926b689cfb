"""Evaluates the text of a formula as its reader would, with the protected functions."""

import ast
import math
import statistics


def _clipped(x, limit):
    return max(-limit, min(limit, x))


def _latest(series, period):
    return [series[max(0, len(series) - 1 - back)] for back in range(max(1, int(period)))]


FUNCTIONS = {
    "offset": lambda series, period: _latest(series, int(period) + 1)[-1],
    "average": lambda series, period: statistics.fmean(_latest(series, period)),
    "lowest": lambda series, period: min(_latest(series, period)),
    "highest": lambda series, period: max(_latest(series, period)),
    "deviation": lambda series, period: statistics.pstdev(_latest(series, period)),
    "divide": lambda a, b: a / b if b else 1.0,
    "sin": lambda x: math.sin(_clipped(x, 10_000)),
    "cos": lambda x: math.cos(_clipped(x, 10_000)),
    "exp": lambda x: math.exp(_clipped(x, 20)),
    "sqrt": lambda x: math.sqrt(abs(x)),
    "ln": lambda x: math.log(abs(x)) if x else 0.0,
    "abs": abs,
    "min": min,
    "max": max,
}


class _Protect(ast.NodeTransformer):
    def visit_BinOp(self, node):
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            return ast.Call(ast.Name("divide", ast.Load()), [node.left, node.right], [])
        return node


def evaluate(formula, y, inputs=None, where=None):
    """`y` ends at time t. Each of `inputs` starts where `y` does, and goes on if known ahead."""
    tree = ast.fix_missing_locations(_Protect().visit(ast.parse(formula, mode="eval")))
    names = {**(inputs or {}), **FUNCTIONS, **(where or {})}
    names |= {"inputs": inputs, "y": y, "t": len(y) - 1}
    return eval(compile(tree, "formula", "eval"), {"__builtins__": {}}, names)
