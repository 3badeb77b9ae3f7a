from ..teaching.sliders import *  # noqa: F403
