"""Running the tasks that a study still lacks."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from ...support import Clock, InputError
from ...support.process import Worker
from .run import Row, Task, run_isolated
from .store import Store


def run_study(
    tasks: Sequence[Task],
    store: Store,
    clock: Clock,
    workers: int = 1,
    scheduler: str | None = None,
    retry: bool = False,
) -> list[Row]:
    """A row per task, in order. Those that are saved are not run again, unless they failed and `retry` is set."""
    saved = store.rows()
    waiting = [task for task in tasks if task.key not in saved or (retry and saved[task.key]["status"] == "error")]
    clock.tick("running the study", 1 - len(waiting) / len(tasks))
    finished = _locally(waiting, workers) if scheduler is None or not waiting else _on_cluster(waiting, scheduler)
    for done, (task, row) in enumerate(finished, start=len(tasks) - len(waiting) + 1):
        store.save(task.key, row)
        clock.tick("running the study", done / len(tasks))
    saved = store.rows()
    return [{**saved[task.key], **task.names} for task in tasks]


def _locally(tasks: Sequence[Task], workers: int) -> Iterator[tuple[Task, Row]]:
    pool, started = ThreadPoolExecutor(workers), list[Worker]()

    def run(task: Task) -> Row:
        worker = Worker()
        started.append(worker)
        return run_isolated(task, worker)

    try:
        futures = {pool.submit(run, task): task for task in tasks}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:  # after an interruption, do not wait for the runs that are under way
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in started:
            worker.close()


def _on_cluster(tasks: Sequence[Task], scheduler: str) -> Iterator[tuple[Task, Row]]:
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask; in the checkout, run pip install ".[dask]"') from error
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from error
    with client:
        futures = {client.submit(run_isolated, task, pure=False): task for task in tasks}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:  # Dask has already tried it on other workers
                yield futures[future], futures[future].row("error", notes="its workers died")
            except Exception as error:
                raise InputError(
                    f"the cluster failed ({error!r}); the rows so far are saved, so run it again"
                ) from error
