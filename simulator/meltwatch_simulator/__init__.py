"""A simulated furnace, ingot and instruments. Shares no code with the analysis that it tests."""

from meltwatch_simulator.faults import FAULTS
from meltwatch_simulator.files import constants, write_log, write_spectra
from meltwatch_simulator.parameters import (
    ArraySpectrometer,
    Cell,
    Furnace,
    Hold,
    Photodiode,
    Programme,
    Pyrometer,
    Scenario,
    ScenarioError,
    Transfer,
)
from meltwatch_simulator.run import Run, simulate
from meltwatch_simulator.scenarios import DEMO_SPEED, SCENARIOS, find_scenario
from meltwatch_simulator.sending import Message, Retained, messages, play
from meltwatch_simulator.truth import Truth

__all__ = [
    "DEMO_SPEED",
    "FAULTS",
    "SCENARIOS",
    "ArraySpectrometer",
    "Cell",
    "Furnace",
    "Hold",
    "Message",
    "Photodiode",
    "Programme",
    "Pyrometer",
    "Retained",
    "Run",
    "Scenario",
    "ScenarioError",
    "Transfer",
    "Truth",
    "constants",
    "find_scenario",
    "messages",
    "play",
    "simulate",
    "write_log",
    "write_spectra",
]
