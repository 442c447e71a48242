"""The options that settle an ambiguous INPUT."""

import functools
from collections.abc import Callable
from typing import Any


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options to a command, which gets them as one `FileOptions` named `options`."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        from flexedge.inputs.files import FileOptions

        command(options=FileOptions(), **arguments)

    return with_options
