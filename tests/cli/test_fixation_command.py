"""`sbmlevo fixation`."""

import json

import pytest
from support import CASES, command


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--size", 20, "--payoff", "2,5,1,3", "--beta", ""], "--beta needs"),
        (["--size", ",", "--payoff", "2,5,1,3"], "--size"),
        (["--graph", "ring.txt", "--species", "A"], "does not apply"),
    ],
)
def test_wrong_calls(flags, message):
    assert message in command("fixation", *flags).stderr


@pytest.mark.slow
def test_command_line(tmp_path):
    facts = json.loads(
        command("fixation", "--size", 20, "--payoff", "1,2,3,4", "--beta", 100, "--json").stdout
    )
    assert (facts["fixation_probability"], facts["log_fixation_probability"]) == (
        None,
        pytest.approx(-3700),
    )
    assert (
        "0.33921585523"
        in command("fixation", CASES / "moran_fixation.ant", "--species", "Mut").stdout
    )
    done = command(
        "fixation",
        "--size",
        "20,50",
        "--payoff",
        "1,2,3,4",
        "--beta",
        "0.1,1,100",
        "--plot",
        tmp_path / "a.png",
    )
    assert (
        len(done.stdout.splitlines()),
        "e-1607" in done.stdout,
        (tmp_path / "a.png").exists(),
    ) == (8, True, True)
    (tmp_path / "ring.txt").write_text("a b\nb,c\nc a # closes it\n")
    assert "0.33333333333" in command("fixation", "--graph", tmp_path / "ring.txt").stdout
