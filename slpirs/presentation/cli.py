from ..commands.cli import *  # noqa: F403
