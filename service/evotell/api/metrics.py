"""What Prometheus sees: this server's requests, and the studies as the database has them."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evotell.store.errors import StoreError
from evotell.studies import Studies

_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5, 30)

log = logging.getLogger(__name__)


def new_registry(studies: Studies) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_StudyCollector(studies))
    return registry


class MeasureRequests:
    """Counts, times and logs requests by their route, never by what a user has put in the URL."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._requests = Counter(
            "evotell_requests", "Requests answered.", ["route", "status"], registry=registry
        )
        self._seconds = Histogram(
            "evotell_request_seconds",
            "Time to answer, with any wait for work.",
            ["route"],
            registry=registry,
            buckets=_BUCKETS,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, status = time.perf_counter(), 500

        async def watch(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, watch)
        finally:
            if scope["type"] == "http":
                route = getattr(scope.get("route"), "name", "none")
                seconds = time.perf_counter() - began
                self._requests.labels(route, status).inc()
                self._seconds.labels(route).observe(seconds)
                log.debug("request", extra={"route": route, "status": status, "seconds": seconds})


class _StudyCollector(Collector):
    def __init__(self, studies: Studies) -> None:
        self._studies = studies

    def collect(self) -> Iterator[GaugeMetricFamily]:
        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"evotell_{name}", meaning, labels=["study", *labels])

        state = gauge("study_state", "1 for the state that the study is in.", "state")
        trials = gauge("trials", "Trials by state.", "state")
        budget = gauge("budget", "The most trials that the study hands out.")
        best = gauge("best_value", "The best feasible value.")
        last = gauge("last_result_timestamp_seconds", "When the last result came.")
        is_up = False
        with suppress(StoreError):  # The other metrics matter all the more then.
            infos, is_up = self._studies.all(), True
            for info in infos:
                state.add_metric([info.name, info.state], 1)
                budget.add_metric([info.name], info.budget)
                for kind, count in info.counts:
                    trials.add_metric([info.name, kind], count)
                if info.best and info.best.feasible and info.best.value is not None:
                    best.add_metric([info.name], info.best.value)
                if info.last_result_at:
                    last.add_metric([info.name], info.last_result_at.timestamp())
        yield from (state, trials, budget, best, last)
        yield GaugeMetricFamily("evotell_database_up", "1 if the database answers.", is_up)
