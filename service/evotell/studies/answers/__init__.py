"""What a study is after: the best trial, a front, the best mean, or only a survey."""

from evotell.studies.answers.best import Best
from evotell.studies.answers.front import Front
from evotell.studies.answers.mean import Mean
from evotell.studies.answers.survey import Survey
from evotell.studies.core.answer import Answer
from evotell.studies.core.plan import Plan


def answer_of(plan: Plan) -> Answer:
    if not plan.goal.objectives:
        return Survey()
    if plan.goal.has_front:
        return Front()
    return Mean() if plan.spec.noisy and not plan.search.explores else Best()
