"""[storage]: what is kept on disk."""

from pydantic import Field

from flexedge.config.table import Table


class StorageSettings(Table):
    keep_days: int = Field(1100, ge=70, description="Steps older than this are deleted.")
