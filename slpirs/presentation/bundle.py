from ..files.bundle import *  # noqa: F403
