"""Reading a table as a user does: by copying the settings that its messages suggest to the command line."""

import re
import shlex

import polars as pl
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from doseplan import InputError
from doseplan.inputs.tables import KINDS, Known, TableOptions, read_table

_WORD = r"""(?:"study\.[^"]*"|'study\.(?:[^']|'"'"')*'|study\.[\w.]+=[^\s,]*[^\s,.])"""
_PARSER, NOTHING_KNOWN = OverridesParser.create(), Known()


def choices_in(message):
    """Return each choice that a message offers, as the words that a shell would pass on, without their "study."."""
    offers = re.findall(rf"(?:Set|, or) ((?:{_WORD} ?)+)", message)
    return [[word.removeprefix("study.") for word in shlex.split(offer)] for offer in offers]


def options_of(words):
    """Return the settings as the command line would read them."""
    config = OmegaConf.create()
    for override in _PARSER.parse_overrides(list(words)):
        OmegaConf.update(config, override.key_or_group, override.value(), merge=False)
    return TableOptions.parse(OmegaConf.to_container(config, resolve=True))


def read(path, kind, *words, known=NOTHING_KNOWN):
    """Return a table, having checked that every row or cell is either used or left out with a reason."""
    table = read_table(path, KINDS[kind], options_of(words), known)
    assert table.account.used + sum(count for count, _ in table.account.left_out) == table.account.entries
    return table


def follow(path, kind, *words, facts=(), known=NOTHING_KNOWN):
    """Return the table and the settings that it took, answering each question with its first choice.

    `facts` are settings that the user knows to be true of the file. A choice that contradicts one is passed over.
    """
    facts, words = dict(fact.split("=", 1) for fact in facts), list(words)

    def fits(choice):
        return all(facts.get(key, value) == value for key, value in (word.split("=", 1) for word in choice))

    for _ in range(8):
        try:
            return read(path, kind, *words, known=known), words
        except InputError as error:
            if not (choices := choices_in(str(error))):
                raise
        assert any(map(fits, choices)), f"none of {choices} is true"
        words += next(filter(fits, choices))
    raise AssertionError(f"the advice does not come to an end: {words}")


def total(table):
    """Return the sum of a table's main column, or of its last running totals."""
    tidy, value = table.tidy, KINDS[table.account.kind].value
    if value in ("cases", "deaths"):
        tidy = tidy.group_by("region").agg(pl.col(value).drop_nulls().last())
    return round(tidy[value].sum(), 6)
