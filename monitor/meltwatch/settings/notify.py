"""[notify]: how alarms reach people."""

from meltwatch.settings.base import Section


class NotifySettings(Section):
    pass
