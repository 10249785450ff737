"""What headings and labels mean, in the languages that health agencies most often publish in.

Each constant is a regular expression for text that `plain` has simplified.
"""

import re
import unicodedata
from functools import lru_cache


def _any_of(words: str) -> str:
    return "|".join(" ".join(word.split()) for word in words.split(","))


AREA_LEVELS = (
    _any_of("country, nation, pays, pais, (?:adm|admin|name|gid) 0"),
    _any_of(
        """region, state(?:fp)?, regione, bundesland, land, canton, kanton, estado, entidad, ent, uf, comunidad,
        territory, governorate, oblast, wilaya, (?:adm|admin|name|gid) 1"""
    ),
    _any_of("province, provincia, departement, department, departamento, dpto, prefecture"),
    _any_of(
        """(?<!sub )(?:county(?:fp)?|district), distrito, landkreis, kreis, lga, health zone, zone de sante, territoire,
        cercle, (?:adm|admin|name|gid) 2"""
    ),
    _any_of(
        """municipality, municipio, munic, mun, mpio, commune, comune, comuna, gemeinde, chiefdom, city, town, woreda,
        upazila, sub ?(?:county|district), health area, aire de sante, (?:adm|admin|name|gid) 3"""
    ),
    _any_of("ward, village, facility, hospital, clinic, site, adm(?:in)? 4"),
)
"""From the largest kind of area to the smallest."""
AREA = "|".join(
    [
        *AREA_LEVELS[1:5],
        _any_of("jurisdiction, area, zone, location, place, geography, gebiet, org(?:anisation)? ?unit(?:name)?"),
    ]
)
CODE = _any_of(
    r"code, codice, codigo, cod, cve, clave, id, gid, fips, geoid, nis, iso, ibge, ubigeo, key, pcode, \w*schlussel"
)
NAME = _any_of(r"\w*name, nom, nome, nombre, denominazione")
PERSON_ID = r"(?:case|patient|person|record|report|caso|fall|epid?) ?(?:id|no|nr|num|number|code|identifier)|epid|uuid"
IDENTIFIER = f"{PERSON_ID}|{CODE}|index|row|serial|uid|unnamed"

EXACT = {
    "date": ["date", "datum|data|fecha|day|jour|time|week"],
    "group": ["group", "age group|age band|age|ages|age range"],
    "contact_group": ["contact group"],
    "origin": ["origin", "from|source|home"],
    "destination": ["destination", "to|target|work"],
    "population": ["population", "total population|population total|pop|people|residents|totale generale"],
    "capacity_per_week": ["capacity per week|weekly capacity"],
    "travellers": ["travellers|travelers"],
    "hesitant": ["hesitant", "hesitancy"],
    "admission_share": ["admission share|ihr"],
    "latitude": ["latitude", "lat|latitud|latitudine"],
    "longitude": ["longitude", "lon|long|lng|longitud|longitudine"],
}
"""Whole headings, the surest first. A role that is not listed has only its own name."""

YEAR = _any_of("year, yr, epiyear, isoyear, jahr, meldejahr, annee, anno, ano, anio, jaar")
MONTH = _any_of("month, monat, mois, mese, mes, maand")
WEEK = _any_of(
    """weeks?, wk, epiweek, isoweek, yearweek, mmwrweek, semaine, semana, settimana, (?:kalender|melde)?woche, kw,
    ^se$, ^ew$"""
)
DAY = _any_of("day, tag, jour, giorno, dia")
WITHIN = {
    "region": f"{CODE}|{AREA}|{NAME}",
    "date": f"date|fecha|\\w*datum|period(?:e|o|id|name)?|onset|{WEEK}|{MONTH}",
    "group": "age|ages|agegroup|eta|alter|altersgruppe|edad",
    "contact_group": "contact (?:age|group)|contactee|age (?:of )?contact",
    "origin": "origin|origine|from|residence|home",
    "destination": "destination|dest|destinazione|to|workplace|work",
    "population": _any_of(
        "population, pop, popestimate, popolazione, poblacion, pob, populacao, einwohner, bevolkerung, inhabitants,"
        "residents"
    ),
    "adults": "adults?|18 plus",
    "capacity_per_week": "weekly capacity|capacity per week",
    "travellers": "travell?ers|commuters|workers|flows?|trips|amount|count|pendler",
    "cases": "cases?|casi|casos|cas|faelle|falle|anzahl fall|confirmed|confirmados|positives?",
    "deaths": "deaths?|dead|died|deceduti|decessi|deces|fallecidos|muertes|obitos|todesfalle?|anzahl tot",
    "doses": "doses?|dosi|dosen|dosis|impfdosen|delivered|distributed|supply|d ?vaccine",
    "contacts": "contacts|mean|rate",
    "hesitant": r"(?<!not )(?<!non )hesitant|hesitancy|refus\w*|unwilling|reluctant|not? (?:willing|accept\w*)",
    "immune": r"immune|immunity|immunite|inmunidad|seroprevalence|sero(?:posi|nega)tiv\w+|susceptib\w+",
    "coverage": "coverage|covered|couverture|cobertura|copertura|unvaccinated|missed",
    "ifr": "ifr|fatality",
    "life_expectancy": "life expectancy|remaining years",
    "admission_share": "admissions?|hospitali[sz]ation",
}
"""Words that mark a heading, if no whole one fits."""

