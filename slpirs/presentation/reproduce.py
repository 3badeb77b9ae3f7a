from ..commands.reproduce import *  # noqa: F403
