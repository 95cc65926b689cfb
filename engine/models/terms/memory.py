"""Working memory. It belongs to a thread and holds no state, so a series at rest costs none."""

import threading

import numpy as np

from ...programs.interpreter import new_scratch, new_table
from .fitting import Fit
from .runs import Room
from .search import POPULATION, Nursery
from .smoothers import INPUTS, ONE
from .solutions import MAX_NODES, MAX_TERMS, Point
from .table import Data


class _Kept(threading.local):
    data: Data | None = None
    room: Room | None = None
    owner: object = None
    """What `data` was last filled for."""


kept = _Kept()


def data_for(inputs: int, terminals: int, columns: int) -> Data:
    """Return this thread's tables, enlarged if need be."""
    wanted = (INPUTS + inputs, terminals, columns)
    held = (0, 0, 0)
    if kept.data is not None:
        held = (len(kept.data.sources), len(kept.data.table), kept.data.sources.shape[1])
        if held[0] >= wanted[0] and held[1] >= terminals and held[2] >= columns:
            return kept.data
    rows, terminals, columns = map(max, held, wanted)
    sources = np.zeros((rows, columns))
    sources[ONE] = 1
    kept.data = Data(sources, new_table(terminals, columns), *new_table(2, columns))
    return kept.data


def room_for(terminals: int, rows: int) -> Room:
    """Return this thread's room to evolve, enlarged if need be."""
    if kept.room is not None:
        held = (len(kept.room.point.table) - 1, len(kept.room.fit.weights) - 32)
        if held[0] >= terminals and held[1] >= rows:
            return kept.room
        terminals, rows = map(max, held, (terminals, rows))
    size, width = MAX_TERMS + 3, rows + 16
    fit = Fit(
        columns=new_table(size, width),
        weighted=new_table(size, width),
        weights=new_table(1, width)[0],
        ones=np.ones(width, np.float32),
        products=np.zeros((size, size)),
        swept=np.zeros((size, size)),
        costs=np.zeros(size),
        crossed=np.zeros(size),
        scratch=new_scratch(MAX_NODES, width),
    )
    nursery = Nursery(np.zeros((POPULATION, MAX_NODES), np.int32), np.zeros(POPULATION))
    kept.room = Room(fit, nursery, Point(new_table(terminals + 1, 1), new_scratch(MAX_NODES, 1)))
    return kept.room
