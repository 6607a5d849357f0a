"""Checking the workflow's settings against their schema."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from simulations.bundle import WORKFLOW
from stpde import InputError

WORDS = {"null": None, "true": True, "false": False}


def checked_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    defaults = yaml.safe_load((WORKFLOW / "config.yaml").read_bytes())
    settings = defaults | {key: as_typed(value) for key, value in config.items()}
    if isinstance(settings["studies"], list):  # a data set may be named for its year
        settings["studies"] = list(map(str, settings["studies"]))
    presets = [None, *(file.stem for file in (WORKFLOW / "presets").glob("*.yaml"))]
    if settings["preset"] not in presets:
        raise InputError(unknown_name(settings["preset"], "presets", list(map(str, presets[1:]))))
    check_config(settings, {})
    return settings


def preset_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    name = settings["preset"]
    return yaml.safe_load((WORKFLOW / "presets" / f"{name}.yaml").read_bytes()) if name else {}


def as_typed(value: Any) -> Any:
    """Snakemake's command line gives as text null, all within a mapping, and a list like [*a]."""
    if isinstance(value, Mapping):
        return _typed_within(value)
    if isinstance(value, str) and re.fullmatch(r"\[.*\*.*\]", value):
        return [word.strip() for word in value[1:-1].split(",")]
    return None if value == "null" else value


def _typed_within(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _typed_within(it) for key, it in value.items()}
    if isinstance(value, list):
        return list(map(_typed_within, value))
    if not isinstance(value, str):
        return value
    for number in (int, float):
        with suppress(ValueError):
            return number(value)
    return WORDS.get(value.lower(), value)


def check_config(config: Mapping[str, Any], names: Mapping[str, Iterable[str]]) -> None:
    """Refuse whatever breaks the schema. `names` holds the valid items or keys of some settings."""
    schema = yaml.safe_load((WORKFLOW / "config.schema.yaml").read_text(encoding="utf-8"))
    for key, valid in names.items():
        rules = schema["properties"][key]
        rules["items" if "items" in rules else "propertyNames"] = {"enum": list(valid)}
    problems = [_explain(error) for error in Draft202012Validator(schema).iter_errors(config)]
    if problems:
        raise InputError("\n".join(problems))


def _explain(error: ValidationError) -> str:
    schema: Any = error.schema
    if error.validator == "additionalProperties":
        valid = list(schema["properties"])
        given: Any = error.instance
        return "\n".join(
            unknown_name(key, "config keys", valid) for key in given if key not in valid
        )
    key = error.path[0]
    if error.validator == "enum":
        kind = "data sets, and not among the simulated studies" if key == "replicates" else str(key)
        return unknown_name(error.instance, kind, schema["enum"])
    wants_list = error.validator == "type" and "array" in schema["type"]
    hint = f" Write {key}=[{error.instance}]." if wants_list and len(error.path) == 1 else ""
    return f"Bad setting for {key}: {error.message}.{hint}"


def unknown_name(name: object, kind: str, valid: list[str]) -> str:
    guess = "".join(f" Did you mean {close!r}?" for close in get_close_matches(str(name), valid, 1))
    return f"{name!r} is not among the {kind}: {', '.join(valid)}.{guess}"
