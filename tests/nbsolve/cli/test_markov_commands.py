import json
import re

import pytest

import efg
import nbsolve
from nbsolve.cli import main
from tests.markov import random_arrays, state_values

NIM, SUMO = "nim(pile_sizes=1;2)", "oshi_zumo(coins=3,size=1,horizon=3)"


def printed(capsys, *argv, status=0):
    assert main(list(map(str, argv))) == status
    out, err = capsys.readouterr()
    return err if status == 2 else json.loads(out) if "--json" in argv else out


def test_the_flags_choose_the_form(capsys):
    def form(*flags):
        return printed(capsys, "info", NIM, "--json", *flags)["form"]

    assert form() == form("--no-markov") == "sequence"
    assert form("--markov") == form("--max-nodes", 5) == form("--discount", 0) == "markov"
    out = printed(capsys, "info", NIM, "--discount", 0.5)
    assert re.search(r"states +6\n.*discount +0.5\nhorizon +none", out, re.S)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--markov", "--max-states", 2], "states"),
        (["--no-markov", "--max-nodes", 5], "nodes"),
        (["--discount", 2], "discount must be"),
        (["--horizon", 0], "horizon must be"),
        (["--horizon", 2, "--no-markov"], "cannot be combined with"),
        (["--markov", "--normal-form"], "cannot be combined with"),
        (["--markov", "--exact"], "Markov game"),
        (["--markov", "--temperature", 1], "Markov game"),
        (["--markov", "-m", "cfr"], "Markov game"),
    ],
)
def test_bad_flags_are_status_2(capsys, flags, message):
    assert message in printed(capsys, "solve", NIM, *flags, status=2)


def test_a_file_of_arrays_gives_each_states_value(capsys, tmp_path):
    arrays = random_arrays("horizon", states=3, actions=2)
    efg.save(arrays.game(states=["s10", "s2", "<b>"]), path := tmp_path / "game.npz")
    fields = printed(capsys, "solve", path, "--json")
    assert fields["values"] == pytest.approx(state_values(arrays))
    assert (fields["states"], fields["horizon"]) == (["s10", "s2", "<b>"], 5)
    out = printed(capsys, "solve", path, "--plot", tmp_path / "gap.svg")
    assert "3 states, horizon 5" in out
    assert re.search(rf"s2 +{fields['values'][1]:.6g} *\n *s10 ", out)
    assert (tmp_path / "gap.svg").stat().st_size
    table = nbsolve.solve(path)._repr_html_()
    assert f"{fields['values'][2]:.6g}" in table
    assert "&lt;b&gt;" in table


@pytest.mark.parametrize("name", ["run.npz", "run.json", "policy.csv"])
def test_what_solve_writes_check_confirms(capsys, tmp_path, name):
    printed(capsys, "convert", SUMO, game := tmp_path / "sumo.npz", "--markov")
    solved = printed(capsys, "solve", game, "--out", tmp_path / name, "--json")
    checked = printed(capsys, "check", SUMO, tmp_path / name, "--markov", "--tol", 1e-9, "--json")
    assert checked["value"] == pytest.approx(nbsolve.solve(SUMO).value)
    assert checked["values"] == pytest.approx(solved["values"])
    assert solved["schedules"][0]["states"]


def test_many_labels_are_printed_only_when_asked_for(capsys, tmp_path):
    run = tmp_path / "run.npz"
    solve, check = ["solve", SUMO, "--markov", "--out", run], ["check", SUMO, run, "--markov"]
    for command, key in (solve, "policy"), (check, "best_responses"):
        assert not {"states", key} & printed(capsys, *command, "--json").keys()
        assert {"states", key} <= printed(capsys, *command, "--json", "--policy").keys()
        assert printed(capsys, *command).count("\n") < 10
        assert "moves left]" in printed(capsys, *command, "--policy")


def test_compare_picks_the_methods_that_apply(capsys):
    fields = printed(capsys, "compare", NIM, "--discount", 0.5, "--json")
    assert len(fields["runs"]) > 2
    assert [run["value"] for run in fields["runs"]] == pytest.approx([0.5] * len(fields["runs"]))
    argv = "compare", NIM, "--markov", "--methods", "cfr,auto", "--json"
    assert list(printed(capsys, *argv, status=1)["refused"]) == ["cfr"]


def test_convert_refuses_a_format_without_states(capsys, tmp_path):
    assert "only a .npz" in printed(
        capsys, "convert", NIM, tmp_path / "a.csv", "--markov", status=2
    )
