"""Many recordings to Parquet, in one process or on a Dask cluster.

``run`` takes the steps in order: ``continuing`` holds the settings against those of earlier runs, and ``revision``
reads their shards into the ``ledger``. The ``planner`` holds against it what ``discovery`` finds, while
``executors`` hand out tasks, ``computing`` does each, and ``store`` publishes its shard.
"""

from ecgtorch.archive.entry import featurize
from ecgtorch.archive.tasks import Featurized

__all__ = ["Featurized", "featurize"]
