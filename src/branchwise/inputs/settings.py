"""The base of every section of a study, and validation errors in the study's own words."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar, cast, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_serializer

from branchwise.errors import InputError, did_you_mean


class Settings(BaseModel):
    """Frozen, with no unknown keys. A field's docstring is its help in the docs and in Prefect's form."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        populate_by_name=True,
        field_title_generator=lambda name, field: field.alias or name,  # the form shows each key as a study has it
    )


class Extended(Settings):
    """A run's folder is named by the hash of its study, so keys that came later are written only where they are set."""

    first_keys: ClassVar[tuple[str, ...]]

    @model_serializer(mode="wrap")
    def _written(self, usual: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        unset = {
            field.alias or name
            for name, field in type(self).model_fields.items()
            if vars(self).get(name) == field.get_default(call_default_factory=True)
        }
        return {key: value for key, value in usual(self).items() if key in self.first_keys or key not in unset}


Model = TypeVar("Model", bound=BaseModel)


def validated(kind: type[Model], values: Mapping[str, Any], section: str = "") -> Model:
    """A validator's own message starts with the key that it is about, relative to its model."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise InputError(_explained(kind, error, section)) from None


class InvalidKeys(ValidationError, InputError):
    """What a section's constructor raises. It is pydantic's error too, since programs may catch that."""

    message = ""

    @classmethod
    def of(cls, kind: type[BaseModel], error: ValidationError) -> "InvalidKeys":
        invalid = cls.from_exception_data(error.title, cast(Any, error.errors()))
        invalid.message = _explained(kind, error, "")
        return invalid

    def __str__(self) -> str:
        return self.message or super().__str__()


def _explained(kind: type[BaseModel], error: ValidationError, section: str) -> str:
    """A line for each key that is wrong."""
    problems = error.errors()
    messages: dict[str, str] = {}
    for problem in sorted(problems, key=lambda p: (p["type"] != "value_error", -len(p["loc"]))):
        path, owner = _follow(kind, problem["loc"])
        key = ".".join([section, *path] if section else path)
        if problem["type"] == "extra_forbidden":
            known = [field.alias or name for name, field in owner.model_fields.items()]
            message = (
                f"{key} is not a known key.{did_you_mean(path[-1], known) or ' Use one of: ' + ', '.join(known) + '.'}"
            )
        elif problem["type"] == "value_error":
            message = f"{key + '.' if key else ''}{problem['ctx']['error']}"
        elif problem["type"] == "missing":
            message = f"{key} is missing. Give it a value."
        else:
            advice = problem["msg"].replace("Input should", "It should")
            message = f"{key} cannot be {str(problem['input'])[:60]!r}. {advice}."
        messages.setdefault(key, message)
    return "\n".join(messages.values())


def _follow(kind: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], type[BaseModel]]:
    """The keys in a location, without the names of union members, and the model that holds the last key."""
    path: list[str] = []
    owner, current = kind, kind
    for step in location:
        if isinstance(step, int):
            path[-1] += f"[{step}]"
        elif "[" not in step and step not in ("str", "float", "int", "constrained-float", "constrained-int"):
            path.append(step)
            owner = current
            if step in current.model_fields:
                current = model_in(current.model_fields[step].annotation) or current
    return path, owner


def model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)


def dotted(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested sections as one, with keys such as `sampling.iterations`."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
