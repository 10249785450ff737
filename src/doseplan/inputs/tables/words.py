"""What headings and labels mean, in the languages that health agencies most often publish in."""

import re
import unicodedata

_AREA = "region|state|province|provincia|regione|bundesland|land|county|district|departement|department|canton|kanton|jurisdiction|area|location|place|territory|municipality|geography|gebiet|estado|comunidad"  # noqa: E501
_CODE = "code|codice|codigo|id|fips|geoid|nis|iso|key"

EXACT = {
    "region": ["region", rf"(?:{_AREA}) (?:{_CODE})", rf"(?:{_CODE}) (?:{_AREA})", _CODE],
    "name": ["name", rf"(?:{_AREA}) name", rf"(?:name|denominazione|nombre|nom) (?:{_AREA})", "nome|nombre|nom", _AREA],
    "date": ["date", "datum|data|fecha|day|jour|time|week"],
    "group": ["group", "age group|age band|age|ages|age range"],
    "contact_group": ["contact group"],
    "origin": ["origin", "from|source|home"],
    "destination": ["destination", "to|target|work"],
    "population": ["population", "total population|population total|pop|people|residents|totale generale"],
    "adults": ["adults"],
    "capacity_per_week": ["capacity per week|weekly capacity"],
    "travellers": ["travellers|travelers"],
    "cases": ["cases"],
    "deaths": ["deaths"],
    "doses": ["doses"],
    "contacts": ["contacts"],
    "hesitant": ["hesitant", "hesitancy"],
    "ifr": ["ifr"],
    "life_expectancy": ["life expectancy"],
    "admission_share": ["admission share|ihr"],
}
"""Whole headings, the surest first."""
WITHIN = {
    "region": _CODE,
    "name": _AREA,
    "date": "date|datum|fecha|week|semaine|meldedatum",
    "group": "age|ages|eta|alter|altersgruppe|edad",
    "contact_group": "contact (?:age|group)|contactee|age (?:of )?contact",
    "origin": "origin|origine|from|residence|home",
    "destination": "destination|dest|destinazione|to|workplace|work",
    "population": "population|pop|popolazione|poblacion|einwohner|bevolkerung|inhabitants|residents",
    "adults": "adults?|18 plus",
    "capacity_per_week": "weekly capacity|capacity per week",
    "travellers": "travell?ers|commuters|workers|flows?|trips|amount|count|pendler",
    "cases": "cases?|casi|casos|cas|faelle|falle|confirmed|confirmados|positives?",
    "deaths": "deaths?|deceduti|decessi|deces|fallecidos|muertes|todesfalle|anzahl tot",
    "doses": "doses?|dosi|dosen|dosis|impfdosen|delivered|distributed|supply",
    "contacts": "contacts|mean|rate",
    "hesitant": "hesitant|hesitancy",
    "ifr": "ifr|fatality",
    "life_expectancy": "life expectancy|remaining years",
    "admission_share": "admissions?|hospitali[sz]ation",
}
"""Words that mark a heading, if no whole one fits."""
DERIVED = r"per \d+|per (?:cent|capita|million)|rate|incidence|inzidenz|avg|average|7|14|pct|percent|share|density|thousands?|millions?|000s?|probable|active"  # noqa: E501
"""A count's heading with one of these is something worked out from it."""
CUMULATIVE = r"cum\w*|kum\w*|sum|acumulados?|to date|so far|running"
PER_DATE = "new|daily|weekly|nuovi|nuevos|nouveaux|neue?|taeglich|taglich"
PERCENT = "pct|percent|percentage|per cent"
PERIOD_END = "end|ending|ended|fin"
BREAKDOWN = f"{WITHIN['group']}|sex|gender|sesso|geschlecht|sexe|product|vaccine?|vaccino|maker|manufacturer|brand|forn\\w*|impfstoff|mode"  # noqa: E501
"""Columns whose rows are parts of one whole."""
TOTAL = r"(?:.* )?(?:total|totals|totale|totaal|subtotal|gesamt|insgesamt|summe)(?: .*)?|sum|all|tous|national|overall|both|all (?:\w+s|together)|both sexes"  # noqa: E501
UNASSIGNED = r"(?:.* )?(?:unknown|unassigned|unallocated|unbekannt|inconnu|sin region|in fase di definizione|fuori regione)(?: .*)?"  # noqa: E501


def plain(text: str) -> str:
    """In lower case without accents, with single spaces between words, numbers and the parts of CamelCase."""
    text = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", text.replace("%", " percent "))
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def says(text: str, words: str) -> bool:
    """Whether any of the words is in a text."""
    return re.search(rf"\b(?:{words})\b", plain(text)) is not None


def is_just(text: str, words: str) -> bool:
    """Whether a text is one of the words and no more."""
    return re.fullmatch(words, plain(text)) is not None
