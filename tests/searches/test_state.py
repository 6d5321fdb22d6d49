import gc
import weakref

import pytest

from evotell.searches import state
from tests.searches.driving import domain_of, drive, make


def test_old_state_is_freed_at_once_not_when_the_collector_comes():
    gc.disable()
    try:
        optimizer, _ = drive(make("shade"), evaluations=1)
        points = weakref.ref(state.Loader(*state.dump(optimizer, {}), domain_of(4)).search().points)
        del optimizer
        assert points() is None
    finally:
        gc.enable()


def test_state_of_a_newer_format_is_refused():
    document, *rest = state.dump(make("shade"), {})
    with pytest.raises(ValueError, match="its format is 99"):
        state.Loader(document | {"format": 99}, *rest, domain_of(4)).search()