DIED = rf"{WITHIN['deaths']}|deceased|fatal|decede|muerte|obito"
NEUTRAL = _any_of(
    r"""values?, obs, counts?, n, no, number, of, totale?s?, all, anzahl, wert, valeur, valore?, nombre, numero, amount,
    quantity, qty, freq(?:uency)?, estimate, persons, people, both, sexes, t, tl, (?:19|20)\d\d"""
)
"""Words that say nothing of what is counted."""
RATE = _any_of(
    r"""per \d+, per (?:cent|capita|million|thousand|hundred), 100 ?k, (?:pour|por|pro|je|ogni) \d+, rates?, ratio,
    taux, tasa, taxa, tasso, incidence, \w*inzidenz, incidencia, incidenza, prevalence, avg, average, rolling, smoothed,
    moving, promedio, moyenne, pct, percent(?:age)?, share, proportion, density, coverage, growth, change,
    positivit\w+, positividad, cfr, letalit\w+, letalidad, rt, reff, log"""
)
"""A count's heading with one of these is something worked out from it."""
WINDOW = "7|14|28"
"""Days over which a published count is often added up or averaged."""
ADMISSIONS = r"hospitali[sz]\w+|admissions?|admitted"
OTHER_COUNTS = _any_of(
    rf"""tests?, tested, testing, testes, testungen, tamponi, pruebas, depistages?, samples, specimens, swabs,
    negatives?, recovered, recoveries, geheilt, genesene?, guariti, recuperados, gueris, active, activos, {ADMISSIONS},
    icu, beds, vaccinated, vaccinations, vacunados, geimpfte, contacts, households, price, costs?, usd, eur, stock,
    wasted, wastage, expired, syringes, births, km"""
)
"""Things that are counted beside people, cases and doses, and that none of them must be taken for."""
BOUND = "lower|upper|ci|lo|hi|lcl|ucl|sd|stderr"
COORDINATE = r"lat|lon|long|lng|latitud\w*|longitud\w*"
CASE_FATALITY = "cfr|case fatality"
ACCEPTANCE = _any_of(
    r"""acc?ept\w*, aceita\w+, accetta\w+, akzeptanz, \w*bereitschaft, willing\w*, uptake, coverage, inten[tdc]\w*,
    confiden\w+, vaccinated, (?:would|will) (?:get|take), (?:not|non) hesitant"""
)
UNPROTECTED = (
    r"susceptib\w+|seronegativ\w+|unvaccinated|unprotected|missed|gap|(?:not|non) (?:immune|vaccinated|covered)"
)
CONTAINERS = _any_of(
    """vials?, viales, flacons?, fiale, frascos, flaschchen, ampoules?, ucd, courses?, regimens?, box(?:es)?, cartons?,
    trays?, packs?, pallets?"""
)
LOTS = "lots?|batch(?:es)?|consignments?|arrivals?|lotes?|arrivage"
NOT_SUPPLIED = "administered|given|used|allocated|ordered|requested"
"""Doses that are counted at another point than their delivery."""
SCALES = {
    1e9: "billions?|bn",
    1e7: "crores?",
    1e6: "millions?|millionen|mio|millones|milhoes|milioni|mln|mn|1 ?000 ?000|000 000|10 6|1 e 0?6",
    1e5: "lakhs?|100 ?000",
    1e4: "10 ?000|ten thousands?|10 4",
    1e3: "thousands?|1 ?000|000|ths|tsd|tausend|milliers?|migliaia|milhares|miles|10 3|1 e 0?3",
    1e2: "hundreds",
}
UNIT = _any_of("units?, uom, scalar factor, scale, multiplier")
DESCRIPTOR = _any_of(f"indicator, indicateur, measure, metric, variable, series, data ?(?:element|name), {UNIT}")
"""Columns whose cells say what the figure beside them is."""

