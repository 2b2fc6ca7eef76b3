import asyncio

from store.sql.shared_reads import SharedReads


class Table:
    """A read returns the value as it was when the read began, once `release` is set."""

    def __init__(self, failures=0):
        self.value = self.reads = 0
        self.failures = failures
        self.began = asyncio.Event()
        self.release = asyncio.Event()
        self.shared = SharedReads()

    async def read(self):
        self.reads += 1
        value = self.value
        self.began.set()
        await self.release.wait()
        if self.failures:
            self.failures -= 1
            raise ConnectionError
        return value

    def ask(self, name="row"):
        return asyncio.create_task(self.shared.run(name, self.read))


def test_only_equal_reads_are_shared_and_none_that_has_begun():
    async def scenario():
        table = Table()
        before = [table.ask(), table.ask(), table.ask(), table.ask("other row")]
        await table.began.wait()
        table.value = 1
        after = table.ask()
        table.release.set()
        return await asyncio.gather(*before, after), table.reads

    assert asyncio.run(scenario()) == ([0, 0, 0, 0, 1], 3)


def test_a_failure_or_a_cancellation_stays_with_its_own_caller():
    async def scenario(failures, cancelled):
        table = Table(failures)
        tasks = [table.ask() for _ in range(3)]
        await table.began.wait()
        for place in cancelled:
            tasks[place].cancel()
        table.release.set()
        return list(map(type, await asyncio.gather(*tasks, return_exceptions=True)))

    assert asyncio.run(scenario(1, [])) == [ConnectionError, int, int]
    assert asyncio.run(scenario(0, [0])) == [asyncio.CancelledError, int, int]
    assert asyncio.run(scenario(0, [1])) == [int, asyncio.CancelledError, int]
