"""JSON Schemas of the files that users write. The models give most; what they check by hand is added here."""

from collections.abc import Callable
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from analysis.settings import Settings
from config.bench import Bench
from config.cell import CellType
from config.fields import Model
from protocols.campaign import Campaign, ProtocolUse
from protocols.steps import STEP_MODELS, Protocol

Schema = dict[str, Any]
_PARAMETER = {"type": "string", "pattern": r"^\$"}


class _AsTyped(GenerateJsonSchema):
    def default_schema(self, schema: Any) -> Schema:
        # Defaults are held in SI, which is not how they are typed.
        return self.generate_inner(schema["schema"])


def _reference(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _schema(root: type[Model], *others: type[Model]) -> Schema:
    models = [(model, "validation") for model in (root, *others)]
    _, schema = models_json_schema(models, schema_generator=_AsTyped)  # type: ignore[arg-type]
    return {"$schema": "http://json-schema.org/draft-07/schema#", "allOf": [_reference(root.__name__)], **schema}


def _with_steps(root: type[Model], *others: type[Model]) -> Schema:
    schema = _schema(root, Protocol, *STEP_MODELS.values(), *others)
    definitions = schema["$defs"]
    for model in set(STEP_MODELS.values()):
        keys = definitions[model.__name__]["properties"]
        keys |= {key: {"anyOf": [value, _PARAMETER]} for key, value in keys.items() if key != "steps"}
    kinds = {kind: _reference(model.__name__) for kind, model in STEP_MODELS.items()}
    kinds["prompt"] = {"anyOf": [kinds["prompt"], {"type": "string"}]}
    definitions["Step"] = {"type": "object", "properties": kinds, "additionalProperties": False, "maxProperties": 1}
    for name in ("Protocol", "Repeat", "Sweep"):
        definitions[name]["properties"]["steps"]["items"] = _reference("Step")
    return schema


def _campaign() -> Schema:
    schema = _with_steps(Campaign, ProtocolUse, CellType, Settings)
    keys = {
        name: definition["properties"] for name, definition in schema["$defs"].items() if "properties" in definition
    }
    uses = [{"type": "string"}, _reference("ProtocolUse"), _reference("Protocol")]
    keys["Checkpoints"]["protocols"]["items"] = {"anyOf": uses}
    keys["CellEntry"]["type"]["anyOf"] = [{"type": "string"}, _reference("CellType")]
    keys["Campaign"]["analysis"] = _reference("Settings")
    return schema


def _bench() -> Schema:
    schema = _schema(Bench)
    channel = schema["$defs"]["Channel"]
    channel["properties"] |= schema["$defs"]["Tap"]["properties"]
    channel["required"].remove("cells")
    return schema


SCHEMAS: dict[str, Callable[[], Schema]] = {
    "campaign": _campaign,
    "protocol": lambda: _with_steps(Protocol),
    "bench": _bench,
    "cell": lambda: _schema(CellType),
}
