from ..teaching.dashboard import *  # noqa: F403
