"""The pages. Each keeps itself up to date by fetching its own address again."""

import json
import time
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.staticfiles import StaticFiles

from evotell.dashboard import charts
from evotell.dashboard.overview import overview
from evotell.dashboard.pages import page
from evotell.studies import Studies
from evotell.studies.errors import ConflictError, NotFoundError
from evotell_client.protocol import OptimizerInfo, limits

TRIALS_PER_PAGE = 20

Position = Annotated[int, Query(ge=0, le=limits.SAFE_INTEGER)]


def add_dashboard(
    app: FastAPI, studies: Studies, look_inside: Callable[[str], Awaitable[OptimizerInfo]]
) -> None:
    router = APIRouter(include_in_schema=False)

    @router.get("/")
    def study_list(request: Request) -> Response:
        return page(request, "studies.html", studies=studies.all()[::-1], now=time.time())

    @router.get("/studies/{name}")
    async def study_page(
        request: Request, name: str, before: Position = limits.SAFE_INTEGER, axes: Position = 0
    ) -> Response:
        try:
            inside = await look_inside(name)
        except NotFoundError:
            return page(request, "missing.html", 404, name=name)
        except ConflictError:  # Its state is damaged, as the study's reason says.
            inside = None
        return await run_in_threadpool(render_study, request, name, inside, before, axes)

    def render_study(
        request: Request, name: str, inside: OptimizerInfo | None, before: int, first_axis: int
    ) -> Response:
        with studies.reading(name) as study:
            view, count = overview(study), study.trial_count
        stop, size = min(before, count), min(TRIALS_PER_PAGE, view.plan.max_batch)
        start = max(stop - size, 0)
        best = view.info.best
        fit = studies.fit(name) if best and view.plan.goal.measured else None
        return page(
            request,
            "study.html",
            view=view,
            info=view.info,
            inside=inside,
            best_json=json.dumps(best.params, indent=2, ensure_ascii=False) if best else "",
            limited=charts.limited_outputs(view),
            broken=lambda trial: {
                limit.output for limit in view.plan.goal.broken_limits(trial.outputs)
            },
            touched=charts.bounds_touched(view),
            chart=charts.chart_data(view, first_axis) | {"fits": charts.fit_data(fit)},
            fit=fit,
            first_axis=first_axis,
            axes_per_page=charts.AXES_PER_PAGE,
            trials=studies.trials(name, start - 1, stop - start).trials[::-1],
            paging={"start": start, "stop": stop, "size": size, "count": count},
        )

    app.include_router(router)
    app.mount("/static", StaticFiles(packages=[("evotell.dashboard", "static")]))
    app.mount("/plotly", StaticFiles(packages=[("plotly", "package_data")]))
