"""An ensemble of vilar with each thing that can interrupt a run, against the plain one."""

import warnings

from common import T_END, hardware, interleaved, table, workload

import sbmlevo
from sbmlevo.evolution import Passage, Regrowth, SerialDilution

RUNS = 32
VILAR = workload("vilar").read_text()
TRANSCRIPTION, TRANSLATION, DECAY = "Dpa + Ma; 500*Dpa", "Ma + A; 50*Ma", "R => ; 0.2*R"
DAILY = "*(1 + 0.5*sin(2*pi*time/24))"
DOSES = "; Drug = 0; Drug' = -0.3*Drug; next = 0; at time > next: Drug = Drug + 1, next = next + 12"


def changed(law, more):
    assert law in VILAR
    return VILAR.replace(law, law + more)


USES = {
    "plain": (VILAR, {}),
    "until": (VILAR, {"until": "R > 2400"}),
    "one timed event": (changed(DECAY, "*k; k = 1; at time > 100: k = 1.1"), {}),
    "an event on a count": (changed(DECAY, "*k; k = 1; at R > 1000: k = 2.1 - k"), {}),
    "doses of a drug with a rate rule": (changed(DECAY, "*(1 + Drug/(1 + Drug))" + DOSES), {}),
    "transcription in time": (changed(TRANSCRIPTION, DAILY), {}),
    "translation in time": (changed(TRANSLATION, DAILY), {}),
    "a saturating law in time": (changed(DECAY, "/(1 + R/(1e4" + DAILY + "))"), {}),
    "passages": (VILAR, {"dilution": Passage(2, interval=1, species=["A", "R", "C"])}),
    "serial dilution": (
        VILAR,
        {"dilution": SerialDilution(2000, 1800, interval=0.1, species=["A", "R", "C"])},
    ),
    "regrowth": (VILAR, {"dilution": Regrowth(2000, 1.1, species=["A", "R", "C"])}),
}


def use(text, options):
    model = sbmlevo.load(text)

    def simulate():
        return sbmlevo.simulate(model, T_END["vilar"], runs=RUNS, seed=1, workers=1, **options)

    return simulate, simulate().stats["steps"]


warnings.simplefilter("ignore", sbmlevo.SbmlevoWarning)
print(hardware())
calls, events = zip(*(use(*given) for given in USES.values()), strict=True)
times = interleaved(calls)
table(
    ["vilar with", "ms a run", "ns an event", "an event against the plain one"],
    [
        [name, took / RUNS * 1e3, took / count * 1e9, took / count / (times[0] / events[0])]
        for name, took, count in zip(USES, times, events, strict=True)
    ],
)
