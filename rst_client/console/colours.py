"""The console's colours. None is the only sign of anything."""

from textual.theme import Theme

TEXT, FAINT, RULE = "#d5dde8", "#8492a6", "#3a4658"
QUIET, COARSE, RISING, HOT, GOOD = "#5fb8f0", "#3f6f92", "#f2c14e", "#ff6b57", "#63d18f"
BACKGROUND, CHOSEN, BAR = "#0e141d", "#17212f", "#1d2838"

THEME = Theme(
    name="rste",
    primary=QUIET,
    accent=QUIET,
    warning=RISING,
    error=HOT,
    success=GOOD,
    foreground=TEXT,
    background=BACKGROUND,
    surface=CHOSEN,
    panel=BAR,
    variables={"border-blurred": RULE},
)


def of_level(level: float | None) -> str:
    """For a trigger ratio over its on_ratio."""
    return QUIET if not level or level < 0.75 else RISING if level <= 1 else HOT
