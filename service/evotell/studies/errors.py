"""Why a call is refused. A refused call stores nothing."""


class RefusalError(Exception):
    status: int


class NotFoundError(RefusalError):
    status = 404


class ConflictError(RefusalError):
    status = 409


class InvalidError(RefusalError):
    status = 422
