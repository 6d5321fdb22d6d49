"""Objectives for other processes. Each imports this module, so it must stay light."""

import os
import time


def where(params):
    time.sleep(0.05)
    return {"value": params["x"], "pid": os.getpid()}


def die_once(marker, params):
    if params["x"] == 0.5 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), 9)
    return where(params)
