"""The pipeline in this process, over a checkpointer that keeps its records in a dict."""

import asyncio

import msgspec

from dyfor.config.settings import load
from dyfor.daemon.monitor import Monitor
from dyfor.daemon.pipeline import Pipeline
from dyfor.daemon.records import Record
from dyfor.daemon.resources import Resources
from dyfor.daemon.state import StateStore
from dyfor.engine import Forecast
from tests.daemon.decoding.reading import as_bytes


class Memory:
    partition = 0
    ordered = True
    min_commit_interval = 0

    def __init__(self):
        self.records, self.messages, self.offsets = {}, [], []

    async def commit(self, results, series):
        for result in results:
            self.offsets.append(result.offset)
            self.messages += [msgspec.json.decode(x.data, type=Forecast) for x in result.forecasts]
            self.messages += [each.message for each in result.dead_letters]
        for key, value in self.state.update(series):
            self.records[key] = value

    async def idle(self):
        pass

    async def serve(self, batches):
        await Pipeline(self, self.resources).run(batches, asyncio.Event())

    def run(self, values, key=None, **tables):
        """Start from the records, answer some values, and end with no clean stop."""
        settings, before = load(flags=tables), len(self.messages)
        self.state = StateStore({key: value for key, value in self.records.items() if value})

        async def batches():
            yield [Record(offset, as_bytes(each), key) for offset, each in enumerate(values)]

        async def main():
            self.resources = Resources(settings, Monitor(settings.monitor))
            await self.serve(batches())

        asyncio.run(main())
        return self.messages[before:]
