"""[[source]] and [limits]: how topics and payloads map to channels, and how much is taken."""

from meltwatch.settings.base import Section


class SourceSettings(Section):
    pass


class LimitSettings(Section):
    pass
