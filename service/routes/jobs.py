"""Routes that start, read and cancel training jobs."""

from typing import Annotated

from fastapi import Query

from service.http.dependencies import Db, ExistingDataset
from service.http.replies import Reply, add_warning
from service.http.routing import guarded_router
from service.schemas.models import JobList, JobOrder, Serial
from store.domain import limits
from store.training import jobs
from store.training.job_warnings import job_warnings
from store.training.jobs import Job

router = guarded_router("Jobs")


@router.post("/jobs", status_code=202, response_model=Job)
def start_job(dataset: ExistingDataset, db: Db, order: JobOrder | None = None) -> Reply:
    """Queue a training job. `{}` is a good request. If the data does not suit the job, the reply has `warnings`.

    A dataset runs one job at a time.
    """
    order = order or JobOrder()
    warnings = job_warnings(db, dataset, order.model, jobs.parse_params(order.model, order.params))
    reply = Reply(jobs.request_job(db, dataset, jobs.JobRequest(order.model, order.params, order.tune)), 202)
    for warning in warnings:
        add_warning(reply, warning)
    return reply


@router.get("/jobs")
def list_jobs(
    dataset: ExistingDataset, db: Db, limit: Annotated[int, Query(ge=1, le=limits.MAX_PAGE)] = 100
) -> JobList:
    """List jobs, the newest first."""
    return JobList(jobs=jobs.list_jobs(db, dataset, limit))


@router.get("/jobs/{job_id}")
def get_job(dataset: ExistingDataset, db: Db, job_id: Serial) -> Job:
    """A job's status and progress."""
    return jobs.get_job(db, dataset, job_id)


@router.post("/jobs/{job_id}/cancel")
def cancel_job(dataset: ExistingDataset, db: Db, job_id: Serial) -> Job:
    """Cancel a job that has not ended. It will publish nothing."""
    return jobs.cancel_job(db, dataset, job_id)
