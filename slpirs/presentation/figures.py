from ..plotting.figures import *  # noqa: F403
