"""Evotell as a Python library: the same service, in this process and with no open port."""
