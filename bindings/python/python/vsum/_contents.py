"""What one manifest says, and results in the types that it asks for."""

import functools
from typing import Any

from . import _index, _native, _results, _values
from ._errors import StaleError, warn
from ._releases import Bytes, origin


class Contents:
    """What one manifest says, each part worked out when it is first needed."""

    def __init__(self, manifest: _native.Manifest) -> None:
        self.manifest = manifest
        self.summary = manifest.summary()

    @functools.cached_property
    def metadata(self) -> dict[str, Any]:
        text = self.summary["metadata"]
        # Another program may keep other text there.
        return _values.loads(text) if text and text.startswith('{"python":1,') else {}

    @functools.cached_property
    def index(self) -> Any:
        return _index.read_index(self.metadata, self.manifest.labels(), self.summary["rows"])

    @functools.cached_property
    def types(self) -> dict[str, str]:
        """The type of each column, if the table was encoded from memory."""
        types: dict[str, str] = self.metadata.get("types", {})
        return types

    @functools.cached_property
    def float_columns(self) -> set[str]:
        """Their names, without regard to case, which a weight's name need not match."""
        return {name.casefold() for name, kind in self.types.items() if kind == "float64"}

    def result(self, outcome: dict[str, Any], form: _results.Form, exact: bool | None) -> Any:
        warn(outcome["notes"])
        value, attrs = outcome["value"], origin(outcome["store_id"], outcome["release"])

        def marked(plain: bytes) -> bytes:
            if "release" not in attrs:
                return plain
            data = Bytes(plain)
            data.attrs = dict(attrs)
            return data

        if isinstance(value, bytes):
            return marked(value)
        if isinstance(value, list):
            return [marked(item) for item in value]
        if outcome["store_id"] != bytes(self.summary["store_id"]):
            raise StaleError("the table has a newer release than the request was made for: ask again")
        attrs |= {name: outcome["costs"][name] for name in ("scheme", "upload_bytes", "download_bytes")}
        return _results.table_of(value, form, self.types, exact, lambda: self.index, attrs)
