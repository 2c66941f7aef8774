"""The colours of every picture. The series stay apart for the colour-blind."""

INK = "#1c2733"
FAINT = "#8793a1"
GRID = "#e4e8ed"
BLUE = "#1f6fb5"
RED = "#d1402f"
GREEN = "#12876a"
AMBER = "#dd9412"
PURPLE = "#9556a8"
SKY = "#56aedd"
SERIES = (BLUE, RED, GREEN, AMBER, PURPLE, SKY, INK, FAINT)
SHADE_OPACITY = 0.18


def of_series(number: int) -> str:
    return SERIES[number % len(SERIES)]


def of_phase(phase: str) -> str:
    return {"P": RED, "S": BLUE}.get(phase[:1].upper(), GREEN)
