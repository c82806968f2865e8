"""[[stations.NAME.when]]: a wish to be told."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, PositiveFloat, ValidationError, model_validator

from meltwatch.errors import InputError
from meltwatch.model import Phase, Wish
from meltwatch.settings.base import Section, first_mistake

_STEADY_FOR_S = 600.0


class WishSettings(Section):
    name: str | None = Field(default=None, max_length=100)
    channel: Literal["pyrometer", "furnace", "ambient"] = "pyrometer"
    above_K: PositiveFloat | None = None
    below_K: PositiveFloat | None = None
    steady_within_K: PositiveFloat | None = None
    phase: Phase | None = None
    for_s: float | None = Field(default=None, ge=0, le=86_400)

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if sum(one is not None for one in (self.above_K, self.below_K, self.steady_within_K, self.phase)) != 1:
            raise ValueError("Give exactly one of `above_K`, `below_K`, `steady_within_K` and `phase`.")
        if self.steady_within_K is not None and self.for_s == 0:
            raise ValueError("`steady_within_K` needs a `for_s` above 0.")
        return self

    def wish(self, configured: bool) -> Wish:
        for_s = _STEADY_FOR_S * (self.steady_within_K is not None) if self.for_s is None else self.for_s
        return Wish(**self.model_dump(exclude_none=True, exclude={"for_s"}), for_s=for_s, configured=configured)


def checked_wish(given: Mapping[str, object]) -> Wish:
    try:
        return WishSettings.model_validate(given).wish(configured=False)
    except ValidationError as error:
        keys, text = first_mistake(error)
        raise InputError(f"{keys[0][:40]}: {text}." if keys else f"{text}.") from None
