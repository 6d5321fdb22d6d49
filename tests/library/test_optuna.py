import pickle
import subprocess
import sys

import optuna
import pytest

import evotell


def new_study(budget, **settings):
    return optuna.create_study(sampler=evotell.optuna.EvotellSampler(budget, seed=1), **settings)


def mixed(trial):
    x, n = trial.suggest_float("x", 1e-3, 10, log=True), trial.suggest_int("n", 0, 10, step=2)
    return (
        -((x - 1) ** 2) - (n - 4) ** 2 - (trial.suggest_categorical("c", ["1", 1.5, None]) != 1.5)
    )


def test_script_finds_the_maximum_and_may_go_beyond_the_budget():
    study = new_study(50, direction="maximize")
    study.optimize(mixed, n_trials=60)
    assert study.best_params == {"x": pytest.approx(1, abs=0.02), "n": 4, "c": 1.5}


def test_result_is_recorded_at_the_point_that_was_really_tried():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        if trial.number == 3:
            raise optuna.TrialPruned
        return x + trial.suggest_float("y", 0, 1)

    study = new_study(20)
    study.optimize(objective, n_trials=5)
    study.enqueue_trial({"x": 1.25})
    study.optimize(objective, n_trials=4, n_jobs=2)
    told = [t for t in study.sampler._search.study.trials() if t.state == "complete"]
    assert 1.25 in [t.params["p0"] for t in told]
    assert [t.value for t in told] == pytest.approx([sum(t.params.values()) for t in told])


def test_space_that_changes_is_searched_in_the_parameters_that_all_trials_share():
    def objective(trial):
        x = trial.suggest_float("x", -5, 5)
        return (x - 1) ** 2 + 0 * trial.suggest_float(f"branch{trial.number // 3 % 2}", 0, 1)

    study = new_study(25)
    study.optimize(objective, n_trials=25)
    assert list(study.sampler._search.space) == ["x"]
    assert study.best_value < 1e-6


def test_small_discrete_space_does_not_block():
    study = new_study(10)
    study.optimize(lambda trial: trial.suggest_int("n", 0, 2), n_trials=6)
    assert {trial.value for trial in study.trials[:3]} == {0, 1, 2}


def test_optuna_stays_optional():
    code = "import sys, evotell; evotell.minimize; assert 'optuna' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_choices_that_compare_equal_do_not_stop_the_search():
    def objective(trial):
        return trial.suggest_float("x", 0, 1) + trial.suggest_categorical("c", [0, 1, False, True])

    study = new_study(30)
    study.optimize(objective, n_trials=30)
    assert len({tuple(trial.params.values()) for trial in study.trials}) > 20


def test_study_can_be_pickled_and_goes_on():
    study = new_study(60, direction="maximize")
    study.optimize(mixed, n_trials=5)
    copy = pickle.loads(pickle.dumps(study))
    copy.optimize(mixed, n_trials=55)
    assert copy.best_value > -0.01
