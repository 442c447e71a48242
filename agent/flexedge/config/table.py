"""What every table of settings shares: strict keys, paths beside the file, and clear errors."""

from pathlib import Path
from typing import Annotated, Any, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, model_validator

from flexedge.errors import suggestion


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _keys_are_known(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                hint = _home_of(key, cls) or suggestion(key, list(cls.model_fields))
                raise ValueError(f"unknown key {key!r}; {hint}")
        return data


def _home_of(key: str, parent: type[Table]) -> str | None:
    for name, field in parent.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Table) and key in kind.model_fields:
                return f"it belongs under [{name}]"
    return None


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path.expanduser()


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, sorted(available_timezones()))
        raise ValueError(f"{name!r} is no time zone such as 'America/Chicago'; {hint}") from None
    return name


def _divides_an_hour(minutes: int) -> int:
    if minutes < 1 or 60 % minutes:
        raise ValueError("must divide an hour: 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30 or 60")
    return minutes


LocalPath = Annotated[Path, AfterValidator(_beside_settings)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
StepMinutes = Annotated[int, AfterValidator(_divides_an_hour)]
