from ..commands.parameters import *  # noqa: F403
