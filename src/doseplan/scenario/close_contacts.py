"""The settings of households and of contact networks. docs/reference/behaviour.md explains each."""

import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import networkx as nx
from pydantic import field_validator, model_validator

from doseplan.scenario.schema import (
    Amounts,
    Positive,
    Settings,
    Share,
    Shares,
    TextKeys,
    Whole,
    changed_fields,
    is_above_zero,
)
from doseplan.scenario.user_table import UserTable

LARGEST_HOUSEHOLD = 255
"""The engines keep a household's size in one byte."""
_ROUNDING = 0.015
_NODE_ATTRIBUTES = ("region", "group", "age")
_SHAPED_BY = {
    "random": ("contacts",),
    "scale_free": ("contacts",),
    "small_world": ("contacts", "rewired"),
    "core": ("contacts", "core_share", "core_contacts", "within_core"),
}


class Households(Settings):
    """Who lives with whom, and how readily they infect each other."""

    sizes: Annotated[dict[str, Share], TextKeys] | None = None
    """The share of households of each size."""
    people: UserTable | None = None
    """In place of `sizes`, a table with a row for each person."""
    attack_rate: Shares
    """The chance that one case infects a given susceptible housemate, over the whole infection."""

    @field_validator("sizes")
    @classmethod
    def _are_sizes(cls, sizes: dict[str, float] | None) -> dict[str, float] | None:
        for size in sizes or ():
            if not (size.isdecimal() and 1 <= int(size) <= LARGEST_HOUSEHOLD):
                raise ValueError(f"a size must be a whole number from 1 to {LARGEST_HOUSEHOLD}, not '{size}'")
        if sizes is not None and abs(sum(sizes.values()) - 1) > _ROUNDING:
            raise ValueError(f"the shares of households must add up to 1, not {sum(sizes.values()):g}")
        return sizes

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.sizes is None) == (self.people is None):
            raise ValueError("give either sizes, such as {1:0.3,2:0.3,4:0.4}, or a table of people")
        return self

    @property
    def transmits(self) -> bool:
        """Whether housemates infect each other anywhere."""
        return is_above_zero(self.attack_rate)


class Network(Settings):
    """Lasting contacts outside the home: a built-in kind of network in each region, or the user's own."""

    kind: Literal["random", "small_world", "scale_free", "core"] | None = None
    edges: UserTable | None = None
    """In place of a `kind`, a table with a row for each pair of contacts. A networkx graph is turned into one."""
    people: UserTable | None = None
    """A table of the people whom the `edges` name, with their regions and groups."""

    contacts: Positive = 10.0
    """The mean number of a person's contacts. With a core, it is that of the people outside it."""
    rewired: Share = 0.1
    """The share of a small world's edges that go to anyone in the region, and not to a neighbour."""
    core_share: Share = 0.02
    core_contacts: Positive = 50.0
    within_core: Share = 0.5
    """The share of the core's contacts that are kept within it. The others are made at random."""
    draw: Whole = 0
    """Which random network of its kind this is. All replicates have the same one."""

    share: Shares | None = None
    """The share of early infections that pass along the network. It is a half unless this or `attack_rate` is set."""
    attack_rate: Shares | None = None
    """The chance that one case infects a given susceptible contact, over the whole infection."""
    community: Amounts | None = None
    """The multiplier of the equations' transmission. By default it is such that early growth matches theirs."""

    @model_validator(mode="before")
    @classmethod
    def _from_graph(cls, value: Any) -> Any:
        value = {"edges": value} if isinstance(value, nx.Graph) else value
        if not (isinstance(value, Mapping) and isinstance(graph := value.get("edges"), nx.Graph)):
            return value
        if graph.is_directed():
            raise ValueError("infection passes both ways along an edge, so give graph.to_undirected()")
        if len({weight for *_, weight in graph.edges(data="weight", default=1)}) > 1:
            warnings.warn("behaviour.network: the graph's weights are not used; every edge counts alike", stacklevel=2)
        known = [name for name in _NODE_ATTRIBUTES if nx.get_node_attributes(graph, name)]
        nodes = ([node, *map(attributes.get, known)] for node, attributes in graph.nodes(data=True))
        edges = UserTable.of_rows(("person", "contact"), graph.edges())
        return {**value, "edges": edges, "people": value.get("people") or UserTable.of_rows(("person", *known), nodes)}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.kind is None) == (self.edges is None):
            raise ValueError(f"give either edges, or a kind: {', '.join(_SHAPED_BY)}")
        if self.people and self.kind:
            raise ValueError("people goes with edges")
        if self.share is not None and self.attack_rate is not None:
            raise ValueError("give either share or attack_rate, since each follows from the other")
        changed = changed_fields(self, *_SHAPED_BY["core"], "rewired")
        if unused := [name for name in changed if name not in _SHAPED_BY.get(self.kind or "", ())]:
            raise ValueError(f"{unused[0]} has no effect on {f'kind={self.kind}' if self.kind else 'your own edges'}")
        return self

    @property
    def transmits(self) -> bool:
        """Whether it changes transmission anywhere."""
        strength = self.share if self.attack_rate is None else self.attack_rate
        return strength is None or is_above_zero(strength) or self.community is not None
