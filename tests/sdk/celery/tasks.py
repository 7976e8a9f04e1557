"""A Celery application, as docs/migrating.md sets one up."""

import os
from pathlib import Path

from celery import Celery

app = Celery(broker=os.environ["BROKER_URL"])


@app.task
def add(left, right, path):
    Path(path).write_text(str(left + right))
