"""What a plateau's flags mean, in the words of the pages, the reports and the command line."""

FLAGS = {
    "inner_limits_moved": "Too few fits passed with the limits as found, so the inner limits were moved inward.",
    "threshold_relaxed": "The fits were accepted at a lower threshold than the one set.",
    "no_fit_accepted": "No fit passed. The POI comes from another method.",
    "gap": "Samples are missing within the plateau, or the clock jumped.",
    "step": "The reading jumped within the plateau and stayed there, so the POI may be off by as much.",
    "onset_not_seen": "The record begins within the plateau, so the duration is a lower bound.",
    "unfinished": "The record ends within the plateau.",
    "arrival_times": "Samples came without stamps, and carry their time of arrival.",
    "limits_given": "The limits were given, not found.",
    "self_referenced": "The photodiode was read by its ratio to this POI, which so equals the reference by definition.",
}
