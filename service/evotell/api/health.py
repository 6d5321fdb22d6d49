"""The routes that machines watch."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from evotell.api.problems import PROBLEM_RESPONSES
from evotell.store.database import Database


def health_routes(database: Database, registry: CollectorRegistry) -> APIRouter:
    router = APIRouter(tags=["health"], responses=PROBLEM_RESPONSES)

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz")
    async def healthz() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @router.head("/readyz", include_in_schema=False)
    @router.get("/readyz")
    def readyz() -> dict[str, str]:
        """The database answers."""
        with database.read() as db:
            db.exec_driver_sql("SELECT 1 FROM studies LIMIT 1").all()
        return {"status": "ok"}

    @router.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        """For Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return router
