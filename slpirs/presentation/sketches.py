from ..teaching.sketches import *  # noqa: F403
