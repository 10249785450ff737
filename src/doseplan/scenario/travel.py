"""Travel between regions."""

from typing import Self

import networkx as nx
from pydantic import model_validator

from doseplan.scenario.schema import Amount, Settings, Share


class Link(Settings):
    """Unrestricted travel from one region to another."""

    origin: str
    destination: str
    travellers: Amount | None = None
    """Residents of the origin who go to the destination on an ordinary day."""
    coupling: Amount | None = None
    """Contacts of the origin's residents with the destination's, per contact at home."""

    @model_validator(mode="after")
    def _has_one_strength(self) -> Self:
        if (self.travellers is None) == (self.coupling is None):
            raise ValueError("give either travellers or coupling")
        return self


class Travel(Settings):
    """The links between regions, and the share of people whom the planner expects to travel.

    docs/reference/scenarios.md explains each field, under `travel`.

    Example:
        >>> import doseplan
        >>> travel = doseplan.Travel(links=[{"origin": "port", "destination": "city", "travellers": 500}])
        >>> travel.links[0].travellers
        500.0
    """

    links: tuple[Link, ...] = ()
    share: Share = 1.0
    day_share_away: Share = 1 / 3
    background: Share = 0.0
    """Contacts with people drawn at random from all other regions, per contact at home, on top of the links."""

    @classmethod
    def from_graph(cls, graph: nx.Graph, **settings: float) -> Self:
        """Return the travel along a networkx `graph` whose edges carry `travellers` or `coupling`.

        An undirected edge runs both ways. `settings` may hold `share` and `day_share_away`.
        """
        links = [
            {"origin": origin, "destination": destination}
            | {key: edge[key] for key in ("travellers", "coupling") if key in edge}
            for origin, destination, edge in graph.to_directed().edges(data=True)
        ]
        return cls.parse({"links": links, **settings}, "travel.")
