"""Errors whose message is meant for the user: it names the cause and the remedy."""

from collections.abc import Sequence


class MeltwatchError(Exception):
    """Base of every error that Meltwatch raises on purpose."""


class InputError(MeltwatchError, ValueError):
    """A file, payload or argument that cannot be used."""


class SeveralLampsError(InputError):
    """A request for one lamp's irradiance fits the scans of several. None stands for scans without a name."""

    def __init__(self, lamps: Sequence[str | None] | str) -> None:
        self.lamps = () if isinstance(lamps, str) else tuple(lamps)
        named = [f'"{lamp}"' if lamp else "one without a name" for lamp in self.lamps]
        question = (
            f"The scans are of {len(named)} lamps: {', '.join(named)}. Say which one is meant, with `lamp` or, on the "
            "command line, --lamp-name."
        )
        if None in self.lamps:
            question += ' Scans without a name are chosen by "-".'
        super().__init__(lamps if isinstance(lamps, str) else question)


class ConfigError(MeltwatchError):
    """A setting that is missing, wrong, or cannot take effect here."""


class NotFoundError(MeltwatchError, LookupError):
    """No station, plateau or alarm of that name."""


class StoreError(MeltwatchError):
    """The data folder cannot be read or written."""


class BrokerError(MeltwatchError):
    """The MQTT broker cannot be started or reached."""
