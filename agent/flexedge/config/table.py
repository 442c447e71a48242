"""What every table of settings shares: strict keys, paths beside the file, and clear errors."""

import difflib
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from flexedge.errors import InputError
from flexedge.files.text import read_text


def suggestion(word: str, choices: list[str]) -> str:
    """A hint that ends an error message: the nearest choice, or all of them if they are few."""
    close = difflib.get_close_matches(word, choices, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}" if len(choices) < 30 else "check its spelling"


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

T = TypeVar("T", bound=Table)


def load_settings(kind: type[T], path: Path) -> T:
    """Read a TOML file into `kind`, or say what is wrong with it and where."""
    try:
        data = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Fix that line.") from None
    try:
        return kind.model_validate(data, context={"folder": path.resolve().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None


def explain(error: ValidationError) -> str:
    """Each fault as `place: cause`, on one line. Values are left out: they may be passwords."""
    faults = []
    for fault in error.errors():
        place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if fault["type"] == "missing":
            cause = "is missing; add it"
        faults.append(f"{place.lstrip('.')}: {cause}" if place else cause)
    return "; ".join(faults[:5])
