"""Checking the workflow's settings against their schema."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from simulations.bundle import WORKFLOW
from stpde import InputError


def check_config(config: Mapping[str, Any], names: Mapping[str, Iterable[str]]) -> None:
    """Refuse whatever breaks the schema. `names` holds the valid items of some of its lists."""
    schema = yaml.safe_load((WORKFLOW / "config.schema.yaml").read_text(encoding="utf-8"))
    for key, valid in names.items():
        schema["properties"][key]["items"]["enum"] = list(valid)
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
        return unknown_name(error.instance, str(key), schema["enum"])
    wants_list = error.validator == "type" and "array" in schema["type"]
    hint = f" Write {key}=[{error.instance}]." if wants_list else ""
    return f"Bad setting for {key}: {error.message}.{hint}"


def unknown_name(name: object, kind: str, valid: list[str]) -> str:
    guess = "".join(f" Did you mean {close!r}?" for close in get_close_matches(str(name), valid, 1))
    return f"{name!r} is not among the {kind}: {', '.join(valid)}.{guess}"
