"""What the report and a run's last lines say of the stress tests."""

from somnops.evaluation.stress_scores import LATENCY, TESTS, Score, summarise_stress
from somnops.report.stress import stress_line, stress_rows, stress_sentence


def evaluation(**totals):
    scores = [
        Score(test, subject, total, 100) for test, total in totals.items() for subject in "ab"
    ]
    return {"accuracy": 0.86} | summarise_stress([*scores, Score(LATENCY, "a", 3.5, 1)])


def test_tests_far_below_the_headline_are_named_worst_first():
    found = evaluation(awake=54, nap60=78, from_rem=40)
    assert stress_sentence(found) == (
        "Accuracy falls to 40.0% on cuts that start in REM and 54.0% on wake only."
    )
    assert stress_line(found) == (
        "lowest accuracy 0.400, on cuts that start in REM; 2 of 3 tests far below the headline; "
        "sleep latency off by 3.5 min"
    )


def test_altered_recordings_are_held_against_the_same_ones_unchanged():
    assert not stress_sentence(evaluation(half_gain=60, unchanged=62))
    assert "half gain" in stress_sentence(evaluation(half_gain=75, unchanged=95))


def test_every_test_has_a_row_with_its_epochs_and_subjects():
    rows = stress_rows(evaluation(**dict.fromkeys(TESTS, 80), unchanged=80))
    assert [(row.test, row.n_epochs, row.n_subjects) for row in rows] == [
        (test, 200, 2) for test in TESTS
    ]


def test_nothing_is_said_of_an_evaluation_without_stress_tests():
    assert stress_line({"accuracy": 0.86}) == stress_sentence({"accuracy": 0.86}) == ""
