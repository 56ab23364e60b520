"""STT: spatial-temporal triangulation from bearings alone, the method that STT-R extends."""

from sttr_sitl.autonomy.estimation.stt_r import SttR


class Stt(SttR):
    """Equations (24) to (31) without the rate's error e_h (27), and without its term of S (29)."""

    c1 = 0.354
    """c, the weight of the bearings. Table I."""
    uses_rates = False
    tunable = ("bearing_sigma_deg", "forgetting")
