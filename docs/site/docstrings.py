"""Let the reference show the examples in docstrings as code."""

import re
from typing import Any

import griffe


class Examples(griffe.Extension):
    """Griffe reads ``>>>`` as code only under "Examples:", and our docstrings say "Example:"."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
