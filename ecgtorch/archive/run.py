"""One run from start to end: look, lock, recall, compute while the listing goes on, publish."""

import gc
import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from ecgtorch import __version__
from ecgtorch.analysis.summary import NOTICE
from ecgtorch.archive.computing.columns import Layout
from ecgtorch.archive.computing.engine import engine_for
from ecgtorch.archive.computing.shard_maker import ShardMaker
from ecgtorch.archive.computing.sources import contents_at
from ecgtorch.archive.continuing import must_rebuild, with_earlier
from ecgtorch.archive.discovery.inputs import Inputs
from ecgtorch.archive.discovery.paths import printable
from ecgtorch.archive.executors.cluster import connect, on_cluster
from ecgtorch.archive.executors.threads import in_threads
from ecgtorch.archive.ledger import Ledger
from ecgtorch.archive.planner import Planner
from ecgtorch.archive.progress import Meter
from ecgtorch.archive.revision import Revision
from ecgtorch.archive.settings import Settings
from ecgtorch.archive.store.folder import OutputFolder
from ecgtorch.archive.store.shard import new_name, stage, writing
from ecgtorch.archive.tasks import Featurized, Outcome, by_kind
from ecgtorch.errors import ECGError, refusing
from ecgtorch.extras import require

_ERRORS_EVERY_S = 10
_NO_LEDGER = "Cannot keep the list of files. Set TMPDIR to a disk with space."


class Where(NamedTuple):
    """What computes."""

    workers: int | None
    scheduler: str | None
    device: str


def run(
    locations: Sequence[str], out: str, asked: Settings, where: Where, update: bool, progress: bool
) -> Featurized:
    """Do what :func:`ecgtorch.featurize` describes. Bad inputs are refused before anything is written."""
    if where.workers is not None or where.scheduler is not None:
        require("distributed", "cluster")
    home = OutputFolder(out)
    earlier = home.manifest()
    settings = with_earlier(asked, earlier, update)
    own_device = "cpu" if where.scheduler else where.device  # a scheduler's GPUs are elsewhere
    layout = Layout(engine_for(settings, own_device))
    rebuilds = must_rebuild(home.path, earlier, settings, layout.as_json(), update)
    identity = {"settings": settings.as_json(), "columns": layout.as_json()}
    inputs = Inputs(locations)
    with refusing(_NO_LEDGER, sqlite3.OperationalError), ExitStack() as stack:
        meter, ledger = stack.enter_context(Meter(progress)), stack.enter_context(closing(Ledger()))
        planner = Planner(ledger, inputs, partial(contents_at, settings=settings))
        if not planner.look_ahead():
            raise _nothing_in(locations, ledger)
        client = None if where.scheduler is None else stack.enter_context(connect(None, where.scheduler))

        stack.enter_context(home.locked())
        stack.enter_context(writing(home.path))
        if home.manifest() != earlier:
            raise ECGError(f"Another run has just written to {home.path}. Run the same command again.")
        folder = home.successor(identity) if rebuilds else home
        if rebuilds:
            meter.say(f"Analysing every record again. {home.path} keeps its present rows until all are done.")
        carried = layout.carried(
            inputs.types, earlier.get("carried", {}) | folder.manifest().get("carried", {})
        )
        revision = Revision(folder, layout.with_carried(carried), carried)
        manifest = {
            "format_version": 2 if settings.has_several_leads else 1,
            "ecgtorch": __version__,
            "notice": NOTICE,
        }
        folder.write_manifest(manifest | {"finished": False} | identity | {"carried": carried})
        revision.recall(ledger)
        if rebuilds:
            revision.recall_former(home, ledger)
            ledger.keep_failures(home.read_errors())
        ledger.keep_failures(folder.read_errors())
        folder.write_errors(ledger.failures())

        with _frozen_heap(), planner.running():
            if planner.has_work():
                job = ShardMaker(settings, where.device, home.path, folder.scratch, carried)
                with _outcomes(job, planner, meter, client, where.workers) as outcomes:
                    _collect(outcomes, revision, planner, meter)

        counts = _finish(revision, ledger, home)
        if rebuilds:
            home.replace_with_successor()
        home.write_manifest(manifest | {"finished": True} | counts | identity | {"carried": carried})
    return Featurized(
        home.path, meter.done, ledger.skipped, meter.failed, counts["passed_over"], counts["outdated"]
    )


@contextmanager
def _frozen_heap() -> Iterator[None]:
    """Keep the garbage collector off the objects that exist by now. Most are torch's, and it would visit them often."""
    if gc.get_freeze_count():  # the program has seen to it
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _nothing_in(locations: Sequence[str], ledger: Ledger) -> ECGError:
    others = by_kind(Counter(file.kind for file in ledger.passed_over()))
    return ECGError(
        f"There are no recordings in {printable(', '.join(locations[:3]))}{f', only {others}' * bool(others)}. "
        "Folders are searched by extension; name files with another one by a glob."
    )


@contextmanager
def _outcomes(
    job: ShardMaker, planner: Planner, meter: Meter, client: Any, workers: int | None
) -> Iterator[Iterable[Outcome]]:
    """The finished tasks: from the cluster of a ``client``, from new ``workers``, or else from threads."""
    with ExitStack() as stack:
        if workers is not None:
            client = stack.enter_context(connect(min(workers, planner.most_tasks()), None))
        meter.start()
        if client is None:
            yield stack.enter_context(closing(in_threads(job, planner.take, planner.most_tasks())))
        else:
            yield stack.enter_context(closing(on_cluster(client, job.on_worker, planner.take, meter.say)))


def _collect(outcomes: Iterable[Outcome], revision: Revision, planner: Planner, meter: Meter) -> None:
    """Publish each task's shard, after the rows that it replaces are gone."""
    folder, ledger = revision.folder, planner.ledger
    written, when = 0, time.monotonic()
    try:
        for outcome in outcomes:
            with planner.turn:
                ledger.settle(outcome)
                planner.list_inside(outcome.many)
                while edits := ledger.next_edits(only_removals=True):
                    revision.edit(*edits)
                meter.count(outcome, ledger.todo, ledger.weight, planner.is_listing)
                if meter.failed > written and time.monotonic() - when > _ERRORS_EVERY_S:
                    folder.write_errors(ledger.failures())
                    written, when = meter.failed, time.monotonic()
            if outcome.shard is not None:
                folder.publish(outcome.shard)
    except BaseException:
        with suppress(OSError), planner.turn:
            folder.write_errors(ledger.failures())
        raise


def _finish(revision: Revision, ledger: Ledger, home: OutputFolder) -> dict[str, Any]:
    """Write what is left, and give the counts for the manifest."""
    folder = revision.folder
    while edits := ledger.next_edits(only_removals=False):
        revision.edit(*edits)
    for shard, records in ledger.former():
        revision.carry_over(home, shard, records)
    counts = ledger.counts()
    if not counts["records"]:  # readers need a file to take the columns from
        with stage(folder.scratch / (name := new_name()), revision.schemas):
            pass
        folder.publish(name)
    folder.write_errors(ledger.failures())
    folder.write_passed_over(ledger.passed_over())
    return counts | {"passed_over": dict(Counter(file.kind for file in ledger.passed_over()))}
