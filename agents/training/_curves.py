"""A run's curves for TensorBoard. Its own writer works on a thread, where a full disk cannot end the run cleanly."""

import time
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import KVWriter, Logger
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from ebus_gym import InputError


class _Events(KVWriter):
    def __init__(self, folder: Path) -> None:
        self._path = folder / f"events.out.tfevents.{time.time_ns()}"

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0) -> None:
        shown = {key: value for key, value in key_values.items() if "tensorboard" not in key_excluded[key]}
        summary = Summary(value=[Summary.Value(tag=key, simple_value=float(value)) for key, value in shown.items()])
        try:
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("ab") as file:
                if not file.tell():
                    RecordWriter(file).write(Event(file_version="brain.Event:2").SerializeToString())
                RecordWriter(file).write(Event(wall_time=time.time(), step=step, summary=summary).SerializeToString())
        except OSError as error:
            raise InputError(f"Cannot write {self._path}: {error.strerror}.") from error


def curve_logger(folder: Path) -> Logger:
    return Logger(str(folder), [_Events(folder)])
