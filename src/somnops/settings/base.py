"""What all groups of settings share: unknown keys are errors, and errors name the key."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from somnops.errors import InputError, suggest


class Section(BaseModel):
    """A frozen group of settings, each described by the docstring under it."""

    model_config = ConfigDict(
        frozen=True,
        use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown setting '{key}'. {suggest(str(key), cls.model_fields)}")
        return values

    @classmethod
    def parse(cls, values: Any, source: str) -> Self:
        """Validate `values`, or raise one error that names `source` and every bad key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = dict.fromkeys(_describe(problem) for problem in error.errors())
            raise InputError(f"{source}: " + "\n  ".join(problems)) from None


def _describe(problem: Any) -> str:
    key = ".".join(str(part) for part in problem["loc"] if "[" not in str(part))
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    else:
        cause = f"{problem['msg']}, got {problem['input']!r}."
    return f"{key}: {cause}" if key else cause
