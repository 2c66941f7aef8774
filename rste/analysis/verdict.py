"""An event's score, and how much of it is worth a call."""

from math import log2, log10

from rste.block import site_of
from rste.config.analysis import AnalysisSettings, RuleSettings
from rste.formats.report import Report

_CLASS_SCORES = {"local": 30, "regional": 30, "distant": 20, "noise": 0, "calibration": 0}


def judge(report: Report, settings: AnalysisSettings) -> Report:
    """An event with no class keeps the score and the tier that it has, unless a rule fits."""
    score, send = report.score, report.send
    if report.event_class:
        score = _CLASS_SCORES[report.event_class] + 10 * log10(_best_snr(report) or 1)
        score += 5 * log2(_picked_sites(report) or 1)
        score += sum(10 * max(magnitude.value, 0) for magnitude in report.magnitudes[:1])
        send = "bulletin" if report.event_class == "noise" else send
    for rule in settings.rules:
        if _fits(rule, report):
            score, send = score + rule.add_score, rule.send or send
    return report.model_copy(update={"score": round(score, 1), "send": send})


def nearest_km(report: Report) -> float | None:
    """From the epicentre to a site. Without an origin, the middle one of the S-P distances."""
    if origin := report.origin or report.grid_origin:
        return origin.distance_km
    known = sorted(filter(None, (site.s_p_distance_km for site in report.sites)))
    return known[(len(known) - 1) // 2] if known else None


def _best_snr(report: Report) -> float:
    return max((pick.snr or 0 for pick in report.picks), default=0)


def _picked_sites(report: Report) -> int:
    return len({site_of(pick.channel) for pick in report.picks})


def _fits(rule: RuleSettings, report: Report) -> bool:
    magnitude = report.magnitudes[0].value if report.magnitudes else None
    distance_km = nearest_km(report)
    bounds = (
        (rule.least_magnitude, magnitude),
        (rule.least_snr, _best_snr(report)),
        (rule.least_sites, _picked_sites(report)),
        (rule.within_km and -rule.within_km, distance_km and -distance_km),
    )
    return (rule.classes is None or report.event_class in rule.classes) and all(
        least is None or (value is not None and value >= least) for least, value in bounds
    )
