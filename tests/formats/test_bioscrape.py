"""Models as bioscrape writes them."""

import pytest
from support import CASES, command

import sbmlevo
from sbmlevo import SbmlevoError, SbmlevoWarning

DELAYED = (CASES / "exchange" / "delay_in_an_annotation.xml").read_text()
DELAY = "<DelayType> type=fixed reactants= products=Y delay=5</DelayType>"
TYPICAL = (
    DELAYED.replace(DELAY, "<PropensityType> type=massaction k=k</PropensityType>")
    .replace('size="1"', 'size="1e-6"')
    .replace("initialAmount", "initialConcentration")
    .replace('SubstanceUnits="true"', 'SubstanceUnits="false"')
    .replace('id="m"', 'id="m" substanceUnits="mole"')
)


@pytest.mark.parametrize("kind", ["fixed", "gamma", "gaussian"])
def test_a_delay_gives_a_warning(kind):
    with pytest.warns(SbmlevoWarning, match="delay of 'loss' is not simulated") as caught:
        sbmlevo.simulate(DELAYED.replace("fixed", kind), 1)
    assert len(caught) == 1


def test_an_annotation_without_a_delay_gives_none():
    assert sbmlevo.load(DELAYED.replace("fixed", "None")).propensities() == [20]


def test_a_rule_for_certain_times_gives_a_warning():
    rule = """<listOfRules><assignmentRule variable="Y"><annotation><BioscrapeAnnotation>
        <BioscrapeRule> rule_frequency=start</BioscrapeRule></BioscrapeAnnotation></annotation>
        <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>X</ci></math>
        </assignmentRule></listOfRules><listOfReactions>"""
    text = DELAYED.replace(DELAY, "").replace("<listOfReactions>", rule)
    with pytest.warns(SbmlevoWarning, match="rule for 'Y'"):
        sbmlevo.load(text)
    assert sbmlevo.load(text.replace("=start", "=repeated")).initial_state.tolist() == [20, 20]


def test_the_advice_gives_bioscrapes_counts_and_rates():
    with pytest.warns(SbmlevoWarning, match=r"with_values\({'cell': 1}\)") as caught:
        model = sbmlevo.load(TYPICAL).with_values({"cell": 1})
    assert len(caught) == 1
    assert "system_size=" not in str(caught[0].message)
    assert (model.initial_state.tolist(), model.propensities()) == ([20, 0], [20])


def test_the_advice_is_given_also_where_nothing_is_rounded():
    with pytest.warns(SbmlevoWarning, match="--set cell=1"):
        sbmlevo.load(TYPICAL, system_size=1e6)
    with pytest.warns(SbmlevoWarning, match="--set cell=1"):
        sbmlevo.load(TYPICAL.replace('"20"', '"0"'))
    with pytest.raises(SbmlevoError, match="--set cell=1"):
        sbmlevo.load(TYPICAL, system_size="units")


def test_the_command_is_quiet_once_the_advice_is_taken():
    arguments = "simulate", "-", "--t-end", 1, "-q"
    assert "--set cell=1" in command(*arguments, stdin=TYPICAL.encode()).stderr
    assert not command(*arguments, "--set", "cell=1", stdin=TYPICAL.encode()).stderr
