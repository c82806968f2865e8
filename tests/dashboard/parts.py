"""A simulated furnace that is played piece by piece, and ways to read what a page has drawn."""

import functools
import math

from playwright.sync_api import expect

from meltwatch_simulator import constants, messages, simulate
from tests.support import publish, wait_for

T0 = 1790000000.0  # 2026-09-21 14:13:20 UTC
PASSWORD = "eutectic plateau 3020"

expect.set_options(timeout=60_000)


@functools.cache
def demo_run():
    """A 12-minute melt with a transfer, then one that is too short, then two more."""
    return simulate("demo", 0)


def demo_config(station, more=""):
    given = constants(demo_run())
    return f"""{more}
[stations.{station}]
cell = "WC-C"
reference_K = {given["reference_K"]}
reference_u_K = 0.2
pyrometer.wavelength_nm = {given["pyrometer_nm"]}
photodiode.wavelength_nm = {given["photodiode_nm"]}
transfer.geometry_sr = {given["geometry_sr"]}
transfer.emissivity = {given["emissivity"]}
alarms.no_data_s = 3600
"""


class Furnace:
    def __init__(self, mqtt_port, station, start_s=T0):
        self.run, self.mqtt_port, self.start_s = demo_run(), mqtt_port, start_s
        self._unsent = list(messages(self.run, station, start_s, batch_s=20))

    def play_to(self, time_s=math.inf):
        due = [message for message in self._unsent if message.time_s <= self.start_s + time_s]
        self._unsent = self._unsent[len(due) :]
        publish(self.mqtt_port, [(message.topic, message.payload) for message in due])

    def play_melt(self, index, share):
        """Up to that share of the melt's duration; above 1, past its end."""
        melt = self.run.melts[index]
        self.play_to(melt.limits_s[0] + share * melt.duration_s)


def plot(page, chart):
    return page.locator(f"#{chart} .js-plotly-plot")


def traces(page, chart):
    """By name, as Plotly holds them."""
    script = "id => document.querySelector(`#${id} .js-plotly-plot`)?.data ?? []"
    return {trace.get("name"): trace for trace in page.evaluate(script, chart)}


def drawn(page, chart, name="Reading", enough=lambda trace: trace["x"]):
    def found():
        trace = traces(page, chart).get(name)
        return trace if trace and enough(trace) else None

    return wait_for(found, f"{name} in #{chart}")


def axis_range(page, chart, axis="xaxis"):
    return plot(page, chart).evaluate("(plot, axis) => plot._fullLayout[axis].range", axis)


def drag_across(page, chart, start, end):
    """With the mouse, between two shares of the chart's width."""
    box = page.locator(f"#{chart} .nsewdrag").first.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + start * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], middle, steps=4)
    page.mouse.up()


def go(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name, exact=True).click()
    expect(page.locator("#nav .current")).to_have_text(name)


def log_in(page, user):
    page.get_by_label("Name").fill(user)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name=f"Log out {user}")).to_be_visible()
