from ..plotting.style import *  # noqa: F403
