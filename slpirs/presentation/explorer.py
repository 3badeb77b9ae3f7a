from ..teaching.explorer import *  # noqa: F403
