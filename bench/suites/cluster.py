"""What a product costs on a local Dask cluster, and so at what size a cluster pays."""

from typing import Any

import efg
from bench.games import iteration, tree
from bench.report import Report
from bench.timing import in_turn, installed


def local_cluster() -> Any:
    """Return two worker processes that listen on this machine alone, without a dashboard."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


def run(report: Report, quick: bool) -> None:
    if not installed("distributed"):
        report.table("Dask", [{"distributed": None}])
        return
    from nbsolve import cluster

    games: dict[str, efg.BilinearGame] = {"Kuhn": tree("Kuhn")}
    if not quick:
        games["kuhn(cards=2400), explicit"] = efg.explicit(efg.load("kuhn(cards=2400)"))
    rows = []
    with local_cluster() as workers, cluster.connect(workers.scheduler_address) as connection:
        for title, game in games.items():
            runs = iteration(game, 5), iteration(cluster.shard(game, connection), 5)
            here, there = (seconds / 10 for seconds in in_turn(*runs, rounds=1 if quick else 9))
            rows.append(
                {
                    "game": title,
                    "nonzeros": game.payoff.size,
                    "one thread": here,
                    "two workers": there,
                }
            )
    report.table("Seconds for half an iteration, which is one product", rows)
    sizes = [row["nonzeros"] for row in rows]
    curves = {name: (sizes, [row[name] for row in rows]) for name in ("one thread", "two workers")}
    report.curves("A product", "nonzeros", "seconds", curves)  # type: ignore[arg-type]
