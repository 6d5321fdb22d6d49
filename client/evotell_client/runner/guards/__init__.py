"""Notices when files or the disk make a result untrustworthy."""
