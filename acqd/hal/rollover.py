"""GPS week numbers wrap, and old receivers then give dates 19.6 years early."""

ROLLOVER_S = 1024 * 7 * 86_400


def rollovers(gps_s: float, host_s: float) -> int:
    """How many times 1024 weeks a GPS date is behind, if the computer's date shows that."""
    turns = round((host_s - gps_s) / ROLLOVER_S)
    return turns if turns > 0 and abs(host_s - gps_s - turns * ROLLOVER_S) < 30 * 86_400 else 0
