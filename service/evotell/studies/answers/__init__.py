"""What a study is after: the best trial, a front, or the best mean."""

from evotell.studies.answers.best import Best
from evotell.studies.answers.front import Front
from evotell.studies.answers.mean import Mean
from evotell.studies.core.answer import Answer
from evotell.studies.core.plan import Plan


def answer_of(plan: Plan) -> Answer:
    return Front() if plan.goal.has_front else Mean() if plan.spec.noisy else Best()
