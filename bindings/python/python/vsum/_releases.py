"""A published list's releases, and which of them its nodes hold."""

import dataclasses
from datetime import datetime, timezone
from typing import Any, TypedDict


class Release(TypedDict):
    """Which release of which list a result is from. As a plain dict, it can be saved with a frame."""

    name: str
    number: int
    #: Times such as "2030-01-31T12:00:00Z".
    issued: str
    expires: str
    #: How old the release was when it was asked.
    age_seconds: int
    #: The number of a later release that too few nodes hold so far, if there is one.
    newer: int | None


def _time(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


def release_of(fields: dict[str, Any] | None) -> Release | None:
    if fields is None:
        return None
    return Release(
        name=fields["name"],
        number=fields["number"],
        issued=_time(fields["issued"]),
        expires=_time(fields["expires"]),
        age_seconds=fields["age_seconds"],
        newer=fields["newer"],
    )


def origin(store_id: bytes, fields: dict[str, Any] | None) -> dict[str, Any]:
    """The `attrs` that say what a result is from."""
    return {"store_id": store_id.hex()} | ({"release": release_of(fields)} if fields else {})


class Bytes(bytes):
    """A file, record or sum from a published list. `attrs["release"]` says from which release."""

    attrs: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class NodeStatus:
    """A node's newest release, or else what is wrong with it."""

    url: str
    release: Release | None
    error: str | None


@dataclasses.dataclass(frozen=True)
class Status:
    """The release that a request would use, or why it would fail. It is true if requests would work."""

    release: Release | None
    error: str | None
    #: In shard order.
    nodes: list[NodeStatus]

    def __bool__(self) -> bool:
        return self.error is None
