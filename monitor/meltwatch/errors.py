"""Errors whose message is meant for the user: it names the cause and the remedy."""


class MeltwatchError(Exception):
    """Base of every error that Meltwatch raises on purpose."""


class InputError(MeltwatchError, ValueError):
    """A file, payload or argument that cannot be used."""


class ConfigError(MeltwatchError):
    """A setting that is missing, wrong, or cannot take effect here."""


class NotFoundError(MeltwatchError, LookupError):
    """No station, plateau or alarm of that name."""


class StoreError(MeltwatchError):
    """The data folder cannot be read or written."""


class BrokerError(MeltwatchError):
    """The MQTT broker cannot be started or reached."""
