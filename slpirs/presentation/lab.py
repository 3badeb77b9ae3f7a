from ..commands.lab import *  # noqa: F403
