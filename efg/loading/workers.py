"""Choose what to send to another process, so that it loads the same game."""

import os
from typing import Any

from efg import catalogue, sources
from efg.loading.dispatch import load


def sendable(source: Any) -> object:
    """Return an equivalent of `source` that can be sent to a worker process and loaded there.

    A name is sent as it is, if it means the same game in any process. A file, any other OpenSpiel
    game, and a game of a package that workers may lack are loaded here. All else is unchanged.
    """
    if sources.is_path(source):
        is_on_workers_alone = os.path.isabs(source) and not os.path.exists(source)
        return source if is_on_workers_alone else load(source, processes=1)
    if isinstance(source, str) and sources.bare_name(source) in catalogue.GAMES:
        return source
    if isinstance(source, str) or sources.is_instance(source, "pyspiel", "Game"):
        from efg.openspiel.naming import portable_text

        return portable_text(source) or load(source, processes=1)
    return load(source) if sources.is_foreign_matrix(source) else source
