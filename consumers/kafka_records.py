"""Records as aiokafka's C parser made them.

aiokafka copies each into a `ConsumerRecord` of eleven fields, which costs as much as validating a trade. The
originals have the three that indexd reads. Only a consumer that asks for this is affected.
"""

from typing import Any

from aiokafka.consumer import fetcher


def uncopied(value: bytes) -> bytes:
    """Give this as a consumer's `value_deserializer`. If aiokafka's internals change, it is only slower."""
    return value


def _as_parsed(partition: object, record: object) -> object:
    return record


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **more: Any) -> None:
        super().__init__(*arguments, **more)
        if getattr(self, "_value_deserializer", None) is uncopied:
            self._consumer_record = _as_parsed


fetcher.PartitionRecords = _PartitionRecords
