"""[web]: where the pages are served, and to whom."""

from meltwatch.settings.base import Section


class WebSettings(Section):
    pass
