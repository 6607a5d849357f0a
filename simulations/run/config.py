"""Checking the workflow's settings against their schema."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from simulations.bundle import WORKFLOW
from stpde import InputError


def as_typed(value: Any) -> Any:
    """Snakemake's command line gives null, and the numbers in a mapping, as text."""
    if isinstance(value, Mapping):
        return {key: int(it) if str(it).isdecimal() else it for key, it in value.items()}
    return None if value == "null" else value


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
        kind = "simulated studies" if key == "replicates" else str(key)
        return unknown_name(error.instance, kind, schema["enum"])
    wants_list = error.validator == "type" and "array" in schema["type"]
    hint = f" Write {key}=[{error.instance}]." if wants_list else ""
    return f"Bad setting for {key}: {error.message}.{hint}"


def unknown_name(name: object, kind: str, valid: list[str]) -> str:
    guess = "".join(f" Did you mean {close!r}?" for close in get_close_matches(str(name), valid, 1))
    return f"{name!r} is not among the {kind}: {', '.join(valid)}.{guess}"
