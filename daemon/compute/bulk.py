"""Gives one command to many series, as a pipeline does when it stops."""

import asyncio
from collections.abc import AsyncIterator, Sequence

from ..resources import Resources
from ..tasks import is_set_within
from .live import Command
from .scheduler import Scheduler
from .series import SeriesProcessor, Task

_SERIES_IN_A_BATCH = 200


async def run_on_each(
    series: Sequence[SeriesProcessor], command: Command, resources: Resources, deadline: float
) -> AsyncIterator[list[Task]]:
    """Yield the tasks that are done, in batches, until `deadline` on the event loop's clock.

    No scheduler may be running these series, and any tasks that they have left are dropped.
    """
    clock = asyncio.get_running_loop().time
    for start in range(0, len(series), _SERIES_IN_A_BATCH):
        if clock() >= deadline:
            return
        scheduler, tasks = Scheduler(resources, lambda: None), []
        for each in series[start : start + _SERIES_IN_A_BATCH]:
            each.queue = None
            tasks.append(task := Task(each.name, command))
            scheduler.submit(each, task)
        try:
            await is_set_within(scheduler.idle, deadline - clock())
        finally:
            scheduler.halt()
        await scheduler.idle.wait()
        if scheduler.error:
            raise scheduler.error
        yield [task for task in tasks if task.done]