CUMULATIVE = r"cum\w*|kum\w*|sum|acum\w+|to date|ytd|so far|running"
PER_DATE = "new|daily|weekly|monthly|incident|nuovi|nuevos|novos|nouveaux|neue?|taeglich|taglich"
PERCENT = "pct|percent|percentage|per cent"
ONSET = r"onset|sympt\w+|sintomas|erkrankungsbeginn"
REPORT = r"report\w*|notif\w+|melde\w+"
PERIOD_START = r"start\w*|begin\w*|commencing|debut|inicio|inizio|week of|w c"
PERIOD_END = "end|ending|ended|fin|enddate|weekending|w e"

AGES = _any_of(r"young\w*, old\w*, middle, child\w*, adults?, elderly, seniors?")
SEX = _any_of("sex, gender, sesso, geschlecht, sexe, sexo")
SEXES = _any_of("males?, females?, men, women, m, f, hommes, femmes, maschile, femminile, hombres, mujeres")
PRODUCTS = _any_of(
    r"pfizer, biontech, comirnaty, moderna, astra ?zeneca, janssen, johnson, novavax, sino\w+, sputnik, covishield"
)
PART = rf"{SEXES}|{PRODUCTS}|first|second|third|[123] (?:st|nd|rd)|dose [123]|boosters?|urban|rural"
"""A heading with one of these holds only a part of the whole."""
BREAKDOWN = rf"{WITHIN['group']}|{SEX}|product|vaccine?|vaccino|maker|manufacturer|brand|forn\w*|impfstoff|mode"
"""Columns whose rows are parts of one whole."""
ALTERNATIVES = _any_of(
    f"""{DESCRIPTOR}, {YEAR}, season, date, source, disease, pathogen, scenario, projection, version, model, level,
    status, classification, outcome"""
)
"""Columns whose rows are different things, or the same thing again, and so must not be added up."""
EDITION = _any_of(r"as of, version, snapshot, \w*stand, issued?, publi\w+, updated?, extract\w*, download\w*, revis\w+")
"""Columns of dates that tell the editions of a table apart."""
TOTAL = _any_of(
    r"""(?:.* )?(?:total|totals|totale|totaal|subtotal|gesamt|insgesamt|summe|ensemble|итого|всего)(?: .*)?, sum, all,
    tous, tous ages, todos, national, nationwide, overall, both, all (?:\w+s|together), both sexes, men and women"""
)
UNASSIGNED = _any_of(
    r"""(?:.* )?(?:unknown|unassigned|unallocated|unbekannt|inconnu|desconocido)(?: .*)?, missing, undated,
    (?:.* )?(?:sin region|in fase di definizione|fuori regione)(?: .*)?, not (?:stated|reported|specified|known),
    unk, inconnue, non renseigne, sin datos?, ignorado, onbekend, ignoto"""
)
DIRECTIONS = _any_of(
    r"""(?:north|south|east|west)(?:ern)?, nord, sud, est, ouest, ost, norte, sur, sul, este, oeste, upper, lower,
    haute?, bas(?:se)?, alto, bajo, central, new, old, urban, rural, city, [a-z], [ivx]+, \d+"""
)
"""Words that tell two places apart whose names are otherwise alike."""

_WITHOUT_ACCENTS = {**dict.fromkeys(range(0x300, 0x370)), **str.maketrans("łøđ\u0131ŁØĐ", "lodiLOD")}


@lru_cache(maxsize=100_000)
def plain(text: str) -> str:
    """Return text in lower case without accents, with single spaces between words, numbers and CamelCase parts."""
    text = unicodedata.normalize("NFKD", re.sub("(?<=10)(?=[³⁶])", " ", text)).translate(_WITHOUT_ACCENTS)
    text = re.sub(r"(?<=[^\W\d]) ?/ ?(?=10+[., ]?(?:00|k))", " per ", text.replace("‰", " per 1000 "))
    text = text.replace("%", " percent ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", text)
    # The marks of other scripts, such as the vowels of Hindi, are part of a word.
    kept = (letter if unicodedata.category(letter)[0] in "LMN" else " " for letter in text.casefold())
    return " ".join("".join(kept).split())


def says(text: str, words: str) -> bool:
    """Return whether any of the words is in a text."""
    return re.search(rf"\b(?:{words})\b", plain(text)) is not None


def is_just(text: str, words: str) -> bool:
    """Return whether a text is one of the words and no more."""
    return re.fullmatch(words, plain(text)) is not None


def without(text: str, words: str) -> str:
    """Return what is left of a plain text when the words are taken out."""
    return " ".join(re.sub(rf"\b(?:{words})\b", " ", plain(text)).split())
