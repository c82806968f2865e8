"""[notify]: how alarms reach people."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, SecretStr, model_validator

from meltwatch.settings.base import Section
from meltwatch.settings.secrets import NamedFile, read_secret


class TargetSettings(Section):
    """[[notify.target]]: one Apprise URL. Most hold a password or token, so they come from outside this file."""

    name: str = Field(min_length=1, max_length=64)  # stands for the URL in logs, on pages and in the outbox
    url: SecretStr | None = None
    url_env: str | None = None
    url_file: NamedFile | None = None
    severity: Literal["warning", "critical"] = "warning"  # the least that is sent
    stations: tuple[str, ...] = ()  # empty: all. The monitor's own alarms go to every target.

    @model_validator(mode="after")
    def _one_url(self) -> Self:
        if sum(source is not None for source in (self.url, self.url_env, self.url_file)) != 1:
            raise ValueError("give one of url_env, url_file and url")
        return self

    def read_url(self) -> str:
        if self.url is not None:
            return self.url.get_secret_value().strip()
        return (read_secret(f"[[notify.target]] {self.name}: url", self.url_env, self.url_file) or "").strip()


class NotifySettings(Section):
    target: tuple[TargetSettings, ...] = ()
    repeat_s: NonNegativeFloat = 900.0  # while an alarm is active and unacknowledged; 0 never repeats
    retry_s: PositiveFloat = 5.0  # the first wait after a failure; it doubles
    max_retry_s: PositiveFloat = 300.0
    give_up_s: PositiveFloat = 86400.0

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        if len({target.name for target in self.target}) < len(self.target):
            raise ValueError("give each target a name of its own")
        return self
