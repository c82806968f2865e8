"""Every threshold of the cleaning, the detection and the verdict.

σ is the noise, q the reading's last digit, Δt the interval. Kelvins and seconds appear only where physics or the
equipment sets them. A test moves each empirical threshold by ±20 % and expects the same verdicts.
"""

from typing import Annotated, TypeAlias

Empirical: TypeAlias = Annotated[float, "empirical"]
Statistical: TypeAlias = Annotated[float, "statistical"]
Practical: TypeAlias = Annotated[float, "practical"]  # set by physics, the equipment or the computer

# Cleaning
SWAP_S: Practical = 2.0  # a sample waits this long for any that it overtook on the network
LONGEST_SWAP_S: Practical = 10.0  # and this long once one has come later than that
JUMP_SIGMAS: Statistical = 6.5  # times the scatter of the last changes: noise all but never jumps so far
JUMP_SLOPES: Empirical = 2.5  # times their mean: a knee grows more slowly from sample to sample
EXCURSION_S: Practical = 20.0  # a hand or a plume in the beam is gone by then; a jump that stays is real
DARK_K: Practical = 30.0  # a fall this deep in one sample is a shutter
DARK_S: Practical = 300.0  # which may stay closed for this long
STEP_ALONE: Empirical = 5.0  # times the changes on either side: a cavity cannot start and stop so abruptly
FROZEN_S: Practical = 8.0  # displays refresh more often, so a shorter run of equal readings is no fault
FROZEN_DIGITS: Empirical = 4.0  # q a sample: so brisk a reading cannot come to rest at once
FROZEN_WAITS: Empirical = 2.5  # times as long as the last few changes took together
FROZEN_PACE: Empirical = 0.7  # of the entry's rate: a reading that stopped dead from such a pace has frozen
GAP_INTERVALS: Empirical = 5.0  # Δt: senders jitter by less
GAP_SHARE: Empirical = 0.01  # of the stretch looked at: a shorter hole changes no result
CLOCK_JUMP_S: Practical = 60.0  # clocks are corrected by less than this without harm
LONG_GAP_S: Practical = 1800.0  # a furnace forgets its past in this time

# The rolling rate
BLOCK_S: Practical = 0.75  # no cavity moves faster, so quicker samples are averaged; those at 1 Hz stay single
RATE_SIGMAS: Statistical = 20.0  # a window widens until its rate is known to a twentieth
RATE_DIGITS: Empirical = 2.0  # q: and until it spans this many digits, for rounding does not average out
CHANGE_SIGMAS: Statistical = 8.0  # σ: the least difference between two blocks that counts

# Onset and end
SLOWED: Empirical = 0.5  # of a flank's peak rate: a pause begins here, and the steepest melts fall little further
DEPTH: Empirical = 3.0  # a flank is over once its rate has fallen by this factor
QUICKENING: Empirical = 1.5  # an exit's quarter rises this many times as far as the pause's flattest: a ramp's do not
EXIT_HEAT_K: Empirical = 1.0  # exit rate × length: drift stays below it, and a melt 0.5 K under its furnace above
WOBBLES: Empirical = 2.0  # an exit goes this many times as far as the pause has ever gone to and fro
WEAK_EXIT: Empirical = 0.15  # of the entry's rate: a weaker exit may be ripple, and must first show that it lasts
RUN_ON_K: Empirical = 10.0  # no melting range is so wide, so a pause that moves this far in half its time is a ramp
REACH_K: Practical = 40.0  # labs step by less, so a peak further away belongs to the heating up
RIPPLE_K: Empirical = 2.5  # a weak exit that has gone further than this is no ripple
RIPPLE_RETURN: Empirical = 2.0  # times its height over its peak rate: a sine is half way back within 1.6
FALLEN_K: Empirical = 5.0  # a pause that goes back this far has been left, however gently
FLANK_PRECISION: Statistical = 0.007  # of its peak: how well a flank's rate must be known to follow its foot
FOOT: Empirical = 0.05  # of a flank's peak rate: before that the furnace was steady
TOP: Empirical = 0.8  # of a flank's peak rate: above this it is at its top
IN_KNEE: Empirical = 0.6  # at the top for less than this share of its fall: the record began after t_s
HIDDEN_FLANK: Empirical = 10.0  # times the plateau's own range: a gap that ends so far off it hides a flank
AFTER_END_S: Practical = 66.0  # of samples after t_e, to place it; the result is due within 90 s
HOLD_S: Practical = 10_800.0  # a hold is forgotten after this long, to bound the memory
HOLD_BLOCKS: Practical = 2000  # but not before it has this many, which cost little to keep
KEPT_BLOCKS: Practical = 8000  # from before a flank, for the hold that gives the furnace sensor's offset
MELT_BLOCKS: Practical = 120_000  # a likely melt is kept for a day or more, for the slowest metal cells

# Whether it is a pause at all
LEAST_HEAT_K: Empirical = 5.0  # latent heat over heat capacity is tens of kelvins; a draught holds back 2
FLAT_SHARE: Empirical = 0.2  # of the whole rise, at most, within its flattest third; a straight ramp has a third
LEAST_ENTRY: Empirical = 0.03  # of the exit's rate: a gentler entry was a bump in a hold
MIN_RAMP_RATE: Empirical = 4e-6  # of T a second: a record that begins with a faster rise begins on a ramp
LEAST_SAMPLES: Statistical = 16  # four for each coefficient of a cubic

# The verdict
AMPLE_HEAT_K: Empirical = 20.0  # nearly every ingot holds back more; a hold too short to settle, mostly less
CLOSE_K: Practical = 1.5  # what a good thermometer is off by
FURNACE_AHEAD: Empirical = 0.15  # of the entry's rise, up to 5 K: more than the sensor's offset changes over it
FURNACE_LEADS: Empirical = 0.5  # of the exit's rise: an empty cavity rises by less than its furnace did
TURNING_BACK: Empirical = 0.2  # of the smaller flank: latent heat damps ripple, and a hold does not
WAVERING: Empirical = 0.3  # of the peak rate: noise and rough stamps turn a flank by less
CUT_SHORT: Empirical = 1.7  # through any lags, a furnace starts in at most 1.3 times the time that it takes to stop
RECALESCENCE: Empirical = 2.0  # a controller's undershoot lasts about as long as half its fall
RUN_OFF_LEAD: Empirical = 2.0  # times the exit's foot: through three lags, a step shows 1.7 times that much earlier
MIRROR: Empirical = 0.72  # a furnace's rise begins in less than half the time that it takes to die away
SIGN_SIGMAS: Statistical = 4.0  # noise must not pass for run-off
CREEP_SIGMAS: Statistical = 3.0  # nor for creep, which never counts alone
SETTLING_MARGIN: Empirical = 1.2  # times what an exponential approach would have left of the rate
STILL_RISING: Empirical = 0.02  # of the entry's rate: a furnace is seldom stepped on before it has settled below this
LEVEL: Empirical = 2e-4  # of the entry's rate: a eutectic's melting range keeps the slope above it
INSTRUMENT_DRIFT: Practical = 2e-8  # of T a second: a slower rise may be the instrument's

# What is shown
SHOWN: Empirical = 0.56  # of the entry's rate: a large cell has passed it by a third of its melt
STEADY_RATE: Practical = 1e-6  # of T a second: slower than this is neither heating nor cooling
