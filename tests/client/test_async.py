import asyncio

import pytest

from evotell_client import AsyncClient, AsyncStudy, Client, Float, NotFoundError, Study
from tests.proxy import Proxy

X = [Float("x", 0, 1)]


def public(cls):
    return {name for name in dir(cls) if not name.startswith("_")}


def test_it_has_the_same_calls():
    assert public(AsyncStudy) == public(Study)
    assert public(AsyncClient) ^ public(Client) == {"close", "aclose"}


def test_whole_study_through_lost_replies(url, name, tmp_path):
    troubles = [None, "drop", None, "drop"]

    async def main(url):
        async with AsyncClient(url) as client:
            study = await client.create_study(name, X, budget=3)
            while trial := await study.ask():
                await study.tell(trial, trial.number)
            assert [trial.value for trial in await study.trials()] == [0, 1, 2]
            await study.export_csv(tmp_path / "a.csv")
            assert (await study.import_csv(tmp_path / "a.csv")).duplicates == 3
            with pytest.raises(NotFoundError):
                await client.study("nobody").export_csv(tmp_path / "a.csv")

    with Proxy(url, spoil=lambda *_: troubles.pop(0) if troubles else None) as proxy:
        asyncio.run(main(proxy.url))
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.parametrize("jobs", [1, 3])
def test_optimize_runs_coroutines_together_and_cancelling_gives_trials_back(url, name, jobs):
    async def main():
        together, started = asyncio.Barrier(jobs), asyncio.Barrier(jobs + 1)

        async def forever(_):
            await started.wait()
            await asyncio.sleep(600)

        async with AsyncClient(url) as client, asyncio.timeout(30):
            study = await client.create_study(name, X, budget=jobs)
            task = asyncio.create_task(study.optimize(forever, jobs=jobs))
            await started.wait()
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await task
            assert [trial.attempts for trial in await study.trials()] == [0] * jobs
            assert (await study.optimize(lambda _: together.wait(), jobs=jobs)).value == 0

    asyncio.run(main())
