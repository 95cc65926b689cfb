"""Stable ids for the terminals of stored programs.

A node refers to a terminal by its row in the data matrix, and a later release may order those rows
differently. A model therefore stores the id of each row beside its programs, and renumbers the
programs when it restores them.
"""

import json
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from . import nodes
from .nodes import Program, argument, lookup_rows, make_node, opcode, opcodes


def encode_ids(ids: Sequence[str]) -> NDArray[np.uint8]:
    """Return the id of each row as an array that a snapshot can hold: the bytes of a JSON list."""
    return np.frombuffer(json.dumps(list(ids)).encode(), np.uint8)


def decode_ids(stored: NDArray[np.uint8]) -> list[str]:
    """Return the ids that were given to `encode_ids`."""
    return list(json.loads(stored.tobytes()))


def remap_terminals(programs: Program, stored: NDArray[np.uint8], ids: Sequence[str]) -> Program:
    """Return a copy of an array of nodes, renumbered from the `stored` ids to the current `ids`.

    Raises `ValueError` if a node reads a terminal that is not among the current ids.
    """
    stored_ids, rows = decode_ids(stored), {name: row for row, name in enumerate(ids)}

    def new_row(row: int) -> int:
        if stored_ids[row] not in rows:
            raise ValueError(f"a stored program reads the unknown terminal {stored_ids[row]!r}")
        return rows[stored_ids[row]]

    def renumbered(node: int) -> int:
        if opcode(node) == nodes.LOOKUP:
            first_row, longest = lookup_rows(node)
            return nodes.lookup(new_row(first_row), longest)
        return make_node(opcode(node), new_row(argument(node)))

    remapped = programs.copy()
    if stored_ids != list(ids):
        reading = np.isin(opcodes(programs), (nodes.TERMINAL, nodes.FLAG, nodes.LOOKUP))
        distinct = np.unique(programs[reading])
        places = np.searchsorted(distinct, programs[reading])
        remapped[reading] = np.array([renumbered(node) for node in distinct.tolist()])[places]
    return remapped
