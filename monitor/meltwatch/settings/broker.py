"""[broker]: the lab's MQTT broker, or the embedded one."""

from meltwatch.settings.base import Section


class BrokerSettings(Section):
    pass
